"""One run, from the request to the result."""

from __future__ import annotations

import gc
import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._progress import progress_bar
from ..errors import ConvergenceError, InputError, SolverError
from ..files.memory import within_memory
from ..problem import Array, Problem
from ..result import Restart, Result
from .accelerated import AcceleratedIteration
from .accuracy.estimates import Estimate, distance
from .algebra.counting import Counted
from .algebra.first_state import first_state_change
from .answers import answers
from .checkpoint import Checkpoint
from .convergence import Exhausted, Failure, Interrupted
from .findings import Findings, Kind, PathDependence, WrongStart
from .history import History
from .messages import below_floor, limit_reached, notes_on, reachable
from .options import Options
from .plain import PlainIteration
from .recurrences import Iterate
from .request import Request
from .stalling import StallWatch
from .starting import first_vectors
from .verification import verify
from .whole_path import WholePath

Method = AcceleratedIteration | PlainIteration | WholePath
#: Is told the iterations so far, and how the run stands.
Show = Callable[[int, str], None]
RUNNING = "Running."
# From this many entries on, a collection takes no time beside the run.
_LARGE_STATE = 50_000
_LESS = "Use a smaller problem, or ask for fewer derivatives at a time"


def run(
    problem: Problem,
    request: Request,
    options: Options,
    checkpoint: Checkpoint | None = None,
    show: Show | None = None,
) -> Result:
    """Iterate until the answers are accurate; under ``strict``, raise if they are not.

    ``checkpoint`` and ``show`` stand in for the file and the bar that the options ask for.
    """
    if checkpoint is None and options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint)
    # Overflow is found and reported by the monitors.
    with np.errstate(all="ignore"), within_memory("This run", _LESS):
        result = _Run(problem, request, options, checkpoint).execute(show)
    if len(result.state) >= _LARGE_STATE:
        # A run's parts refer to each other and hold a hundred states. Python counts objects and
        # not bytes, so it would let many runs pile up.
        gc.collect()
    return delivered(result, options)


@contextmanager
def progress_shown() -> Iterator[Show]:
    layout = "{desc}  iteration {n} [{elapsed}]"
    with progress_bar(bar_format=layout, desc="starting", miniters=0) as bar:

        def show(iterations: int, text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(iterations - bar.n)

        yield show


def delivered(result: Result, options: Options) -> Result:
    if options.strict and not result.converged:
        raise ConvergenceError(result.message, result)
    return result


class _Run:
    def __init__(
        self, problem: Problem, request: Request, options: Options, checkpoint: Checkpoint | None
    ) -> None:
        self.problem, self.request = Counted(problem), request
        self.identity = problem.identity()
        self.checkpoint = checkpoint
        saved = self.checkpoint and self.checkpoint.read(problem, self.identity, request)
        self.options = options = replace(options, start=saved or options.start)
        start = options.start
        vectors = first_vectors(problem, self.identity, request, start)
        self.findings = (
            Findings(start_design=start.x) if start else Findings(first_state=vectors["state"][0])
        )
        self.iterate = Iterate(self.problem, request, vectors, self.findings)
        _check_shapes(self.iterate)
        #: The updates of an interrupted run count towards max_iter when it resumes.
        self.spent = Restart.of(saved).spent if saved else 0
        limit = options.max_iter and max(options.max_iter - self.spent, 0)
        self.history = History(self.iterate, limit)
        self.watch = StallWatch(self.iterate, self.history)
        self.rate = math.nan
        self.plain_converges: bool | None = None
        self.estimate: Estimate | None = None
        self._judged_version = -1
        # The estimate that came nearest to the tolerance: its excess, itself and its iterate.
        self._best: tuple[float, Estimate, Iterate] | None = None
        self._shown: tuple[int, dict[str, Array]] = -1, {}

    def execute(self, show: Show | None) -> Result:
        with ExitStack() as stack:
            self._listen(stack, show)
            try:
                result = self._final_result(None if self._already_answered() else self._outcome())
            except KeyboardInterrupt:
                if self.checkpoint:
                    self.checkpoint.write(self._snapshot())
                raise
        if self.checkpoint:
            self.checkpoint.finish(result)
        return result

    def _outcome(self) -> Failure | Interrupted | None:
        """Iterate and verify. Returns what went wrong, other than an error above the tolerance."""
        self._inherit()
        failure = None
        try:
            try:
                self._iterate()
            except Failure as caught:
                if not self._return_to_best():
                    return caught
                failure = caught
            estimate, cause = self._final_estimate(), ""
            if self._is_to_verify():
                cause = verify(self.iterate, estimate, self.options, self.history.pulse)
        except Interrupted as interruption:
            return interruption
        if not (cause or failure):
            return None
        return Failure(f"{cause or failure} {reachable(estimate, self.options)}".strip())

    def _return_to_best(self) -> bool:
        """After a failure. Going on can make things worse, as where kinks switch back and forth."""
        if self._best is None or self.findings.kind == Kind.PATH_DEPENDENT:
            self.estimate = None
            return False
        _, estimate, best = self._best
        self.iterate.restore(best)
        self.history.record(self.iterate)
        self._keep(estimate)
        return True

    def _is_to_verify(self) -> bool:
        request, along_path = self.request, self.findings.kind == Kind.PATH_DEPENDENT
        return request.needs_derivatives and not (request.trial or along_path)

    def _inherit(self) -> None:
        """Take the kind of solution from ``start``, where that need not be found out again."""
        start, iterate = self.options.start, self.iterate
        if start is None or Restart.of(start).identity != self.identity:
            return
        kind = Kind.of(start)
        if self.request.trial:
            self.findings.kind, self.findings.searched = kind, kind == Kind.CONSERVED
            if kind == Kind.CONSERVED:
                change = first_state_change(self.problem, start.x, iterate.x)
                iterate["state"] = iterate["state"] + change
        elif kind == Kind.ISOLATED and self._is_state_of(start):
            self.findings.kind = kind
            self.findings.amplification = 1 / (1 - start.rate) if start.rate < 1 else 1.0

    def _is_state_of(self, start: Result) -> bool:
        """Whether the design and the residual are to the bit those that ``start`` ended with."""
        known = Restart.of(start).fingerprint.get("state residual")
        return np.array_equal(start.x, self.request.x) and known == self._hash_of("state")

    def _iterate(self) -> None:
        """By the method asked for, and again if the solution shows that it needs another."""
        findings, iterate = self.findings, self.iterate
        while True:
            try:
                return self._iterate_by(self._method())
            except PathDependence as dependence:
                findings.follows_path = True
                if not dependence.of_values_only:
                    findings.kind = Kind.PATH_DEPENDENT
                iterate.start_again(iterate.first_state())
            except WrongStart as wrong:
                iterate.start_again(iterate.first_state() if wrong.state is None else wrong.state)
                findings.kind, findings.searched = Kind.UNKNOWN, False
            findings.start_design, self.estimate, self._best = None, None, None

    def _method(self) -> Method:
        if self.findings.kind == Kind.PATH_DEPENDENT:
            return WholePath(self.iterate, self.history, self.options)
        options = self.options
        if self.findings.follows_path and options.accelerate:
            options = replace(options, accelerate="derivatives")
        kind = AcceleratedIteration if options.accelerates_state else PlainIteration
        return kind(self.iterate, self.history, options)

    def _iterate_by(self, method: Method) -> None:
        try:
            for estimate in method.estimates():
                self._keep(estimate)
        except Interrupted:
            if isinstance(method, PlainIteration):
                self._keep(method.interrupted())
            raise
        finally:
            self.rate = method.rate
        if not isinstance(method, AcceleratedIteration):
            self.plain_converges = True
        elif not math.isnan(self.rate):
            self.plain_converges = self.rate < 1

    def _keep(self, estimate: Estimate) -> None:
        self.estimate, self._judged_version = estimate, self.iterate.version
        excess = max(estimate.excess(self.options).values(), default=0.0)
        if 0 < excess < (self._best[0] if self._best else math.inf):
            self._best = excess, estimate, self.iterate.copy()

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
        self.findings.kind = Kind.of(start)
        return True

    def _fingerprint(self, estimate: Estimate) -> dict[str, str]:
        """Changes with any residual or answer, and so with the problem, the seeds or a vector."""
        hashes = {f"{name} residual": self._hash_of(name) for name in self.iterate}
        hashes |= {name: _hash(answer) for name, answer in estimate.answers.items()}
        if not self.problem.well_posed:  # the solution may keep something of the first state
            first = self.iterate.first_state()
            hashes["first state"] = _hash(
                self.iterate.space.inners(np.array([first, self.iterate.z]), first)
            )
        return hashes

    def _hash_of(self, name: str) -> str:
        return _hash(self.iterate.space.norms(self.iterate.residuals(name)))

    def _final_result(self, trouble: Failure | Interrupted | None) -> Result:
        estimate = self._final_estimate()
        if isinstance(trouble, Exhausted):
            cause = self.watch.cause() if self.watch.is_doubtful else ""
            message = limit_reached(trouble, self.history, cause)
        elif isinstance(trouble, Failure):
            message = f"{trouble} {self.watch.cause()}".strip()
        elif trouble:
            message = str(trouble)
        elif estimate.excess(self.options):
            message = below_floor(self.request, estimate, self.options)
        else:
            message = ""
        done = f"Converged in {self.history.iterations} iterations."
        result = self._result(estimate, converged=not message, message=message or done)
        result.history = {name: values.copy() for name, values in result.history.items()}
        result.notes = notes_on(result, self.request, estimate, self.options, self.findings)
        if trouble is None and not self.request.trial:
            order = self.request.needs_derivatives + self.request.second_order
            result.notes += tuple(self.problem.notes_at(result.state, result.x, order))
        if trouble is None:
            verified = result.converged and not self.request.trial
            fingerprint = self._fingerprint(estimate) if verified else {}
            replace(
                Restart.of(result), fingerprint=fingerprint, kind=self.findings.kind.value
            ).attach(result)
        if self.options.callback and self.history.iterations and not isinstance(trouble, Stopped):
            with suppress(StopIteration):
                self.options.callback(result)
        return result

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
                errors[name] = error + distance(found[name], self.estimate.answers[name])
        return Estimate(found, errors)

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

    def _listen(self, stack: ExitStack, show: Show | None) -> None:
        listeners, checkpoint = self.history.listeners, self.checkpoint
        if self.problem.stall_limit < math.inf and not self.options.fixed:
            listeners.append(self.watch)
        if checkpoint:
            listeners.append(lambda: checkpoint.write_if_due(self._snapshot))
        if self.options.callback:
            listeners.append(self._call_back)
        if self.options.progress:
            listeners.append(partial(self._show, show or stack.enter_context(progress_shown())))

    def _show(self, show: Show) -> None:
        name = self.history.current
        text = f"{name.replace('_', ' ')} residual {self.history.latest(name):.1e}"
        show(self.history.iterations, text)

    def _call_back(self) -> None:
        if self.history.iterations == 0 or self.options.callback is None:
            return
        if self._shown[0] != self.iterate.version:
            self._shown = self.iterate.version, answers(self.iterate)
        so_far = self._result(Estimate(self._shown[1], {}), converged=False, message=RUNNING)
        call_back(self.options, so_far)


class Stopped(Interrupted):
    """The callback raised StopIteration."""


def call_back(options: Options, so_far: Result) -> None:
    try:
        if options.callback:
            options.callback(so_far)
    except StopIteration:
        raise Stopped("The callback stopped the run. Go on with start= this result.") from None


def _hash(array: Array) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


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
