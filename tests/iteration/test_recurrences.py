"""The papers' iteration to the letter, its history, and the shapes of what is returned."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsens
from fpsens.iteration import run
from fpsens.problems import Bratu
from support.contraction import Contraction, random_contraction, with_eigenvalues

LETTER = {"schedule": "piggyback", "accelerate": False}


def updates(count, **options):
    return {"tol": 0, "max_iter": count, "strict": False, **options}


def test_table_4_step_by_step():
    p = random_contraction(1, slowest=0.95)
    x, dx, ybar = p.x0, np.array([1.0, -2, 0.5]), np.array([0.3, 1.0])
    result = fpsens.hessian_vector(p, x, dx, ybar, **updates(25, **LETTER))
    z, dz, wbar, dwbar = np.zeros((4, len(p.A)))
    for k in range(26):
        w, dw = p.residual(z, x), p.residual_tangent(z, x, dz, dx)
        zbar, xbar = p.adjoint(z, x, wbar, ybar)
        dzbar, dxbar = p.second_adjoint(z, x, wbar, ybar, dz, dx, dwbar)
        value, dy = ybar @ p.response(z, x), p.response_tangent(z, x, dz, dx)
        entry = dict(state=w, tangent=dw, adjoint=zbar, second_adjoint=dzbar)
        entry = {name: np.linalg.norm(residual) for name, residual in entry.items()}
        entry |= dict(value=value, corrected=value + wbar @ w)
        assert {name: column[k] for name, column in result.history.items()} == pytest.approx(entry)
        corrected_tangent = ybar @ dy + wbar @ dw + dwbar @ w
        z, dz, wbar, dwbar = z - w, dz - dw, wbar - zbar, dwbar - dzbar
    assert (result.iterations, result.converged) == (25, False)
    assert result.gradient == pytest.approx(xbar, rel=1e-12)
    assert result.hessian_vector == pytest.approx(dxbar, rel=1e-12)
    assert result.corrected_tangent == pytest.approx(corrected_tangent, rel=1e-12)


@given(seed=st.integers(0, 1000), k=st.integers(1, 30))
def test_proposition_3_the_corrected_estimate_is_twice_as_far_along(seed, k):
    problem = Contraction(with_eigenvalues([0.97, 0.8 + 0.4j, -0.9, 0.1], seed), seed, m=1)
    problem.E[:] = 0
    history = fpsens.gradient(problem, **updates(2 * k, **LETTER)).history
    assert history["corrected"][k] == pytest.approx(history["value"][2 * k], rel=1e-12, abs=1e-12)


def test_corollary_2_corrected_derivatives_have_about_the_square_of_the_error():
    problem = random_contraction(4, slowest=0.9)
    exact = problem.exact(problem.x0)[1]
    options = updates(140, **LETTER)
    calls = {
        "jacobian": (lambda **o: fpsens.jacobian(problem, **o), exact),
        "gradient": (lambda **o: fpsens.gradient(problem, None, "y1", **o), exact[1]),
        "tangent": (lambda **o: fpsens.tangent(problem, None, [0, 1, 0], **o), exact[:, 1]),
    }
    for name, (call, truth) in calls.items():
        plain, corrected = (
            np.abs(getattr(call(corrected=flag, **options), name) - truth).max()
            for flag in (False, True)
        )
        assert 1e-9 < plain < 1e-3
        assert corrected < 1e-3 * plain


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("schedule", ["auto", "piggyback", "two-phase"])
@pytest.mark.parametrize("count", [0, 1, 7, 60, 700])
def test_tol_zero_makes_exactly_max_iter_updates(count, schedule, accelerate):
    problem, seen = random_contraction(2, slowest=0.7), []
    options = updates(count, schedule=schedule, accelerate=accelerate)
    result = fpsens.gradient(problem, None, "y0", callback=lambda r: seen.append(r), **options)
    assert result.iterations == count
    assert [r.iterations for r in seen] == list(range(1, count + 1))
    assert {len(column) for column in result.history.values()} == {count + 1}
    exact = problem.exact(problem.x0)[1][0]
    assert np.abs(result.gradient - exact).max() <= 3 * result.error["gradient"] + 1e-13


def test_two_phase_leaves_the_adjoint_alone_until_the_state_has_converged():
    problem = random_contraction(2, slowest=0.9)
    history = fpsens.gradient(problem, None, "y0", schedule="two-phase", accelerate=False).history
    first = np.flatnonzero(np.isfinite(history["adjoint"]))[0]
    assert history["state"][first] < 1e-8 * history["state"][0]


@pytest.mark.parametrize("accelerate", [True, False])
def test_auto_needs_hardly_more_sweeps_than_the_better_schedule(accelerate):
    problem = random_contraction(6, slowest=0.98)
    sweeps = {
        schedule: fpsens.hessian_vector(
            problem, None, [1, 0, 0], "y0", schedule=schedule, accelerate=accelerate
        ).sweeps
        for schedule in ("auto", "piggyback", "two-phase")
    }
    assert sweeps["auto"] <= 1.15 * min(sweeps.values())


def test_memory_grows_by_the_history_alone():
    problem = random_contraction(0, slowest=0.999, pairs=100)

    def peak(count):
        tracemalloc.start()
        fpsens.gradient(problem, None, "y0", **updates(count, **LETTER))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(2000) - peak(100) < 2000 * 100 < 2000 * problem.A[0].nbytes / 10


def test_a_large_run_leaves_only_its_result_in_memory(monkeypatch):
    monkeypatch.setattr(run, "_LARGE_STATE", 4000)
    fpsens.solve(problem := Bratu(64), tol=1e-4)  # imports what it needs
    gc.disable()
    tracemalloc.start()
    try:
        result = fpsens.solve(problem, tol=1e-4)
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < 10 * result.state.nbytes < peak / 2


@pytest.mark.parametrize("accelerate", [True, False])
def test_several_directions_and_weights_share_one_state_iteration(accelerate):
    problem = random_contraction(8, slowest=0.8, n=3, m=2)
    y, jacobian, tensor = problem.exact(problem.x0)
    directions = np.array([[1, 0, 2], [0, -1, 1e-6]])
    options = {"tol": 1e-10, "accelerate": accelerate}
    result = fpsens.tangent(problem, None, directions, **options)
    assert result.tangent == pytest.approx(directions @ jacobian.T, rel=1e-8)
    result = fpsens.gradient(problem, None, ["y1", "y0"], **options)
    assert result.gradient == pytest.approx(jacobian[::-1], rel=1e-8)
    assert result.corrected == pytest.approx(y[::-1], rel=1e-9)
    result = fpsens.hessian_vector(problem, None, directions, "y1", **options)
    assert result.hessian_vector == pytest.approx(directions @ tensor[1], rel=1e-7)
    result = fpsens.tensor(problem, **options)
    assert result.tensor == pytest.approx(tensor, rel=1e-7)
    assert result.jacobian == pytest.approx(jacobian, rel=1e-8)
    assert "second_adjoint" not in result.history


@pytest.mark.parametrize(("n", "m", "used"), [(1, 4, "tangent"), (4, 1, "adjoint")])
def test_the_jacobian_takes_the_fewer_solves(n, m, used):
    problem = random_contraction(9, n=n, m=m)
    result = fpsens.jacobian(problem)
    assert set(result.history) == {"state", used}
    assert result.jacobian == pytest.approx(problem.exact(problem.x0)[1], rel=1e-6)


def test_the_hessian_by_second_adjoints_is_symmetric_before_symmetrising():
    problem = random_contraction(3, slowest=0.9)
    result = fpsens.hessian(problem, None, "y0", **LETTER)
    assert 0 < result.asymmetry < 1e-8
    assert np.array_equal(result.hessian, result.hessian.T)
    assert fpsens.hessian(problem, None, "y0", **updates(10, **LETTER)).asymmetry > 1e-4
