"""Arithmetic on states, and the count of what it costs."""
