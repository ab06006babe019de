"""Solve with F_z and its transpose at a frozen state."""
