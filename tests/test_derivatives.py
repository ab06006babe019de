"""Arguments, options and the functions around a run."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import fpsens
from support.contraction import random_contraction
from support.steps import exponential

PROBLEM = random_contraction(0, slowest=0.9, pairs=5)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"x": [1, 2]}, "length 3"),
        ({"x": [[1, 2, 3]]}, "length 3"),
        ({"x": [1, np.nan, 2]}, "entry 1 is nan"),
        ({"x": "abc"}, "real numbers"),
        ({"x": [1j, 0, 0]}, "real numbers"),
        ({"x": [1, [2, 3], 4]}, "real numbers"),
        ({"weights": None}, "2 responses"),
        ({"weights": "lift"}, "Choose from y0, y1"),
        ({"weights": [1, 2, 3]}, "length 2"),
        ({"tol": -1}, "tol must be"),
        ({"tol": np.nan}, "tol must be finite"),
        ({"tol": None}, "tol must be"),
        ({"max_iter": 2.5}, "whole number"),
        ({"schedule": "fast"}, "'two-phase'"),
        ({"accelerate": "no"}, "True or False"),
        ({"start": np.zeros(3)}, "earlier Result"),
        ({"callback": 3}, "function"),
        ({"executor": 4}, "executor"),
        ({"checkpoint": 1}, "path"),
        ({"tolerance": 1e-3}, "no option 'tolerance'"),
    ],
)
def test_bad_input_is_named(keywords, words):
    with pytest.raises(fpsens.InputError, match=words) as caught:
        fpsens.gradient(PROBLEM, **{"weights": "y0", **keywords})
    assert isinstance(caught.value, ValueError)


def test_something_else_than_a_problem_is_refused():
    with pytest.raises(fpsens.InputError, match="Expected a problem"):
        fpsens.solve("naca0012", [1, 2])


def test_a_problem_with_a_residual_of_the_wrong_length_is_refused():
    problem = copy.copy(PROBLEM)
    problem.residual = lambda z, x: z[1:]
    with pytest.raises(fpsens.InputError, match="residual has shape"):
        fpsens.solve(problem)


def test_integers_lists_and_strided_arrays_are_accepted_and_left_unchanged():
    strided = np.asfortranarray([[0.0, 1, 0], [9, 9, 9]])[0]
    strided.flags.writeable = False
    expected = fpsens.hessian_vector(PROBLEM, [0, 1, 0], (0, 1, 0), [1, 0])
    result = fpsens.hessian_vector(PROBLEM, strided, strided, np.array([1, 0], dtype=np.int8))
    assert np.array_equal(result.hessian_vector, expected.hessian_vector)


def test_running_out_of_iterations_raises_with_the_result_so_far():
    with pytest.raises(fpsens.ConvergenceError, match=r"limit of 5 iterations.*state") as caught:
        fpsens.gradient(PROBLEM, None, "y0", max_iter=5)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.result.iterations, error.result.converged) == (5, False)
    assert "NOT CONVERGED" in repr(error.result)


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_callback_can_stop_the_run_which_then_does_not_pass_for_converged(accelerate):
    def stop(result):
        if result.iterations == 3:
            raise StopIteration

    options = {"callback": stop, "strict": False, "accelerate": accelerate}
    result = fpsens.gradient(PROBLEM, None, "y0", **options)
    assert (result.iterations, result.converged) == (3, False)


def test_progress_goes_to_standard_error(capsys):
    fpsens.solve(PROBLEM, progress=True)
    shown = capsys.readouterr()
    assert not shown.out
    assert "iteration" in shown.err


@given(order=st.lists(st.tuples(st.sampled_from("fjh"), st.integers(0, 5)), min_size=1, max_size=6))
def test_the_reduced_function_answers_in_any_call_order(order):
    function = fpsens.ReducedFunction(PROBLEM, "y1", tol=1e-10)
    for call, point in order:
        x = PROBLEM.x0 + 0.1 * point
        y, jacobian, tensor = PROBLEM.exact(x)
        if call == "f":
            assert function.fun(x) == pytest.approx(y[1], rel=1e-9)
        elif call == "j":
            function.jac(x)[:] = 0
            assert function.jac(x) == pytest.approx(jacobian[1], rel=1e-7)
        else:
            assert function.hessp(x, [1, 2, 3]) == pytest.approx(tensor[1] @ [1, 2, 3], rel=1e-7)


def test_the_reduced_function_caches_and_survives_a_failed_design():
    function = fpsens.ReducedFunction(exponential(0.3))
    slope, sweeps = function.jac([0.3]), function.sweeps
    function.fun([0.3])
    assert function.sweeps == sweeps
    with pytest.raises(fpsens.ConvergenceError):
        function.fun([0.5])
    assert (function.fun([0.300001]) - function.fun([0.299999])) / 2e-6 == pytest.approx(
        slope, 1e-3
    )


def test_a_lenient_reduced_function_warns_instead_of_raising():
    with pytest.warns(RuntimeWarning, match="limit of 3 iterations"):
        fpsens.ReducedFunction(PROBLEM, "y0", max_iter=3, strict=False).jac(PROBLEM.x0)


@pytest.mark.parametrize("method", ["trust-ncg", "trust-exact", "BFGS"])
def test_scipy_finds_a_minimum_through_the_reduced_function(method):
    problem = random_contraction(1, slowest=0.9, m=1)
    problem.E = np.abs(problem.E)
    f = fpsens.ReducedFunction(problem, tol=1e-11)
    second = {"trust-ncg": {"hessp": f.hessp}, "trust-exact": {"hess": f.hess}}.get(method, {})
    found = minimize(f.fun, problem.x0, jac=f.jac, method=method, tol=1e-7, **second)
    assert np.abs(problem.exact(found.x)[1]).max() < 1e-5
