"""The one way in which files are decoded, split into numbers, written, versioned and cached."""
