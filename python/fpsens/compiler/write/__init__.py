"""Write Fortran text: the tree, the copy of the user's code, and what joins them."""
