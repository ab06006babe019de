"""The papers' iteration, unaccelerated, on one of three schedules."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .acceleration.newton import Newton
from .accuracy.estimates import Estimate, Sample, distance, look_back, with_floors
from .accuracy.refinement import finite_answers, first_level
from .accuracy.scaling import refine_all_entries
from .algebra.space import EPS, NEAR_FLOOR, NOISIEST
from .answers import answers
from .convergence import ConvergenceMonitor, Failure, advice
from .history import History
from .linear.solver import LinearSolver
from .options import Options
from .recurrences import PARENTS, Iterate

# A derivative's error is its parents' times a factor that grows like k, so each runs ahead.
_LEAD = 0.05
# Started at this error of its parents, a derivative ends no later than if they were exact;
# started sooner, it would only chase a moving target.
_WORTH_STARTING = 1e-2


class PlainIteration:
    """Steps each recurrence until its relative error, by the measured rate, is below a level."""

    def __init__(self, iterate: Iterate, history: History, options: Options) -> None:
        self.iterate, self.history, self.options = iterate, history, options
        self._names = list(iterate)
        self._monitors = {name: ConvergenceMonitor(iterate.space.size) for name in iterate}
        self._errors = dict.fromkeys(iterate, math.inf)
        self._started = set(iterate) if options.schedule == "piggyback" else {"state"}
        #: Recurrences whose parents have converged: only then is a stall their own.
        self._judged = {"state"}
        self._amplification = 1.0
        self._samples: list[Sample] = []

    @property
    def rate(self) -> float:
        return self._monitors["state"].rate

    def estimates(self) -> Iterator[Estimate]:
        """Ever better estimates, the last one accurate or at rounding."""
        level = 0.0 if self.options.fixed else min(self.options.tol or 1e-6, 1e-2)
        least_steps, worst = 0, math.inf
        while True:
            self._run_to(level, self.history.iterations + least_steps)
            at_floor = least_steps > 0 or not any(self._errors.values())
            try:
                estimate = self._measure(at_floor)
            except Failure:
                if at_floor:
                    raise
                level /= 100
                continue
            yield estimate
            excess = estimate.excess(self.options)
            if not excess:
                return
            if at_floor:
                # By the norms, that is. Small entries may still be converging beneath them.
                before, worst = worst, max(estimate.errors[name] for name in excess)
                if not worst < 0.7 * before:
                    return
                least_steps = max(100, self.history.iterations // 3)
                continue
            level = min(level, max(self._errors.values())) * max(0.5 / max(excess.values()), 1e-4)

    def interrupted(self) -> Estimate:
        """The estimate for a run that had to stop early, from its last iterates alone."""
        last = self._sample()
        errors = look_back([*self._samples[-3:], last])
        if len(self._started) < len(self._names):
            errors = {name: e if name in ("y", "value") else math.inf for name, e in errors.items()}
        return Estimate(last.answers, with_floors(last.answers, errors, {}, self._amplification))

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
        self._monitors[name] = ConvergenceMonitor(iterate.space.size, growth=1e6)
        if name == "adjoint" and not self.options.fixed:
            solver = LinearSolver(iterate.problem, iterate.z, iterate.x, iterate.preconditioner())
            iterate.moving = solver.moving()

    def _relative_error(self, name: str, steps: np.ndarray) -> float:
        """Step over (1 - rate), relative to the vector; 0 once rounding is all that is left."""
        sizes = self.iterate.space.norms(steps)
        monitor = self._observe(name, float(sizes.max()))
        relative = float((sizes / np.fmax(self.iterate.peaks(name), sizes + 1e-300)).max())
        floor = NOISIEST if monitor.stalled else NEAR_FLOOR if monitor.hesitates else EPS / 10
        if relative <= floor:
            return 0.0
        if monitor.stalled and name in self._judged and not self.options.fixed:
            raise Failure(f"{monitor.trouble(name)}. {advice(name, False)}")
        if name == "state" and monitor.rate < 1 and relative > NEAR_FLOOR:
            self._amplification = 1 / (1 - monitor.rate)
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
        spacing = max(1, limit // 12)
        if 0 < left <= 3 * spacing and left % spacing == 0:
            self._samples.append(self._sample())

    def _sample(self) -> Sample:
        iterate = self.iterate
        started = [name for name in iterate if name in self._started]
        sizes = [
            iterate.space.norms(iterate.steps(name)) * (name in started) for name in self._names
        ]
        return Sample.of(iterate, answers(iterate), sizes)

    def _measure(self, at_floor: bool) -> Estimate:
        """Measure the error against a refined copy; the iteration itself stays untouched."""
        options, twin = self.options, self.iterate.copy()
        atol = options.atol and options.atol / 10
        finer = replace(options, tol=options.tol / 10, atol=atol)
        found = finite_answers(self.iterate)
        newton = Newton(twin, History(twin))
        newton.converge_state(first_level(finer))
        *_, reference = refine_all_entries(newton, finer)
        errors = {
            name: 1.5 * distance(answer, reference.answers[name]) + reference.errors[name]
            for name, answer in found.items()
        }
        zeros = {n for n in reference.zeros if at_floor or errors[n] <= 30 * reference.errors[n]}
        return Estimate(found, errors, zeros)
