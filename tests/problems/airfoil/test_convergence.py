"""From the free stream and from a neighbour, with and without acceleration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fpsens
from fpsens.problems import Airfoil
from fpsens.problems.airfoil import multigrid
from fpsens.problems.geometry import load_mesh
from support.airfoil import split


def assert_both_ways_agree(wing, x, most=400):
    fast, plain = (
        fpsens.solve(wing, x, tol=1e-7, accelerate=accelerate, max_iter=most)
        for accelerate in (True, False)
    )
    assert abs(fast.y - plain.y).max() <= 6e-7 * abs(fast.y).max()


@pytest.mark.parametrize("source", ["naca0012", "naca4421", "naca6409"])
def test_the_corners_of_the_envelope(source):
    wing = Airfoil(source, cells=64)
    for mach in (0.3, 0.85, 1.2):
        for alpha in (-4, 4):
            assert_both_ways_agree(wing, [alpha, mach])


@settings(max_examples=15)
@given(st.integers(0, 4), st.integers(8, 20), st.floats(-4, 4), st.floats(0.3, 0.85))
def test_inside_the_envelope(camber, thickness, alpha, mach):
    assert_both_ways_agree(Airfoil(f"naca{camber}4{thickness:02}", cells=48), [alpha, mach])


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("meshes/mesh_NACA0012_inv.su2", [4, 0.85]),
        ("meshes/mesh_RAE2822_turb.su2", [4, 0.85]),
        ("meshes/naca0012luo.msh", [-4, 0.3]),
        ("meshes/naca0012luo.msh", [4, 1.2]),
        ("airfoils/nasasc2-0714.dat", [2, 0.75]),
        ("airfoils/e231.dat", [-4, 0.75]),
        ("airfoils/e337.dat", [-4, 0.5]),
    ],
)
def test_other_peoples_meshes_and_sections(outside_data, name, x):
    assert_both_ways_agree(Airfoil(outside_data / name), x, most=600)


def test_the_plain_iteration_converges_to_rounding():
    wing = Airfoil(cells=64)
    r = fpsens.solve(wing, tol=0, max_iter=200, accelerate=False, strict=False)
    w = wing.residual(r.state, r.x).reshape(-1, 4)
    assert (abs(w).max(axis=1) / wing._at(r.x).outline).max() < 2e-15
    assert fpsens.gradient(wing, weights="drag", tol=1e-12).y == pytest.approx(r.y, abs=1e-12)


def test_p_is_strong_at_once_at_a_converged_state():
    wing = Airfoil(cells=64)
    z, x = fpsens.solve(wing).state, wing.x0
    cold = wing.initial_state(x)
    assert not wing.preconditioner(cold, x, wing.residual(cold, x), None).settled
    p, frozen = wing.preconditioner(z, x, wing.residual(z, x), None), wing.linearize(z, x)
    error = first = np.random.default_rng(0).standard_normal(len(z))
    for _ in range(40):
        error = error - p.apply(frozen.apply(error))
    assert p.settled and np.linalg.norm(error) < 1e-4 * np.linalg.norm(first)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("change", [[1, 0, 0, 0], [-1, 0.03, 0, 0], [0, 0, 0.01, -0.01]])
def test_a_warm_start_finds_the_cold_answer(change, accelerate):
    wing = Airfoil(cells=64, bumps=2)
    x, near = wing.x0 + change, fpsens.solve(wing)
    warm = fpsens.solve(wing, x, start=near, accelerate=accelerate, max_iter=300)
    assert warm.y == pytest.approx(fpsens.solve(wing, x).y, abs=3e-8)


def test_p_stiffens_where_the_iteration_would_cycle(monkeypatch):
    wing, x = Airfoil(cells=32), [2, 0.5]
    expected = fpsens.solve(wing, x).y
    monkeypatch.setattr(multigrid, "_SMOOTH_GAIN", 3.0)  # too little for the shortest waves
    assert fpsens.solve(wing, x, accelerate=False).y == pytest.approx(expected, abs=1e-7)


def test_unstable_factors_are_made_again(monkeypatch):
    wing, verdicts = Airfoil(split(load_mesh("naca0012", cells=160))), []
    judge = multigrid._System.is_stable
    monkeypatch.setattr(
        multigrid._System, "is_stable", lambda s: verdicts.append(judge(s)) or verdicts[-1]
    )
    assert fpsens.solve(wing, tol=1e-5, accelerate=False).iterations < 60 and False in verdicts


def test_a_flow_without_a_steady_state_is_an_error():
    with pytest.raises(fpsens.ConvergenceError):
        fpsens.solve(Airfoil("naca0004", cells=24), [60, 3], max_iter=200)
