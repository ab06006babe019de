"""The methods of `minimize`, a file for each."""
