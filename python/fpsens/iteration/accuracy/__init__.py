"""Estimate the errors of answers, and refine the iterate until they meet the tolerance."""
