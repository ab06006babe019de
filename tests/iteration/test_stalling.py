"""What a problem may add to a run: notes on a solution, and the cause of a stall."""

import numpy as np
import pytest

import fpsens
from support.landscapes import ROSENBROCK, Landscape


class Talkative(Landscape):
    def notes_at(self, z, x, order):
        return [f"order {order} at {z[0]:.1f}"]


class Rootless(Landscape):
    """F = 2 + sin(z) has no zero."""

    stall_limit = 40

    def residual(self, z, x):
        return 2 + np.sin(z)

    def residual_tangent(self, z, x, dz, dx):
        return np.cos(z) * dz

    def cause_of_stall(self, z, x):
        return "It has no root."


def test_notes_know_the_solution_and_the_order():
    problem = Talkative([-1.2, 1], f=ROSENBROCK)
    for order, call in enumerate((fpsens.solve, fpsens.gradient, fpsens.hessian)):
        assert call(problem).notes == (f"order {order} at -1.2",)


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_stall_ends_the_run_with_its_cause(accelerate):
    problem = Rootless([1, 1], f=ROSENBROCK)
    with pytest.raises(fpsens.ConvergenceError, match=r"does not settle.*no root") as caught:
        fpsens.solve(problem, accelerate=accelerate)
    assert caught.value.result.iterations < 100
    capped = fpsens.solve(problem, accelerate=accelerate, max_iter=38, strict=False)
    assert "no root" in capped.message and "Raise max_iter" not in capped.message
    assert "no root" not in fpsens.solve(problem, max_iter=3, strict=False).message


def test_running_out_of_memory_is_a_clear_error():
    problem = Landscape([1, 1], lambda x, w: np.empty(2**59), f=ROSENBROCK)
    with pytest.raises(fpsens.InputError, match="more memory"):
        fpsens.solve(problem)
