"""Write Fortran text."""
