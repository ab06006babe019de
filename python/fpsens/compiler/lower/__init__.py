"""Rewrite what the step reaches in the plain Fortran that Tapenade differentiates reliably.

Given array syntax, allocatables, COMMON blocks laid out in two ways, aliased arguments or data
that a caller cannot see, Tapenade writes wrong derivatives without failing. So it gets a view:
one module of data and one of subroutines, with scalar assignments, calls, DO and IF. The view
shares its data with the user's code, which is compiled as it was written and gives all values.
The checks at the end of a build therefore test this rewriting as well as Tapenade.
"""
