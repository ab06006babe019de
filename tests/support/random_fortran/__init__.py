"""Seeded random Fortran programs, and their comparison with gfortran in quadruple precision.

`make random-fortran` tries thousands. To teach it a construct, add a line to a file in rules/.
"""
