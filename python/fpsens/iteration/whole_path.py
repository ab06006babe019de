"""Differentiate every step from the first, for a limit that depends on the iteration's path.

Tangents travel with the state. Adjoints go back along the path, which is recomputed from a bounded
number of snapshots. Differences of whole runs verify the result, since the path also depends on P
and on damping, which are never differentiated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..problem import Array, Preconditioner
from .acceleration.stability import dominant_eigenvalue, steps_to_escape
from .accuracy.differences import FARTHEST, compare, design_direction, entry_sizes
from .accuracy.estimates import Estimate, distance
from .algebra.forwarding import innermost
from .algebra.space import EPS
from .convergence import ConvergenceMonitor, Failure, StateMonitor, advice
from .history import History
from .linear.solver import LinearSolver
from .messages import reachable
from .options import Options
from .recurrences import Iterate

# Snapshots on each level of the reversal. Three levels reach a quarter of a million steps.
_SNAPSHOTS = 64
# Answers are compared between two iterates whose steps differ by this factor.
_SHRINK = 30.0
# They lie at least this part of the path apart, since single steps may swing.
_LEAST_STRETCH = 0.05
# The relative error aimed at first, over tol, and the most that it may be.
_HEAD_START, _HIGHEST_LEVEL = 0.1, 1e-5
# Roundings that each step is taken to add to an answer, like a random walk.
_ROUNDINGS = 4 * EPS
# Products that look for a repelling mode at the path's end.
_PROBE_PRODUCTS = 30
# Ten times as far from the solution, a step of higher order than the first grows more than this.
_SUPERLINEAR = 30.0
# An inner iteration that is disturbed takes back more than this part of the disturbance.
_RESUMES = 1e-6
# Relative steps this small are rounding.
_AT_REST = 100 * EPS
# Larger ones are watched over three stretches as long as the path, and at least of these steps.
_LEAST_LOOK = 50
# They drift if they cover this part of the distance that they could.
_ONE_WAY = 0.3

_CAUSE = "The solution is not isolated, and the answers depend on the iteration's path"


class _Place(NamedTuple):
    """A point of the path: the state, its tangents, and the P that led there."""

    z: Array
    tangents: Array
    p: Preconditioner | None
    #: The damping of the step that led here.
    part: float = 1.0

    @property
    def rows(self) -> Array:
        return np.vstack([self.z, self.tangents])


class WholePath:
    """The plain iteration from the first state, with the derivatives of all its steps."""

    def __init__(self, iterate: Iterate, history: History, options: Options) -> None:
        self.iterate, self.history, self.options = iterate, history, options
        self.problem, self.request, self.space = iterate.problem, iterate.request, iterate.space
        self._monitors = {
            "state": StateMonitor(iterate),
            "tangent": ConvergenceMonitor(iterate.space.size),
        }
        self._directions = directions = self.request.directions
        if self.request.needs_adjoint and not len(directions):
            # This tangent shows when the derivatives have converged.
            random = np.random.default_rng(0)
            self._directions = design_direction(self.problem, iterate.x, random)[None]
        self._place = self._first(iterate.x, self._directions)
        self._count, self._error = 0, math.inf
        self._peaks = np.zeros(1 + len(self._directions))

    @property
    def rate(self) -> float:
        return self._monitors["state"].rate

    def estimates(self) -> Iterator[Estimate]:
        """Ever better estimates, the last one accurate or at rounding."""
        self.iterate.start_again(self._place.z)
        self.iterate.findings.follows_path = True
        level = min(_HEAD_START * self.options.tol or math.inf, _HIGHEST_LEVEL)
        self._run_to(level)
        if escape := self._steps_to_escape():
            self._run_to(level, least=self._count + escape)
        earlier = self._answers(self._place, self._count)
        while True:
            at_floor = self._error == 0
            self._run_to(
                self._error / _SHRINK, least=self._count + math.ceil(_LEAST_STRETCH * self._count)
            )
            self._refuse_frozen_entries()
            found = self._answers(self._place, self._count)
            rounding = _ROUNDINGS * math.sqrt(self._count)
            errors = {
                name: distance(answer, earlier[name]) + rounding * float(np.abs(answer).max())
                for name, answer in found.items()
            }
            estimate, earlier = Estimate(found, errors), found
            if at_floor or not estimate.excess(self.options):
                self._allow_for_drift(estimate, at_floor)
            if at_floor or not estimate.excess(self.options):
                break
            yield estimate
        self._verify(estimate)
        yield estimate

    def _first(self, x: Array, directions: Array) -> _Place:
        z = np.array(self.problem.initial_state(x), dtype=float)
        return _Place(z, np.zeros((len(directions), len(z))), None)

    def _next(self, place: _Place, x: Array, directions: Array, w: Array | None = None) -> _Place:
        z, tangents, p, _ = place
        w = self.problem.residual(z, x) if w is None else w
        p = self.problem.preconditioner(z, x, w, p)
        step = p.apply(w)
        part = p.damping(z, step)
        if len(tangents):
            dw = self.problem.residual_tangents(z, x, tangents, directions)
            tangents = tangents - part * np.array([p.apply(row) for row in dw])
        return _Place(z - part * step, tangents, p, part)

    def _run_to(self, level: float, least: int = 0) -> None:
        """Until the relative error of the state and of every tangent is about ``level``."""
        iterate, history, space = self.iterate, self.history, self.space
        history.current = "state"
        while True:
            history.record(["state"])
            history.advance()
            old, new = self._place, self._next(self._place, iterate.x, self._directions, iterate.w)
            self._place, self._count, iterate["state"] = new, self._count + 1, new.z[None]
            sizes = space.norms(new.rows - old.rows)
            self._peaks = np.fmax(self._peaks, space.norms(new.rows))
            relative = sizes / np.where(sizes, self._peaks, 1.0)
            self._error = self._relative_error("state", sizes[0], relative[0], judged=True)
            if len(sizes) > 1:
                # A tangent's stall is its own only once the state has come to rest.
                size, judged = sizes[1:].max(), self._error == 0
                error = self._relative_error("tangent", size, relative[1:].max(), judged)
                self._error = max(self._error, error)
            if self._count >= least and self._error <= level < math.inf:
                history.record(["state"])
                return

    def _relative_error(self, name: str, size: float, relative: float, judged: bool) -> float:
        """Step over (1 - rate), relative to the vector; 0 once rounding is all that is left."""
        monitor = self._monitors[name]
        monitor.add(size)
        if relative <= monitor.floor(EPS):
            return 0.0
        if (monitor.stalled and judged) or not size < math.inf:
            raise Failure(f"{_CAUSE}. {monitor.trouble(name)}. {advice(name, True)}")
        return relative * max(monitor.amplification, self.iterate.findings.amplification)

    def _allow_for_drift(self, estimate: Estimate, at_floor: bool) -> None:
        """Look further down the path for a slow mode, whose steps the fast ones have hidden."""
        space, place, peaks = self.space, self._place, np.where(self._peaks, self._peaks, 1.0)
        stretch, marks = max(self._count, _LEAST_LOOK), []
        for _ in range(3):
            for _ in range(stretch):
                self.history.pulse()
                old, place = place, self._next(place, self.iterate.x, self._directions)
                steps = space.norms(place.rows - old.rows) / peaks
                if not steps.max() > _AT_REST:
                    return
            marks.append(place.rows)
        earlier, later = (space.norms(b - a) / peaks for a, b in pairwise(marks))
        # Noise and swings go nowhere.
        if not (drifts := (steps > _AT_REST) & (later > _ONE_WAY * stretch * steps)).any():
            return
        shrinks = float((later / earlier)[drifts].max())
        stretches = 1 / (1 - shrinks) if shrinks < 1 else math.inf
        for name, answer in estimate.answers.items():
            to_go = (2 + stretches) * earlier[drifts].max() * (np.abs(answer).max() or math.nan)
            estimate.errors[name] += float(np.nan_to_num(to_go, posinf=math.inf))
        findings = self.iterate.findings
        findings.amplification = max(findings.amplification, stretch * stretches)
        if estimate.excess(self.options) and (at_floor or shrinks >= 1):
            raise Failure(
                f"{_CAUSE}, which does not come to rest: its steps, of {steps.max():.1g} of the "
                f"state or a tangent, are tiny but hardly shrink. "
                f"{reachable(estimate, self.options)}"
            )

    def _steps_to_escape(self) -> int:
        """More than none if the path has only paused, at a repelling point."""
        iterate = self.iterate
        solver = LinearSolver(self.problem, iterate.z, iterate.x, iterate.preconditioner())
        vector = self.space.random(0).normal(size=self.space.length)
        solver.forward.solve(solver.apply(vector, False), _HIGHEST_LEVEL, _PROBE_PRODUCTS)
        return steps_to_escape(dominant_eigenvalue(solver.forward, self.history.pulse))

    def _refuse_frozen_entries(self) -> None:
        """Such as an inner iteration's unknown, whose derivative stops where its test is met."""
        iterate = self.iterate
        if not self.request.needs_derivatives:
            return
        moving = LinearSolver(self.problem, iterate.z, iterate.x, iterate.preconditioner()).moving()
        if moving is None:
            return
        moved = (moving == 0) & (iterate.z != iterate.first_state())
        if not self.space.anywhere(moved):
            return
        # A peak or a dose stays frozen beside the solution, and its path gives its derivative.
        # An integral of a high power of something that vanishes only seems to have stopped.
        nudge = entry_sizes(self.space, iterate.z) * self.space.random(0).random(len(moved))
        far, near = (
            np.abs(
                iterate.preconditioner().apply(
                    self.problem.residual(iterate.z + h * nudge, iterate.x)
                )
            )
            for h in (FARTHEST, FARTHEST / 10)
        )
        harmless = (far <= _RESUMES * FARTHEST * nudge) | (far > _SUPERLINEAR * near)
        if self.space.anywhere(moved := moved & ~harmless):
            entry = int(np.argmax(np.append(moved, False)))
            # A wrapped program knows its entries by name.
            named = getattr(
                innermost(self.problem), "_variable_at", "entry {}, counted from 0".format
            )
            raise Failure(
                "The state iteration changed entries of z and then stopped updating them (such as "
                f"{named(entry)}), so they depend on its path and have no derivative here. An "
                "inner iteration that finds itself converged does this, and so does a test that "
                "skips tiny updates: let it take at least one step, however small the change."
            )

    def _answers(self, place: _Place, count: int, x: Array | None = None) -> dict[str, Array]:
        """At the end of a path. At another design x, of first order only."""
        problem, request, weights = self.problem, self.request, self.request.weights
        directions = request.directions if x is None else request.directions[:0]
        x = request.x if x is None else x
        y = problem.response(place.z, x)
        found = {"y": y, "value": weights @ y, "corrected": weights @ y}
        pairs = zip(place.tangents, directions, strict=False)
        tangent = np.array([problem.response_tangent(place.z, x, *pair) for pair in pairs])
        if len(directions):
            found |= {"tangent": tangent, "corrected_tangent": weights @ tangent.T}
        if request.answers & {"gradient", "hessian_vector", "curvature"}:
            bent = (
                directions if request.answers & {"hessian_vector", "curvature"} else directions[:0]
            )
            end = place._replace(tangents=place.tangents[: len(bent)])
            found["gradient"], products = self._backward(end, count, x, bent)
            found |= {"hessian_vector": products, "curvature": products @ bent.T}
        if not all(np.isfinite(answer).all() for answer in found.values()):
            raise Failure(f"{_CAUSE}, along which they are non-finite (NaN or infinity).")
        return {name: answer for name, answer in found.items() if name in request.answers}

    def _backward(
        self, end: _Place, count: int, x: Array, directions: Array
    ) -> tuple[Array, Array]:
        """For each row of weights the gradient, and its tangent along each direction."""
        problem, weights = self.problem, self.request.weights
        shape, length = (len(weights), len(directions)), len(end.z)
        zbar, dzbar = np.zeros((shape[0], length)), np.zeros((*shape, length))
        xbar, dxbar = np.zeros((shape[0], len(x))), np.zeros((*shape, len(x)))
        total = np.zeros_like(zbar)

        def add(at: _Place, ybar: Array, pulled: Callable[[Array], Array]) -> None:
            self.history.pulse()
            for i in range(shape[0]):
                wbar = pulled(zbar[i])
                total[i] += wbar
                for j in range(shape[1]):
                    along = at.tangents[j], directions[j], pulled(dzbar[i, j])
                    of_z, of_x = problem.second_adjoint(at.z, x, wbar, ybar[i], *along)
                    dzbar[i, j] += of_z
                    dxbar[i, j] += of_x
                of_z, of_x = problem.adjoint(at.z, x, wbar, ybar[i])
                zbar[i] += of_z
                xbar[i] += of_x

        add(end, weights, np.zeros_like)
        for place, following in self._reversed(self._first(x, directions), count, x, directions):
            add(place, 0 * weights, _transposed_step(following))
        if x is self.request.x:
            self.iterate["adjoint"] = total
        return xbar, dxbar

    def _reversed(
        self, place: _Place, count: int, x: Array, directions: Array
    ) -> Iterator[tuple[_Place, _Place]]:
        """The ``count`` steps from a place, each as its two ends, the last step first."""
        stride = math.ceil(count / _SNAPSHOTS)
        snapshots = [place]
        for k in range(1, count + 1 if stride == 1 else stride * ((count - 1) // stride) + 1):
            self.history.pulse()
            place = self._next(place, x, directions)
            if k % stride == 0:
                snapshots.append(place)
        if stride == 1:
            yield from reversed(list(pairwise(snapshots)))
            return
        while snapshots:
            rest = min(stride, count - stride * (len(snapshots) - 1))
            yield from self._reversed(snapshots.pop(), rest, x, directions)

    def _verify(self, estimate: Estimate) -> None:
        """Each derivative against differences of the answer one order below it."""
        request, found = self.request, estimate.answers
        if not request.needs_derivatives or request.trial:
            return
        mix = np.random.default_rng(0).uniform(0.5, 1, len(self._directions))
        usual = design_direction(self.problem, request.x, np.random.default_rng(0))
        mix /= np.abs(mix @ self._directions / np.where(usual, usual, math.inf)).max() or 1.0
        dx = mix @ self._directions
        second = bool(found.keys() & {"hessian_vector", "curvature"})
        dy = self.problem.response_tangent(self._place.z, request.x, mix @ self._place.tangents, dx)
        values, slopes = [found["y"]], [dy]
        if "gradient" in found:
            values.append(request.weights @ found["y"])
            slopes.append(found["gradient"] @ dx)
        if second:
            values.append(found["gradient"].ravel())
            # Curvatures are asked for along unit directions only, so they are products too.
            slopes.append(
                (mix @ found["curvature" if "curvature" in found else "hessian_vector"]).ravel()
            )

        def line(h: float) -> Array:
            self.problem.validate(x := request.x + h * dx)
            place = self._first(x, request.directions[:0])
            for _ in range(self._count):
                self.history.pulse()
                place = self._next(place, x, request.directions[:0])
            y = self.problem.response(place.z, x)
            parts = [y, request.weights @ y] if "gradient" in found else [y]
            if second:
                parts.append(
                    self._backward(place, self._count, x, request.directions[:0])[0].ravel()
                )
            return np.concatenate(parts)

        base, exact = np.concatenate(values), np.concatenate(slopes)
        sizes = np.concatenate(
            [
                np.full(len(v), np.abs(v).max() + np.abs(s).max())
                for v, s in zip(values, slopes, strict=True)
            ]
        )
        objection = compare(line, base, exact, sizes)
        parts = np.abs([objection.fault, *objection.kink]).max(axis=0)
        ends = np.cumsum([len(slope) for slope in slopes])[:-1]
        relative = max(
            part.max() / (np.abs(slope).max() or EPS)
            for part, slope in zip(np.split(parts, ends), slopes, strict=True)
        )
        if relative > self.options.tol:
            raise Failure(
                f"{_CAUSE}. Their derivatives along it miss differences of whole runs by "
                f"{relative:.1e}. The path may depend on what is not differentiated (P, damping, a "
                "first state that depends on x, an inner stopping test), or cross a kink. Fix the "
                "free level or the total in the step, or use a response that does not read it."
            )


def _transposed_step(following: _Place) -> Callable[[Array], Array]:
    """From the derivative by the following state to the weights on this one's residual."""
    p = following.p
    assert p is not None
    return lambda zbar: -following.part * p.apply_transpose(zbar)
