"""Questions about a tree. Nothing here changes it."""
