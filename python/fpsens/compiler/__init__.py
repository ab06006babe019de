"""Fortran in, Fortran out. Nothing here runs a process.

`read` parses the user's sources. `lower` turns what the step reaches into the typed `tree` of a
small scalar language. `analyse` answers questions about that tree, `passes` rewrite it, and
`write` prints it.
"""
