"""Solvers that fail, runs that are stopped and resumed, and arguments that make no sense."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import fpsens
from fpsens.files import storage
from fpsens.problems import Bratu
from support.landscapes import ROSENBROCK, Landscape, linear, quadratic, separable

MAIN = ["newton-cg", "one-shot", "L-BFGS-B", "SLSQP"]
# Newton's step from far up the slope overshoots the minimum at 1 by a long way.
VEE = separable(
    lambda v: np.hypot(0.1, v - 1),
    lambda v: (v - 1) / np.hypot(0.1, v - 1),
    lambda v: 0.01 / np.hypot(0.1, v - 1) ** 3,
)


def failing(kind, x0=(4.0, 3.0), edge=0.9, objective=VEE):
    """A landscape whose solver fails in one of three ways below the edge."""

    class Failing(Landscape):
        refusals = 0

        def validate(self, x):
            if kind == "validate" and x.min() < edge:
                self.refusals += 1
                raise fpsens.InputError("Too thin.")

    def guard(x, w):
        if x.min() >= edge:
            return w
        problem.refusals += 1
        if kind == "stop":
            raise fpsens.SolverError("STOP 3")
        return w * np.nan

    problem = Failing(x0, guard, f=objective)
    return problem


@pytest.mark.parametrize("kind", ["validate", "stop", "nan"])
@pytest.mark.parametrize("method", [*MAIN, "BFGS", "trust-constr"])
def test_a_failed_trial_shortens_the_step(method, kind):
    problem = failing(kind)
    result = fpsens.minimize(problem, method=method)
    assert problem.refusals and result.success, result.message
    assert result.x == pytest.approx([1, 1], abs=1e-5)
    assert result.sweeps == problem.calls


@pytest.mark.parametrize("method", [*MAIN, "Nelder-Mead"])
def test_a_slope_that_ends_at_the_solvers_edge(method):
    result = fpsens.minimize(failing("stop", [2.0], objective=linear([1])), method=method)
    assert not result.success and result.status == 3
    assert "STOP 3" in result.message and 0.9 <= result.x[0] < 0.91


def test_a_first_design_without_a_solution_raises():
    with pytest.raises(fpsens.ConvergenceError, match="state"):
        fpsens.minimize(Bratu(), np.full(12, 2.6))


@pytest.mark.parametrize("method", [*MAIN, "gauss-newton"])
def test_bratu_ends_at_the_fold_with_a_design_that_can_be_solved(method):
    problem = Bratu(8)
    first = fpsens.solve(problem, np.full(8, 2.0))
    result = fpsens.minimize(problem, first.x, method=method)
    assert not result.success and result.status == 3 and "fold" in result.message
    again = fpsens.gradient(problem, result.x, tol=1e-6)
    assert again.value == pytest.approx(result.fun, rel=1e-6) and result.fun < first.y[0]
    assert again.plain_converges and again.rate > 0.99
    assert result.sweeps < 60_000


def test_a_minimum_on_another_branch_is_not_confirmed():
    class TwoBranches(Landscape):
        """Steady states at z = x and z = x + 4; below x = 1 the first state leads to the second."""

        def initial_state(self, x):
            return x + 4 * (x < 1)

        def residual(self, z, x):
            return super().residual(z - 4 * (z > x + 2), x)

    result = fpsens.minimize(TwoBranches([1.5], f=quadratic([[1]], 0.5)), bounds=(0.2, 2))
    assert not result.success and result.status == 5
    assert result.fun == pytest.approx(
        fpsens.solve(TwoBranches([0], f=quadratic([[1]], 0.5)), result.x).y[0]
    )


@pytest.mark.parametrize("method", MAIN)
def test_the_iteration_limit(method):
    problem = Landscape([-1.2, 1], f=ROSENBROCK)
    result = fpsens.minimize(problem, method=method, options={"maxiter": 3})
    assert (result.success, result.status, result.nit) == (False, 1, 3)
    assert result.fun == pytest.approx(result.history["value"].min(), rel=1e-3)
    with pytest.raises(fpsens.ConvergenceError, match="limit of 0") as caught:
        fpsens.minimize(problem, method=method, max_iter=0, strict=True)
    assert list(caught.value.result.x) == [-1.2, 1]


@pytest.mark.parametrize("method", MAIN)
def test_callbacks_in_scipys_forms(method):
    problem, designs, values = Landscape([-1.2, 1], f=ROSENBROCK), [], []

    def with_result(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 2:
            raise StopIteration

    result = fpsens.minimize(problem, method=method, callback=designs.append, max_iter=4)
    assert len(designs) == result.nit == 4 and designs[0].shape == (2,)
    stopped = fpsens.minimize(problem, method=method, callback=with_result)
    assert (stopped.success, stopped.status, stopped.nit) == (False, 99, 2)
    assert values == pytest.approx([ROSENBROCK[0](x) for x in designs[:2]], rel=1e-2)
    assert (
        fpsens.minimize(problem, method=method, callback=lambda x, state: state.nit == 3).nit == 3
    )


def test_an_error_in_a_callback_is_not_taken_for_the_solvers():
    def callback(x):
        raise fpsens.InputError("the user's own")

    with pytest.raises(fpsens.InputError, match="the user's own"):
        fpsens.minimize(Landscape([-1.2, 1], f=ROSENBROCK), method="one-shot", callback=callback)


def test_progress_goes_to_standard_error(capsys):
    fpsens.minimize(Landscape([1.0], f=quadratic([[1]], 3.0)), progress=True)
    printed = capsys.readouterr()
    assert "objective" in printed.err and not printed.out


@pytest.mark.parametrize("method", MAIN)
def test_an_interrupted_run_resumes(method, tmp_path):
    problem, path, seen = Landscape([-1.2, 1], f=ROSENBROCK), tmp_path / "run.npz", []

    def interrupt(x):
        seen.append(x)
        if len(seen) == 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fpsens.minimize(problem, method=method, checkpoint=path, callback=interrupt)
    result = fpsens.minimize(problem, method=method, checkpoint=path, callback=seen.append)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)
    assert result.nit == len(seen) == len(result.history["value"]) - 1
    assert result.sweeps == problem.calls
    again = fpsens.minimize(problem, method=method, checkpoint=path)
    assert again.success and again.nit == result.nit


def test_a_checkpoint_that_does_not_fit_is_refused_and_kept(tmp_path, monkeypatch):
    problem, path = Landscape([-1.2, 1], f=ROSENBROCK), tmp_path / "run.npz"
    fpsens.minimize(problem, checkpoint=path, max_iter=1)
    whole = path.read_bytes()
    for other in ({"x0": [0, 0]}, {"bounds": (-3, 3)}, {"weights": [2]}, {"data": [1]}):
        with pytest.raises(fpsens.InputError, match="another problem"):
            fpsens.minimize(problem, checkpoint=path, **other)
    assert path.read_bytes() == whole
    monkeypatch.setattr(storage, "VERSION", 0)
    with pytest.raises(fpsens.InputError, match="Upgrade"):
        fpsens.minimize(problem, checkpoint=path)
    path.write_bytes(whole[:200])
    with pytest.raises(fpsens.InputError, match="truncated"):
        fpsens.minimize(problem, checkpoint=path)
    with pytest.raises(fpsens.InputError, match="Cannot write"):
        fpsens.minimize(problem, checkpoint=tmp_path / "missing" / "run.npz")


def test_a_checkpoint_of_a_fit_to_other_data_is_refused(tmp_path):
    problem, path = Landscape([0.0], f=linear([1])), tmp_path / "run.npz"
    fpsens.minimize(problem, data=[1], checkpoint=path)
    with pytest.raises(fpsens.InputError, match="another problem"):
        fpsens.minimize(problem, data=[2], checkpoint=path)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "newton"}, "Choose from newton-cg"),
        ({"x0": [1, 2, 3, 4]}, "length 3"),
        ({"x0": [1, np.nan, 0]}, "finite"),
        ({"bounds": [(0, 1), (0, 1)]}, "each of the 3"),
        ({"bounds": (2, 1)}, "lower limit first"),
        ({"bounds": (np.nan, 1)}, "no value between"),
        ({"bounds": ("a", 1)}, "one number or 3"),
        ({"bounds": Bounds([0, 0], [1, 1])}, "one number or 3"),
        ({"bounds": 3}, "must hold a pair"),
        ({"bounds": {"speed": (0, 1)}}, "no design variable 'speed'"),
        ({"bounds": (0, 1), "method": "BFGS"}, "takes no bounds"),
        ({"fixed": [0, 1, 2]}, "nothing to optimise"),
        ({"fixed": "x0", "method": "gmres"}, "moves every design variable"),
        ({"constraints": {"lift": 1}}, "no response 'lift'"),
        ({"constraints": {"f": (1, 2, 3)}}, "not a constraint"),
        ({"constraints": "f"}, "not a constraint"),
        ({"constraints": {"type": "le", "fun": sum}}, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq", "fun": sum, "jac": lambda x: [1, 1]}}, "Jacobian"),
        ({"constraints": {"type": "eq", "fun": lambda x: np.nan}}, "NaN"),
        ({"constraints": LinearConstraint([[1, 1]], 0, 1)}, "matrix"),
        ({"constraints": {"f": 1}, "method": "newton-cg"}, "takes no constraints"),
        ({"conditions": {"x0": 1}}, "list of dictionaries"),
        ({"conditions": [{"x0": 1}, {"x1": 1}]}, "the same design variables"),
        ({"conditions": [{"x0": 1, "weight": -1}]}, "at least 0"),
        ({"data": [1, 2]}, "length 1"),
        ({"data": [[1], [2]]}, "a row for each"),
        ({"data": [1], "weights": [-1]}, "negative"),
        ({"tol": -1}, "at least 0"),
        ({"max_iter": 2.5}, "whole number"),
        ({"options": {"maxcor": 3}}, "maxiter, gtol and disp"),
        ({"options": {"maxcorr": 3}, "method": "L-BFGS-B"}, "maxcorr"),
        ({"options": 3}, "dictionary"),
        ({"modifier": np.eye(3)}, "are for 'defect-correction'"),
        ({"callback": 3}, "callback"),
        ({"executor": 2}, "executor"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(fpsens.InputError, match=words):
        fpsens.minimize(Landscape([1, 1, 1], f=quadratic(np.eye(3))), **arguments)
