"""Fortran in, Fortran out: read, lower, analyse, write. Nothing here runs a process."""
