"""Talk to a built solver in its own process."""
