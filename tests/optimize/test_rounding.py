"""Success does not hang on the last bits. `make rounding` tries far more than these."""

import numpy as np
import pytest

import fpsens
from fpsens.optimize.methods import scipy_methods
from support.landscapes import ROSENBROCK, Landscape
from support.rounding import CASES, failure, takes


@pytest.mark.parametrize("case", CASES)
def test_first_designs_that_differ_by_rounding(case):
    methods = [m for m in ("newton-cg", "one-shot", "l-bfgs-b", "slsqp") if takes(m, case)]
    seeds = np.random.default_rng(list(CASES).index(case)).integers(2, 1000, len(methods))
    assert [failure(m, case, s) for m, s in zip(methods, seeds, strict=True)] == [""] * len(methods)


@pytest.mark.parametrize("seed", [2, 4, 9])
@pytest.mark.parametrize("method", ["one-shot", "slsqp"])
@pytest.mark.parametrize("case", ["plane", "level conditions", "constrained conditions"])
def test_a_first_gradient_of_the_size_of_rounding(case, method, seed):
    assert failure(method, case, seed) == ""


def test_a_method_that_takes_no_steps_is_ended(monkeypatch):
    def idle(function, start, callback, **_):
        for _ in range(10 * scipy_methods._MOST_REJECTED):
            callback(start)
        pytest.fail("The method was left to go on for ever.")

    monkeypatch.setattr("scipy.optimize.minimize", idle)
    assert fpsens.minimize(Landscape([0, 0], f=ROSENBROCK), method="trust-constr").status == 2


def test_dogleg_says_what_it_cannot_do():
    result = fpsens.minimize(Landscape([0.5, 0.5], f=ROSENBROCK), method="dogleg")
    assert not result.success and "positive definite" in result.message
