"""One run, from the request to the result."""

from __future__ import annotations

import hashlib
import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._progress import progress_bar
from ..errors import ConvergenceError, InputError, SolverError
from ..problem import Array, Problem
from ..result import Restart, Result
from .accelerated import AcceleratedIteration
from .accuracy.estimates import Estimate
from .algebra.counting import Counted
from .answers import answers
from .checkpoint import Checkpoint
from .convergence import Exhausted, Failure
from .history import History
from .options import Options
from .plain import PlainIteration
from .recurrences import Iterate
from .request import Request
from .starting import first_vectors


def run(problem: Problem, request: Request, options: Options) -> Result:
    """Iterate until the answers are accurate; under ``strict``, raise if they are not."""
    # Overflow is found and reported by the monitors.
    with np.errstate(all="ignore"):
        result = _Run(problem, request, options).execute()
    return delivered(result, options)


def delivered(result: Result, options: Options) -> Result:
    if options.strict and not result.converged:
        raise ConvergenceError(result.message, result)
    return result


class _Run:
    def __init__(self, problem: Problem, request: Request, options: Options) -> None:
        self.problem, self.request = Counted(problem), request
        self.identity = problem.identity()
        self.checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
        saved = self.checkpoint and self.checkpoint.read(problem, self.identity, request)
        self.options = options = replace(options, start=saved or options.start)
        self.iterate = Iterate(
            self.problem, request, first_vectors(problem, self.identity, request, options.start)
        )
        _check_shapes(self.iterate)
        #: The updates of an interrupted run count towards max_iter when it resumes.
        self.spent = Restart.of(saved).spent if saved else 0
        limit = options.max_iter and max(options.max_iter - self.spent, 0)
        self.history = History(self.iterate, limit)
        self.rate = math.nan
        self.plain_converges: bool | None = None
        self.estimate: Estimate | None = None
        self._judged_version = -1
        self._shown: tuple[int, dict[str, Array]] = -1, {}

    def execute(self) -> Result:
        with ExitStack() as stack:
            self._listen(stack)
            try:
                trouble = self._iterate()
                result = self._final_result(trouble)
            except KeyboardInterrupt:
                if self.checkpoint:
                    self.checkpoint.write(self._snapshot())
                raise
        if self.checkpoint:
            self.checkpoint.write(result)
        return result

    def _iterate(self) -> Failure | None:
        options, iterate, history = self.options, self.iterate, self.history
        if self._already_answered():
            return None
        kind = AcceleratedIteration if options.accelerate else PlainIteration
        iteration = kind(iterate, history, options)
        try:
            for estimate in iteration.estimates():
                self.estimate, self._judged_version = estimate, iterate.version
        except Failure as failure:
            if isinstance(iteration, PlainIteration) and isinstance(failure, Exhausted | _Stopped):
                self.estimate, self._judged_version = iteration.interrupted(), iterate.version
            return failure
        finally:
            self.rate = iteration.rate
        if not options.accelerate:
            self.plain_converges = True
        elif not math.isnan(self.rate):
            self.plain_converges = self.rate < 1
        return None

    def _already_answered(self) -> bool:
        """Whether ``start`` holds the verified result of this very computation."""
        start, iterate = self.options.start, self.iterate
        if self.options.fixed or not (start and start.converged):
            return False
        known = Restart.of(start)
        same = np.array_equal(start.x, self.request.x) and known.identity == self.identity
        if not (same and known.fingerprint):
            return False
        errors = {f.answer: start.error.get(n, math.inf) for n, f in self.request.fields.items()}
        if math.inf in errors.values():
            return False
        estimate = Estimate(answers(iterate), errors)
        if (
            estimate.excess(self.options)
            or not self._fingerprint(estimate).items() <= known.fingerprint.items()
        ):
            return False
        self.history.record(iterate)
        self.estimate, self._judged_version = estimate, iterate.version
        self.rate, self.plain_converges = start.rate, start.plain_converges
        return True

    def _fingerprint(self, estimate: Estimate) -> dict[str, str]:
        """Changes with any residual or answer, and so with the problem, the seeds or a vector."""
        iterate = self.iterate
        parts = {
            f"{name} residual": iterate.space.norms(iterate.residuals(name)) for name in iterate
        }
        parts |= estimate.answers
        return {name: hashlib.sha256(part.tobytes()).hexdigest() for name, part in parts.items()}

    def _final_result(self, trouble: Failure | None) -> Result:
        estimate = self._final_estimate()
        excess = estimate.excess(self.options)
        if trouble is None and not excess:
            trouble = self._doubt()
        converged = trouble is None and not excess
        if isinstance(trouble, Exhausted):
            name = self.history.current
            message = (
                f"{trouble} before the {name.replace('_', ' ')} iteration had converged (rate "
                f"{self.history.rate(name):.6g} per step). Raise max_iter or tol, or go on with "
                "start= this result."
            )
        elif trouble:
            message = str(trouble)
        elif excess:
            message = self._below_floor(estimate, max(excess, key=excess.__getitem__))
        else:
            message = f"Converged in {self.history.iterations} iterations."
        result = self._result(estimate, converged=converged, message=message)
        result.history = {name: values.copy() for name, values in result.history.items()}
        result.notes = self._notes(estimate)
        if converged:
            replace(Restart.of(result), fingerprint=self._fingerprint(estimate)).attach(result)
        if self.options.callback and self.history.iterations and not isinstance(trouble, _Stopped):
            with suppress(StopIteration):
                self.options.callback(result)
        return result

    def _doubt(self) -> Failure | None:
        """The problem's own objection to derivatives that have converged."""
        if self.request.fields.keys() <= {"y", "value"}:
            return None
        reason = self.problem._doubt(self.iterate.z, self.iterate.x)
        return Failure(reason) if reason else None

    def _final_estimate(self) -> Estimate:
        if self.estimate and self._judged_version == self.iterate.version:
            return self.estimate
        try:
            self.history.record(["state"])
            found = answers(self.iterate)
        except SolverError:  # the run has failed already, and that is the news
            found = {"y": np.full(len(self.problem.response_names), np.nan)}
        errors = dict.fromkeys(found, math.inf)
        if self.estimate and found.keys() == self.estimate.answers.keys():
            for name, error in self.estimate.errors.items():
                errors[name] = error + float(
                    np.abs(found[name] - self.estimate.answers[name]).max()
                )
        return Estimate(found, errors)

    def _below_floor(self, estimate: Estimate, answer: str) -> str:
        error = estimate.errors[answer]
        largest = float(np.abs(estimate.answers[answer]).max())
        return (
            f"The tolerance is below the rounding floor: {self.request.name_of(answer)} is known "
            f"to {error:.1e}, and its largest entry is {largest:.1e}. Ask for "
            f"tol={2 * error / (largest or error):.0e} or atol={2 * error:.0e}, or more."
        )

    def _notes(self, estimate: Estimate) -> tuple[str, ...]:
        notes = [
            f"{self.request.name_of(name)} is zero up to cancellation, so it was taken to the "
            "rounding floor instead of to tol."
            for name in sorted(estimate.zeros)
            if estimate.errors[name] > self.options.allowed(estimate.answers[name])
        ]
        if self.plain_converges is False:
            notes.append(
                f"The plain iteration would not have converged to this solution: it is repelling, "
                f"with a rate of {self.rate:.6g} per step. Acceleration found it."
            )
        return tuple(notes)

    def _result(self, estimate: Estimate, **outcome: Any) -> Result:
        request, vectors = self.request, self.iterate.vectors()
        state = vectors.pop("state")[0]
        adjoint = vectors.get("adjoint")
        result = Result(
            x=request.x.copy(),
            state=state.copy(),
            adjoint=None if adjoint is None else (adjoint[0] if len(adjoint) == 1 else adjoint),
            iterations=self.history.iterations,
            sweeps=self.problem.sweeps,
            history=self.history.columns(),
            rate=self.rate,
            plain_converges=self.plain_converges,
            design_names=self.problem.design_names,
            response_names=self.problem.response_names,
            **request.present(estimate.answers, estimate.errors),
            **outcome,
        )
        vectors |= {"directions": request.directions, "weights": request.weights}
        return Restart(vectors, self.identity, len(state)).attach(result)

    def _snapshot(self) -> Result:
        """The vectors alone: nothing is evaluated, so one process of many may take it."""
        unknown = Estimate({"y": np.full(len(self.problem.response_names), np.nan)}, {})
        result = self._result(unknown, converged=False, message="Interrupted; can be resumed.")
        spent = self.spent + self.history.iterations
        return replace(Restart.of(result), spent=spent).attach(result)

    def _listen(self, stack: ExitStack) -> None:
        listeners, checkpoint = self.history.listeners, self.checkpoint
        if checkpoint:
            listeners.append(lambda: checkpoint.write_if_due(self._snapshot))
        if self.options.callback:
            listeners.append(self._call_back)
        if self.options.progress:
            layout = "{desc}  iteration {n} [{elapsed}]"
            bar = stack.enter_context(progress_bar(bar_format=layout, desc="starting"))
            listeners.append(lambda: self._show(bar))

    def _show(self, bar: Any) -> None:
        name = self.history.current
        text = f"{name.replace('_', ' ')} residual {self.history.latest(name):.1e}"
        bar.set_description_str(text, refresh=False)
        bar.update()

    def _call_back(self) -> None:
        if self.history.iterations == 0 or self.options.callback is None:
            return
        if self._shown[0] != self.iterate.version:
            self._shown = self.iterate.version, answers(self.iterate)
        so_far = self._result(Estimate(self._shown[1], {}), converged=False, message="Running.")
        try:
            self.options.callback(so_far)
        except StopIteration:
            raise _Stopped("The callback stopped the run. Go on with start= this result.") from None


class _Stopped(Failure):
    """The callback raised StopIteration."""


def _check_shapes(iterate: Iterate) -> None:
    """Catch a problem's wrong lengths before they reach the kernels."""
    problem, length = iterate.problem, iterate.space.length
    for method, value, expected in (
        ("residual", iterate.w, length),
        ("response", problem.response(iterate.z, iterate.x), len(problem.response_names)),
    ):
        if np.shape(value) != (expected,):
            raise InputError(
                f"The problem's {method} has shape {np.shape(value)}; ({expected},) was expected."
            )
