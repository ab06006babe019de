"""The default iteration: fast where that is safe, the plain one where it is not."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .acceleration.anderson import approach
from .acceleration.newton import Newton, trial_residual
from .accuracy.estimates import Estimate
from .accuracy.refinement import first_level
from .accuracy.scaling import refine_all_entries
from .convergence import ConvergenceMonitor, Failure, advice
from .history import History
from .options import Options
from .recurrences import Iterate


class AcceleratedIteration:
    """Anderson mixing and Newton-Krylov for the state, then rounds of refinement for all."""

    def __init__(self, iterate: Iterate, history: History, options: Options) -> None:
        self.iterate, self.history, self.options = iterate, history, options
        self._origin = iterate.copy()
        self._derivatives = list(iterate)[1:]
        # Derivatives magnify the state's error, so it runs ahead of them.
        self._level = first_level(options) * (0.1 if self._derivatives else 1)
        # A start on a repelling branch has been through the search for another one.
        self._searched = options.start is not None and options.start.plain_converges is False
        #: The modulus of the plain iteration's dominant eigenvalue, once it is known.
        self.rate = math.nan

    def estimates(self) -> Iterator[Estimate]:
        """Ever better estimates, the last one accurate or at rounding."""
        piggyback = self.options.schedule == "piggyback"
        approach(self.iterate, self.history, self._derivatives if piggyback else [])
        newton = self._by_newton()
        if newton is None or (not self._searched and _doubtful(newton)):
            newton = self._follow_plain_iteration(newton)
        yield from refine_all_entries(newton, self.options)
        # The Krylov subspaces have grown meanwhile, and may show a mode that they did not before.
        if not self._searched and _doubtful(newton):
            newton = self._follow_plain_iteration(newton)
            yield from refine_all_entries(newton, self.options)
        self.rate = abs(newton.dominant_eigenvalue())
        while self.options.fixed:
            self.history.advance()
            yield from refine_all_entries(newton, self.options)

    def _by_newton(self) -> Newton | None:
        self.history.record(["state"])
        if not self.history.latest("state") < math.inf:
            return None
        newton = Newton(self.iterate, self.history)
        return newton if newton.converge_state(self._level) else None

    def _follow_plain_iteration(self, found: Newton | None) -> Newton:
        """Start again with plain steps, and try Newton's method from ever later iterates.

        A doubtful solution that has been ``found`` stands if the plain iteration leads nowhere.
        """
        self._searched, iterate = True, self.iterate
        doubtful = iterate.copy()
        iterate.restore(self._origin)
        monitor = ConvergenceMonitor(iterate.space.size, growth=1e4 if found else 1e8)
        count = 50
        while self._plain_steps(monitor, count, cautious=found is not None):
            plain = iterate.copy()
            other = self._by_newton()
            if other and not _doubtful(other):
                return other
            if other and not found:
                found, doubtful = other, iterate.copy()
            iterate.restore(plain)
            count *= 2
        if not found:
            raise Failure(
                f"{monitor.trouble('state')}, and Newton's method finds no solution either. "
                f"{advice('state', True)}"
            )
        iterate.restore(doubtful)
        return found

    def _plain_steps(self, monitor: ConvergenceMonitor, count: int, cautious: bool) -> bool:
        """Take plain steps of the state, and say whether more of them may help."""
        iterate, history = self.iterate, self.history
        history.current = "state"
        for _ in range(count):
            history.record(["state"])
            if not history.latest("state") < math.inf:
                monitor.add(history.latest("state"))
                return False
            step = iterate.steps("state")[0]
            monitor.add(iterate.space.norm(step))
            if monitor.diverges or monitor.stalled:
                return False
            history.advance()
            z = iterate.z - iterate.preconditioner().damping(iterate.z, step) * step
            if not cautious:  # a STOP on the plain iteration's own path is the user's to see
                iterate["state"] = z[None]
            elif (w := trial_residual(iterate, z)) is None:
                return False
            else:
                iterate.move_state(z, w)
        return True


def _doubtful(newton: Newton) -> bool:
    """Whether the plain iteration may end on another branch."""
    eigenvalue = newton.dominant_eigenvalue()
    if abs(eigenvalue) > 1:
        # Other instabilities are the iteration's overshooting, not a sign of a second solution.
        return eigenvalue.real > 1 and eigenvalue.imag == 0
    return newton.went_upstream
