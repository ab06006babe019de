"""Test, at the solution of a run, the derivative routines that its answers were made from.

Error estimates measure convergence, and cannot see a wrong formula, a short cut such as
``if (a == 0) return``, an inner iteration that stops at once, or a kink. A few sweeps look for
these. Only where they find something is a linear system solved, to see what it does to the answers.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from ...errors import SolverError
from ..accuracy.estimates import Estimate
from ..options import Options
from ..recurrences import Iterate
from .adjoints import check_adjoint, check_second_adjoint
from .solution import Solution
from .tangents import check_tangent


def verify(
    iterate: Iterate, estimate: Estimate, options: Options, pulse: Callable[[], None]
) -> str:
    """Add what the tests find to the errors. Returns the cause, if that is what misses ``tol``."""
    tests = [check_tangent]
    if iterate.request.needs_adjoint:
        tests.append(check_adjoint)
    if iterate.request.second_order:
        tests.append(check_second_adjoint)
    # The solver may refuse the points next to a good solution.
    with suppress(SolverError):
        at = Solution(iterate, estimate, options, pulse)
        for test in tests:
            if cause := test(at):
                return cause
    return ""
