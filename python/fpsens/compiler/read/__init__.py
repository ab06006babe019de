"""Read the user's Fortran: statements, program units, declarations and expressions."""
