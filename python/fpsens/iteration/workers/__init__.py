"""Spread a run over an executor's workers."""
