"""Rewrite what the step reaches as a tree of scalar assignments, calls, DO and IF.

Given array syntax, allocatables, COMMON blocks laid out in two ways, aliased arguments or data
that a caller cannot see, Tapenade writes wrong derivatives without failing. So it gets a view:
one module of data and one of subroutines. The view shares its data with the user's code, which
is compiled as it was written and gives all values. The checks at the end of a build therefore
test this rewriting as well as Tapenade.

`routines` is the way in. It lowers statements with `control`, which lowers expressions with
`evaluation`, which lowers references to procedures with `procedures` and `calls`.
"""
