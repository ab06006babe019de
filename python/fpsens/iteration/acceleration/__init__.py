"""Reach the state sooner than the plain iteration does: Anderson mixing and Newton-Krylov."""
