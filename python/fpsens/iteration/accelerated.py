"""The default iteration: fast where that is safe, the plain one where it is not."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..problem import Array
from .acceleration.anderson import approach
from .acceleration.basin import cheap_steps_arrive, leads_to_solution
from .acceleration.newton import Newton, trial_residual
from .accuracy.estimates import Estimate
from .accuracy.neutral_modes import refine_any_solution
from .accuracy.refinement import first_level
from .algebra.space import ROUGHEST
from .convergence import STATE_GROWTH, ConvergenceMonitor, Failure, StateMonitor, advice
from .history import History
from .options import Options
from .recurrences import Iterate, damped

# Derivatives magnify the state's error, so it runs ahead of them by this factor.
_LEAD = 0.1
# Plain steps before Newton's method is tried again; they double each time.
_FIRST_STRETCH = 25
# With a solution in hand, plain steps are given up once they have grown this many times.
_GROWTH_BESIDE_SOLUTION = 1e4
# A stable solution is put to the test of at most this many plain steps.
_LONGEST_TEST = 5000
# Newton's method gets this many tries from plain iterates whose steps have not halved since.
_FRUITLESS_TRIES = 2
# A solution that moves by this part of its way from the start is put to that test again.
_FAR = 0.1


class AcceleratedIteration:
    """Anderson mixing and Newton-Krylov for the state, then rounds of refinement for all."""

    def __init__(self, iterate: Iterate, history: History, options: Options) -> None:
        self.iterate, self.history, self.options = iterate, history, options
        # The latest iterate on the plain iteration's own path, and the monitor of that path.
        self._plain = iterate.copy()
        self._first = iterate.z
        self._monitor: ConvergenceMonitor | None = None
        self._derivatives = list(iterate)[1:]
        self._level = first_level(options) * (_LEAD if self._derivatives else 1)
        # A start on a repelling branch has been through the search for another one.
        self._searched = options.start is not None and options.start.plain_converges is False
        # Whether another stable solution is to be feared.
        self._wary = not (iterate.problem.well_posed or iterate.request.trial)
        #: The modulus of the plain iteration's dominant eigenvalue, once it is known.
        self.rate = math.nan

    def estimates(self) -> Iterator[Estimate]:
        """Ever better estimates, the last one accurate or at rounding."""
        piggyback = self.options.schedule == "piggyback"
        self._plain = approach(self.iterate, self.history, self._derivatives if piggyback else [])
        newton = self._by_newton()
        if newton is None or not (self._searched or self._is_reached_from(newton, self._plain)):
            newton = self._follow_plain_iteration(newton)
        while True:
            accepted = self.iterate.z
            yield from refine_any_solution(newton, self.options)
            if self._searched or self._still_stands(newton, accepted):
                break
            newton = self._follow_plain_iteration(newton)
        self.rate = abs(newton.dominant_eigenvalue())
        while self.options.fixed:
            self.history.advance()
            yield from refine_any_solution(newton, self.options)

    def _by_newton(self) -> Newton | None:
        self.history.record(["state"])
        if not self.history.latest("state") < math.inf:
            return None
        newton = Newton(self.iterate, self.history)
        return newton if newton.converge_state(self._level) else None

    def _is_reached_from(self, newton: Newton, plain: Iterate) -> bool:
        """Whether the plain iteration would go from one of its iterates to Newton's solution."""
        if self._repels(newton) or newton.went_upstream:
            return False
        if not self._wary:
            return True
        return leads_to_solution(newton, plain.z) and cheap_steps_arrive(newton, plain, self._first)

    def _still_stands(self, newton: Newton, accepted: Array) -> bool:
        """Refinement may show a repelling mode, or a slow one that carries the state far away."""
        space, z = self.iterate.space, self.iterate.z
        if self._wary and space.norm(z - accepted) > _FAR * space.norm(z - self._first):
            return self._is_reached_from(newton, self._plain)
        return not self._repels(newton)

    def _repels(self, newton: Newton) -> bool:
        """Whether the plain iteration shuns this solution, and so may end on another."""
        eigenvalue = newton.dominant_eigenvalue()
        # Where no other solution is feared, only a fold counts: the rest is overshooting.
        return abs(eigenvalue) > 1 and (self._wary or (eigenvalue.real > 1 and not eigenvalue.imag))

    def _follow_plain_iteration(self, found: Newton | None) -> Newton:
        """Go on with plain steps, and try Newton's method from ever later iterates.

        A doubtful solution that has been ``found`` stands if the plain iteration leads nowhere.
        """
        iterate, cost = self.iterate, self.history.iterations
        solution, fruitless, tried_at = iterate.copy(), 0, math.inf
        growth = _GROWTH_BESIDE_SOLUTION if found else STATE_GROWTH
        iterate.restore(self._plain)
        monitor = self._monitor = self._monitor or StateMonitor(iterate, growth)
        while self._plain_steps(monitor, monitor.count + _FIRST_STRETCH, found is not None):
            plain = self._plain = iterate.copy()
            stable = found is not None and not self._repels(found)
            if found and stable:
                iterate.restore(solution)
                if self._is_reached_from(found, plain):
                    return found
                iterate.restore(plain)
                if monitor.count < min(cost, _LONGEST_TEST) and not found.went_upstream:
                    continue  # more plain steps are cheaper than another solve
            size = iterate.space.norm(iterate.steps("state")[0])
            fruitless, tried_at = (0, size) if size < tried_at / 2 else (fruitless + 1, tried_at)
            last = stable and monitor.count >= _LONGEST_TEST
            if (fruitless <= _FRUITLESS_TRIES or last) and (other := self._by_newton()):
                if self._is_reached_from(other, plain):
                    return other
                if not found or not self._repels(other):
                    found, solution = other, iterate.copy()
            iterate.restore(plain)
            if last:
                break
        self._searched = True
        if settled := self._at_noise(monitor):
            return settled
        if not found:
            raise Failure(
                f"{monitor.trouble('state')}, and Newton's method finds no solution either. "
                f"{advice('state', True)}"
            )
        iterate.restore(solution)
        if self._wary and not abs(found.dominant_eigenvalue()) > 1:
            iterate.findings.notes.append(
                f"After {monitor.count} steps the plain iteration was not near this solution, "
                "which acceleration found. It may lead elsewhere: try accelerate='derivatives'."
            )
        return found

    def _at_noise(self, monitor: ConvergenceMonitor) -> Newton | None:
        """Newton's method at the plain iterate, if plain steps have stalled where they are tiny."""
        iterate = self.iterate
        if not (monitor.stalled and monitor.level <= ROUGHEST * iterate.scales("state")[0]):
            return None
        if newton := self._by_newton():
            return newton
        iterate.findings.noise = monitor.level / iterate.scales("state")[0]
        return Newton(iterate, self.history)

    def _plain_steps(self, monitor: ConvergenceMonitor, count: int, cautious: bool) -> bool:
        """Take plain steps of the state, and say whether more of them may help."""
        iterate, history = self.iterate, self.history
        history.current = "state"
        for _ in range(count):
            history.record(["state"], in_passing=True)
            if not history.latest("state") < math.inf:
                monitor.add(history.latest("state"))
                return False
            step = iterate.steps("state")[0]
            monitor.add(iterate.space.norm(step))
            if monitor.diverges or monitor.stalled:
                return False
            history.advance()
            z = iterate.z - damped(iterate.preconditioner(), iterate.z, step)
            if not cautious:  # a STOP on the plain iteration's own path is the user's to see
                iterate["state"] = z[None]
            elif (w := trial_residual(iterate, z)) is None:
                return False
            else:
                iterate.move_state(z, w)
        return True
