"""The papers' iteration, unaccelerated, on one of three schedules.

With ``accelerate="derivatives"`` only the state takes its steps, and the derivatives are those of
the accelerated copy against which errors are measured.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..problem import Array
from .acceleration.newton import Newton
from .acceleration.stability import steps_to_escape
from .accuracy.estimates import AIM, Estimate, Sample, distance, look_back, with_floors
from .accuracy.neutral_modes import examine, may_hide_modes, refine_any_solution
from .accuracy.refinement import first_level
from .accuracy.rounds import finite_answers
from .algebra.space import EPS, NEAR_FLOOR, NOISIEST, ROUGHEST, TINY
from .answers import answers
from .convergence import DERIVATIVE_GROWTH, ConvergenceMonitor, Failure, StateMonitor, advice
from .findings import Kind, PathDependence
from .history import History
from .options import Options
from .recurrences import PARENTS, Iterate, is_transposed

# A derivative's error is its parents' times a factor that grows like k, so each runs ahead.
_LEAD = 0.05
# Started at this error of its parents, a derivative ends no later than if they were exact;
# started sooner, it would only chase a moving target.
_WORTH_STARTING = 1e-2
# The relative error at which the answers are first measured: without tol, and at the latest.
_USUAL_LEVEL, _HIGHEST_LEVEL = 1e-6, 1e-2
# How much lower the next level is after a failed measurement, and at most after a missed tol.
_RETRY, _DEEPEST_STAGE = 1e-2, 1e-4
# At the floor, further stretches of at least these steps are taken while they leave this part.
_LEAST_STRETCH, _STILL_FALLING = 100, 0.7
# The reference is this much more accurate than tol, and the distance to it counts this many times.
_FINER, _SAFETY = 10.0, 1.5
# An answer within this many times the reference's error is as near to its zero as that is.
_AS_NEAR = 30.0
# A run with a limit keeps three samples, this part of the limit apart, to be judged by.
_SAMPLES, _SPACING = 3, 12
# A stretch at the floor is this part of the run so far.
_STRETCH = 1 / 3
# A relative step that changes no entry of ordinary size.
_NO_CHANGE = EPS / 10


class PlainIteration:
    """Steps each recurrence until its relative error, by the measured rate, is below a level."""

    def __init__(self, iterate: Iterate, history: History, options: Options) -> None:
        self.iterate, self.history, self.options = iterate, history, options
        self._names = names = ["state"] if options.accelerate else list(iterate)
        self._monitors = {name: ConvergenceMonitor(iterate.space.size) for name in names}
        self._monitors["state"] = StateMonitor(iterate)
        self._errors = dict.fromkeys(names, math.inf)
        self._last_steps: dict[str, Array] = {}
        self._started = set(names) if options.schedule == "piggyback" else {"state"}
        #: Recurrences whose parents have converged: only then is a stall their own.
        self._judged = {"state"}
        #: Those that have stalled at noise far above rounding.
        self._noisy: set[str] = set()
        # A warm start that has been given the right boundary values is still not the first state.
        self._from_first_state = iterate.findings.start_design is None and not (
            iterate.space.anywhere(iterate.z != iterate.first_state())
        )
        self._escape_ends = 0
        self._amplification = 1.0
        self._samples: list[Sample] = []

    @property
    def rate(self) -> float:
        return self._monitors["state"].rate

    def estimates(self) -> Iterator[Estimate]:
        """Ever better estimates, the last one accurate or at rounding."""
        level = 0.0 if self.options.fixed else min(self.options.tol or _USUAL_LEVEL, _HIGHEST_LEVEL)
        least_steps, worst = 0, math.inf
        while True:
            self._run_to(level, self.history.iterations + least_steps)
            at_floor = least_steps > 0 or not any(self._errors.values())
            try:
                estimate = self._measure(at_floor)
            except Failure:
                if at_floor:
                    raise
                level *= _RETRY
                continue
            if self._is_escaping():
                continue
            yield estimate
            excess = estimate.excess(self.options)
            if not excess:
                return
            if at_floor:
                # By the norms, that is. Small entries may still be converging beneath them.
                before, worst = worst, max(estimate.errors[name] for name in excess)
                if self._noisy or not worst < _STILL_FALLING * before:
                    return
                least_steps = max(_LEAST_STRETCH, int(_STRETCH * self.history.iterations))
                continue
            level = min(level, max(self._errors.values())) * max(
                AIM / max(excess.values()), _DEEPEST_STAGE
            )

    def interrupted(self) -> Estimate:
        """The estimate for a run that had to stop early, from its last iterates alone."""
        last = self._sample()
        errors = look_back([*self._samples[-_SAMPLES:], last])
        if len(self._started) < len(list(self.iterate)):
            errors = {name: e if name in ("y", "value") else math.inf for name, e in errors.items()}
        rounding = EPS * max(2.0, self._amplification)
        return Estimate(last.answers, with_floors(last.answers, errors, {}, rounding))

    def _run_to(self, level: float, least: int) -> None:
        iterate, history = self.iterate, self.history
        active = [name for name in self._names if name in self._started]
        while True:
            history.record(active)
            if not history.latest("state") < math.inf:
                self._observe("state", history.latest("state"))
            steps = {name: iterate.steps(name) for name in active}
            for name, rows in steps.items():
                self._errors[name] = self._relative_error(name, rows)
            active = self._schedule(level)
            if history.iterations < least:
                active = self._names
            if not active:
                return
            joining = [name for name in active if name not in steps]
            if joining:
                history.record(joining)
            steps = {name: steps[name] if name in steps else iterate.steps(name) for name in active}
            self._keep_sample()
            history.current = max(active, key=self._errors.__getitem__)
            history.advance()
            part = 1.0
            if "state" in steps:
                part = iterate.preconditioner().damping(iterate.z, steps["state"][0])
            for name, rows in steps.items():
                iterate[name] = iterate[name] - (rows if part == 1 else part * rows)

    def _schedule(self, level: float) -> list[str]:
        """The recurrences that take the next step."""
        schedule, errors = self.options.schedule, self._errors
        done = {}
        for name in self._names:
            leads = schedule != "piggyback" and any(name in PARENTS[n] for n in self._names)
            done[name] = errors[name] <= level * (_LEAD if leads else 1)
            parents = PARENTS[name]
            if name not in self._judged and all(done[parent] for parent in parents):
                self._begin_judging(name)
                done["state"] &= not self._is_escaping()
            if name in self._judged or (
                schedule == "auto" and all(errors[p] <= _WORTH_STARTING for p in parents)
            ):
                self._started.add(name)
        started = [name for name in self._names if name in self._started]
        if all(done.values()):
            return started if self.options.fixed else []
        if schedule == "piggyback":
            return started
        # Whatever depends on a recurrence that is still moving must move with it.
        return [n for n in started if not (done[n] and all(done[p] for p in PARENTS[n]))]

    def _begin_judging(self, name: str) -> None:
        iterate = self.iterate
        self._judged.add(name)
        self._monitors[name] = ConvergenceMonitor(iterate.space.size, DERIVATIVE_GROWTH)
        if len(self._judged) == 2 and not self.options.fixed:
            # What a derivative converges to depends on the kind of solution.
            twin = iterate.copy()
            newton = Newton(twin, self.history.aside(twin, counted=False))
            if iterate.problem.well_posed or newton.converge_state(_USUAL_LEVEL):
                with self._along_path():
                    examine(newton, self.options, probe=may_hide_modes(twin, self.options))
            iterate.moving = newton.solver.moving()
            self._wait_if_repelled(newton)

    def _relative_error(self, name: str, steps: Array) -> float:
        """Step over (1 - rate), relative to the vector; 0 once rounding is all that is left."""
        iterate = self.iterate
        if is_transposed(name) and iterate.findings.kind == Kind.CONSERVED:
            # These steps do not vanish, but become constant.
            last, self._last_steps[name] = self._last_steps.get(name, 0 * steps), steps
            steps = steps - last
        sizes = iterate.space.norms(steps)
        monitor = self._observe(name, float(sizes.max()))
        relative = float((sizes / np.fmax(iterate.peaks(name), sizes + TINY)).max())
        if self._is_escaping():
            return math.inf
        if monitor.stalled and NOISIEST < relative <= ROUGHEST and name in self._judged:
            self._noisy.add(name)
        if relative <= (ROUGHEST if name in self._noisy else monitor.floor(_NO_CHANGE)):
            return 0.0
        if monitor.stalled and name in self._judged and not self.options.fixed:
            raise Failure(f"{monitor.trouble(name)}. {advice(name, False)}")
        if name == "state" and monitor.rate < 1 and relative > NEAR_FLOOR:
            self._amplification = monitor.amplification
        settled = self.iterate.preconditioner().settled
        return relative * self._amplification if settled else math.inf

    def _observe(self, name: str, size: float) -> ConvergenceMonitor:
        monitor = self._monitors[name]
        monitor.add(size)
        early = name in self._judged and not self.options.fixed and monitor.diverges
        if early or not math.isfinite(size):
            raise Failure(f"{monitor.trouble(name)}. {advice(name, False)}")
        return monitor

    def _keep_sample(self) -> None:
        limit, left = self.history.limit, self.history.limit - self.history.iterations
        spacing = max(1, limit // _SPACING)
        if 0 < left <= _SAMPLES * spacing and left % spacing == 0:
            self._samples.append(self._sample())

    def _sample(self) -> Sample:
        iterate = self.iterate
        sizes = [
            iterate.space.norms(iterate.steps(name)) * (name in self._started) for name in iterate
        ]
        return Sample.of(iterate, answers(iterate), sizes, [iterate.scales(n) for n in iterate])

    def _measure(self, at_floor: bool) -> Estimate:
        """Measure the error against a refined copy; the plain steps themselves stay untouched."""
        options, iterate = self.options, self.iterate
        finer = replace(
            options, tol=options.tol / _FINER, atol=options.atol and options.atol / _FINER
        )
        finite_answers(iterate)
        twin = iterate.copy()
        newton = Newton(twin, self.history.aside(twin, counted=False))
        newton.converge_state(first_level(finer))
        reference = None
        while reference is None:
            with self._along_path():
                *_, reference = refine_any_solution(newton, finer)
        iterate.moving = twin.moving
        for name in twin:
            # An adjoint that jumps with the state is of use only at the state that it was made for.
            if name not in self._names or (options.accelerate and iterate.findings.adjoint_jumps):
                iterate[name] = twin[name]
        found = finite_answers(iterate)
        self.history.record(iterate)
        errors = {
            name: _SAFETY * distance(answer, reference.answers[name]) + reference.errors[name]
            for name, answer in found.items()
        }
        near = {n for n in reference.waived if errors[n] <= _AS_NEAR * reference.errors[n]}
        self._wait_if_repelled(newton)
        return Estimate(found, errors, reference.waived if at_floor else near)

    def _wait_if_repelled(self, newton: Newton) -> None:
        """Steps are tiny next to a repelling point too. Once, give them the time to leave it."""
        iterate = self.iterate
        if self._escape_ends or not iterate.space.norm(iterate.w):
            return
        if steps := steps_to_escape(newton.dominant_eigenvalue()):
            self._escape_ends, self._judged = self.history.iterations + steps, {"state"}
            self._errors["state"] = math.inf
            iterate.findings.searched, iterate.findings.kind = False, Kind.UNKNOWN

    def _is_escaping(self) -> bool:
        return self.history.iterations < self._escape_ends

    @contextmanager
    def _along_path(self) -> Iterator[None]:
        """Values that depend on the path are right already, if these steps began at its start."""
        findings = self.iterate.findings
        try:
            yield
        except PathDependence as dependence:
            if not dependence.of_values_only or not self._from_first_state:
                raise
            findings.follows_path = True
