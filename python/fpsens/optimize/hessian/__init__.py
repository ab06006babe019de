"""Products with the reduced Hessian at a converged point, and its eigenpairs."""
