"""What is minimised, within which limits, and when a design counts as a minimum."""
