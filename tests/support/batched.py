"""Products in batches for any problem, as a wrapped solver's process makes them."""

from contextlib import ExitStack
from unittest import mock

import fpsens
from fpsens.iteration.linear import polynomial, solver
from fpsens.problem import BatchedLinearization


def by_roots(product, v, roots):
    """p(A) v for 1 - t p(t) with these roots, by Horner's rule."""
    total = v / roots[-1]
    for root in roots[-2::-1]:
        total = total + (v - product(total)) / root
    return total


class Batched(BatchedLinearization):
    def __init__(self, problem, z, x):
        self._plain = fpsens.Linearization(problem, z, x)

    def multiply(self, v, transposed, roots=()):
        product = self._plain.apply_transpose if transposed else self._plain.apply
        return by_roots(product, v, roots) if roots else product(v)

    def work(self):
        return 0


def with_polynomials(degree=3):
    """Every problem gets them at once, however small its state."""
    stack = ExitStack()
    for owner, name, value in (
        (fpsens.Problem, "linearize", lambda *at: Batched(*at)),
        (solver, "SMALL_SIZE", 0),
        (polynomial, "_PLAIN_DIRECTIONS", 2),
        (polynomial, "_best_degree", lambda *_: degree),
    ):
        stack.enter_context(mock.patch.object(owner, name, value))
    return stack
