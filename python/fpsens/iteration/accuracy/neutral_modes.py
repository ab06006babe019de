"""Find out whether the solution is isolated, and if not, what picks it out of its family.

A neutral mode is one that plain steps do not shrink: a conserved total, a free level, a boundary
value kept in the state. If a response reads one, its adjoint's residual does not vanish, but tends
to mu, the derivative of the response by the state with the iteration still to come. If
mu . step = 0 wherever a step is taken, the first state alone fixes what the response reads, and mu
is the derivative by that. Otherwise the answer depends on the iteration's path.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, SolverError
from ...problem import Array
from ..acceleration.newton import Inconsistent, Newton
from ..acceleration.stability import slowest_gain
from ..algebra.first_state import differentiates_first_state
from ..algebra.space import EPS, NEAR_FLOOR, NEAR_NOISE
from ..convergence import Failure, advice
from ..findings import Kind, PathDependence, WrongStart
from ..linear.solver import LinearSolver, Stagnation, masked
from ..options import Options
from ..recurrences import Iterate
from ..request import Field, Request
from .collectors import steps_past_collectors
from .differences import FARTHEST, design_direction
from .elsewhere import steps_at_other_designs, steps_far_out, steps_on_the_way
from .estimates import Estimate
from .probe import passes_probe
from .refinement import first_level, last_level, renew_if_moved
from .units import own_units, refine_all_entries, try_units, wide_units

# The relative error to which mu is solved, and the least part of its seed that counts as a reading.
_DEEP, _UNREAD = 1e-12, 1e-10
# The reduction of the solve that gives a warm start the right totals. They are exact at any.
_NEAR_ENOUGH = 1e-3
# What mu reads is judged in norms, so entries that are this far apart get their own units.
_UNEVEN = 100.0
# A change of this many such units shows that they do not describe the whole path.
_BEYOND_UNITS = 1e4
# An error that is taken from a residual and an amplification may be off by this factor.
_MARGIN = 10.0
# The rounding in a step, relative to the state.
_STEP_ROUNDING = 100 * EPS


def refine_any_solution(newton: Newton, options: Options) -> Iterator[Estimate]:
    """`refine_all_entries`, for isolated and conserved solutions. Raises for the others."""
    # A probe serves tangents, which inherit its subspace. Other runs serve the probe with theirs.
    probe_last = not len(newton.iterate.request.directions)
    examine(newton, options, probe=not probe_last and _is_to_probe(newton, options))
    try:
        yield from _refine_as_examined(newton, options)
    except Inconsistent:
        search(newton, options)
    except Failure:
        if not (_is_to_probe(newton, options) and _finds_more(newton, options)):
            raise
    else:
        version = newton.iterate.version
        found = _is_to_probe(newton, options) and _finds_more(newton, options)
        if not found and version == newton.iterate.version:
            return
    yield from _refine_until_consistent(newton, options)


def _refine_until_consistent(newton: Newton, options: Options) -> Iterator[Estimate]:
    try:
        yield from _refine_as_examined(newton, options)
    except Inconsistent:
        search(newton, options)
        yield from refine_all_entries(newton, options)


def _refine_as_examined(newton: Newton, options: Options) -> Iterator[Estimate]:
    """Entries may freeze only now, as an inner iteration's do. No residual shows their error."""
    yield from refine_all_entries(newton, options)
    iterate, solver = newton.iterate, newton.solver
    if options.fixed or (iterate.problem.well_posed and not iterate.request.needs_adjoint):
        return
    # An adjoint would not have converged with an F_z from before they froze. The others do.
    if not iterate.request.needs_adjoint:
        solver = LinearSolver(iterate.problem, iterate.z, iterate.x, iterate.preconditioner())
    moving = solver.moving()
    if moving is not None and iterate.space.anywhere(masked(1 - moving, iterate.moving) != 0):
        raise Inconsistent


def examine(newton: Newton, options: Options, probe: bool) -> None:
    """Find the entries that no step changes, and with ``probe`` the neutral and slow modes."""
    iterate, findings, request = newton.iterate, newton.findings, newton.iterate.request
    if (iterate.problem.well_posed or options.fixed) and not request.needs_derivatives:
        return
    if findings.searched and not request.trial:
        # Anywhere but at the solution itself, F_z would turn a neutral mode into a slow one.
        newton.converge_state(NEAR_FLOOR)
        newton.renew()
    if request.needs_derivatives:
        renew_if_moved(newton)
    iterate.moving = newton.solver.moving()
    if options.fixed or findings.searched:
        return
    if _frozen_entries_are_in_doubt(iterate):
        search(newton, options)
        return
    if iterate.moving is not None:
        frozen, rounding = iterate.moving == 0, _STEP_ROUNDING * np.abs(iterate.z)

        def thaws(step: Array) -> bool:
            return iterate.space.anywhere(frozen & (np.abs(step) > rounding))

        _follow_path_if(newton, options, thaws)
        looks_around = request.needs_derivatives and not (
            iterate.problem.well_posed or request.trial
        )
        if looks_around and any(map(thaws, steps_at_other_designs(newton))):
            search(newton, options)
            return
    if probe:
        _probe(newton, options, first_level(options))


def may_hide_modes(iterate: Iterate, options: Options) -> bool:
    """Whether it is still open if the solution is isolated, and this run has to find out."""
    spared = iterate.problem.well_posed or options.fixed or iterate.request.trial
    return not (spared or iterate.findings.kind or iterate.findings.searched)


def _is_to_probe(newton: Newton, options: Options) -> bool:
    return may_hide_modes(newton.iterate, options) and not _covered(newton.iterate.request)


def _finds_more(newton: Newton, options: Options) -> bool:
    """Probe after the rounds, and say whether those have to be made again."""
    return _probe(newton, options, last_level(options))


def _probe(newton: Newton, options: Options, level: float) -> bool:
    """Whether there are neutral modes, or slow ones that may keep the state's error above level."""
    findings = newton.findings
    if not passes_probe(newton, options):
        search(newton, options)
        return True
    findings.kind = Kind.ISOLATED
    error = newton.sizes("state")[0] * findings.amplification
    if findings.amplification <= newton.amplification:
        return False
    if hidden := bool(error > _MARGIN * level * newton.scales("state")[0]):
        newton.converge_state(first_level(options))
    return hidden


def _follow_path_if(newton: Newton, options: Options, matters: Callable[[Array], bool]) -> None:
    """Start again with plain steps, if a step that they might take changes what others keep."""
    iterate, findings = newton.iterate, newton.findings
    followed = findings.follows_path or not (options.accelerates_state or options.start)
    if followed or iterate.problem.well_posed or iterate.request.trial:
        return
    if any(map(matters, chain(steps_far_out(newton), steps_past_collectors(newton)))):
        findings.follows_path = True
        raise WrongStart(None)


def search(newton: Newton, options: Options) -> None:
    """Solve for mu as accurately as rounding allows, and judge the solution by it."""
    findings = newton.findings
    findings.searched = True
    try:
        _search(newton, options)
    except Failure:  # a run that tries again must not take this for done
        findings.searched, findings.kind = False, Kind.UNKNOWN
        raise


def _search(newton: Newton, options: Options) -> None:
    iterate, findings, solver = newton.iterate, newton.findings, newton.solver
    if findings.units is None and (
        units := wide_units(newton, own_units(newton, _UNEVEN), _UNEVEN)
    ):
        try_units(newton, units, options)
    if findings.kind == Kind.ISOLATED:  # by a probe, whose directions would change the totals
        solver.forget()
    newton.converge_state(NEAR_FLOOR)
    newton.renew()
    iterate.moving = solver.moving()
    # Plain steps let an adjoint drift along the neutral modes, which costs digits.
    probe = _adjoint_probe(iterate, warm=bool(options.accelerate))
    adjoints = Newton(probe, newton.history.aside(probe, counted=options.accelerates_state), solver)
    try:
        seeds = [
            probe.problem.state_adjoint(probe.z, probe.x, 0 * probe.z, ybar)
            for ybar in probe.request.weights
        ]
        _solve_deeply(adjoints, newton)
    except NotImplementedError:  # a problem that is only ever solved: the plain iteration is safe
        raise PathDependence from None
    except Failure:
        # Without a finite F_z, as at a root of zero, the state could not be taken to its floor.
        step = newton.steps("state")[0]
        if math.isfinite(solver.norm(solver.apply(step, False))):
            _refuse_drift(newton, solver.norm(step) > _rounding_of_steps(newton))
        if iterate.request.needs_adjoint:
            raise
        raise PathDependence from None
    if not solver.singular:
        findings.amplification = 1 / max(slowest_gain(solver.backward), EPS)
    else:
        findings.amplification = adjoints.amplification
    if iterate.request.needs_adjoint:
        iterate["adjoint"] = probe["adjoint"][: len(iterate["adjoint"])]
    if solver.singular and "tangent" in iterate and findings.start_design is not None:
        iterate["tangent"] = np.zeros_like(iterate["tangent"])  # their totals are not known
    findings.kind = Kind.CONSERVED if solver.singular else Kind.ISOLATED
    if solver.singular or iterate.moving is not None:
        _judge(newton, options, _Reading(adjoints, seeds, _rounding_of_steps(newton)))


def _covered(request: Request) -> bool:
    """Whether the run solves an adjoint for every response, and needs nothing else."""
    weights = request.weights
    if not request.needs_adjoint or len(request.directions):
        return False
    return _spans(weights)


def _spans(weights: Array) -> bool:
    return len(weights) >= weights.shape[1] and np.linalg.matrix_rank(weights) == weights.shape[1]


def _frozen_entries_are_in_doubt(iterate: Iterate) -> bool:
    """Whether entries that no step changes hold anything but what a constant first state gave."""
    if iterate.moving is None:
        return False
    problem, space, frozen = iterate.problem, iterate.space, iterate.moving == 0
    first = iterate.first_state()
    if space.anywhere(frozen & (iterate.z != first)):
        if iterate.findings.start_design is None:
            return True
        earlier = problem.initial_state(iterate.findings.start_design)
        explained = not space.anywhere(frozen & (iterate.z != earlier))
        if explained or not iterate.findings.kind:
            raise WrongStart(np.where(frozen, first, iterate.z) if explained else None)
    return any(space.anywhere(frozen & (change != 0)) for change in _undeclared_changes(iterate))


def _undeclared_changes(iterate: Iterate) -> Iterator[Array]:
    """How the first state changes with the design, if derivatives need that and do not have it."""
    problem, request, x = iterate.problem, iterate.request, iterate.x
    if request.needs_derivatives and not differentiates_first_state(problem):
        dx = design_direction(problem, x, np.random.default_rng(0))
        if not request.needs_adjoint:
            dx *= request.directions.any(axis=0)
        for other in (x + FARTHEST * dx, x - FARTHEST * dx):
            with suppress(InputError, SolverError):
                problem.validate(other)
                yield problem.initial_state(other) - iterate.first_state()


def _adjoint_probe(iterate: Iterate, warm: bool) -> Iterate:
    """The state with the run's own adjoints, and one for all responses if those leave any out."""
    request, zero = iterate.request, np.zeros((1, iterate.space.length))
    weights, rows = request.weights[:0], zero[:0]
    if request.needs_adjoint:
        weights, rows = request.weights, iterate["adjoint"] * warm
    if not _spans(weights):
        extra = np.random.default_rng(0).uniform(0.5, 1, (1, weights.shape[1]))
        weights, rows = np.vstack([weights, extra]), np.vstack([rows, zero])
    fields = {"gradient": Field("gradient", (len(weights), len(request.x)))}
    asked = Request(request.x, request.directions[:0], weights, fields)
    probe = Iterate(
        iterate.problem, asked, {"state": iterate["state"], "adjoint": rows}, iterate.findings
    )
    probe.move_state(iterate.z, iterate.w)
    probe.moving = iterate.moving
    return probe


def _solve_deeply(adjoints: Newton, newton: Newton) -> None:
    def solve() -> None:
        adjoints.history.record(["adjoint"])
        sizes, scales = adjoints.sizes("adjoint"), adjoints.scales("adjoint")
        adjoints.improve_linear("adjoint", np.fmin(_DEEP * np.fmax(scales / sizes, 1.0), 1.0))

    adjoints.findings.kind = Kind.UNKNOWN
    try:
        if adjoints.solver.backward.inconsistent:
            raise Inconsistent
        solve()
    except Inconsistent:
        for method in (adjoints, newton):
            method.take_as_singular()
        solve()


class _Reading:
    """What the responses read of a change of the state, once all steps have been taken."""

    def __init__(self, adjoints: Newton, seeds: list[Array], rounding: float) -> None:
        self._solver = solver = adjoints.solver
        self._space = adjoints.space
        self._mu = adjoints.iterate.whole_residuals("adjoint")
        # In these units a derivative by the state pairs with a change of the state.
        self._sizes = np.array([self._space.norm(solver.unscaled(seed, False)) for seed in seeds])
        plain = [solver.norm(solver.plain_step(seed, True), True) for seed in seeds]
        unsettled = adjoints.sizes("adjoint") / np.where(plain, plain, math.inf)
        self._limits = np.fmax(_UNREAD, _MARGIN * adjoints.amplification * unsettled) * self._sizes
        scaled = adjoints.findings.units is not None and solver.singular
        self._reach = math.sqrt(self._space.size) if scaled else math.inf
        self._rounding = rounding * self._sizes

    def of(self, change: Array, least: float = 0.0) -> NDArray[np.bool_]:
        """For each row of weights, whether it reads the change. One with no slope at all may."""
        # Frozen entries are not solved for, so their units, which may be tiny, must not count.
        size = max(self._solver.norm(masked(change, self._solver.moving())), least)
        read = np.abs(self._space.inners(self._mu, change)) > self._limits * size + self._rounding
        # mu says nothing of a change far larger than the units that it was solved in.
        read |= self._solver.norm(change) > _BEYOND_UNITS * self._reach
        return read | (read.any() & (self._sizes == 0))

    def sees(self, change: Array) -> bool:
        return bool(self.of(change).any())


def _rounding_of_steps(newton: Newton) -> float:
    return max(_STEP_ROUNDING, NEAR_NOISE * newton.findings.noise) * newton.scales("state")[0]


def _refuse_drift(newton: Newton, drifts: bool) -> None:
    if drifts:
        raise Failure(
            f"The state iteration does not come to rest: its steps, of size "
            f"{newton.sizes('state')[0]:.2g}, are tiny but do not shrink. {advice('state', True)}"
        )


def _judge(newton: Newton, options: Options, reading: _Reading) -> None:
    iterate, findings, request = newton.iterate, newton.findings, newton.iterate.request
    if reading.sees(newton.steps("state")[0]):
        # Beside all that the path gathers, such steps may be lost in rounding.
        _follow_path_if(newton, options, reading.sees)
        _refuse_drift(newton, True)
    first = iterate.first_state()
    way = first - iterate.z
    depends = np.any([reading.of(step) for step in steps_on_the_way(newton)], axis=0)
    if findings.start_design is None:
        depends |= reading.of(way, least=newton.scales("state")[0])
    # The run's own weights come first. Tangents are of all responses.
    own = len(request.weights) if request.needs_adjoint else 0
    by_tangents = request.answers & {"tangent"}
    if np.any(depends) and (by_tangents or depends[:own].any()):
        raise PathDependence
    _follow_path_if(newton, options, lambda step: bool((reading.of(step) & ~depends).any()))
    if (
        findings.start_design is not None
        and not np.any(depends)
        and _has_other_totals(newton, reading, way)
    ):
        dw = iterate.problem.residual_tangent(iterate.z, iterate.x, way, 0 * iterate.x)
        try:
            raise WrongStart(first - newton.solver.solve(dw, _NEAR_ENOUGH))
        except Stagnation:
            raise WrongStart(None) from None
    if any(reading.sees(change) for change in _undeclared_changes(iterate)):
        raise Failure(
            "The first state depends on the design, and the solution keeps part of it: a total, or "
            "entries that no step changes. So the problem must give initial_state_tangent, "
            "initial_state_adjoint and initial_state_second_adjoint, or set those entries from x "
            "in its step."
        )
    if np.any(depends):
        raise PathDependence(of_values_only=True)


def _has_other_totals(newton: Newton, reading: _Reading, way: Array) -> bool:
    """Whether a warm start may have. The least change of the first state counts."""
    iterate, earlier = newton.iterate, newton.findings.start_design
    assert earlier is not None
    change = iterate.problem.initial_state(earlier) - iterate.first_state()
    return reading.sees(way) or (newton.solver.singular and iterate.space.anywhere(change != 0))
