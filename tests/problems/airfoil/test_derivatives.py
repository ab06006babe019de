"""Total derivatives of converged flows, and what the problem refuses."""

import numpy as np
import pytest

import fpsens
from fpsens.derivatives import trial
from fpsens.problems import Airfoil
from support.airfoil import mixed_wing

X = np.array([1.25, 0.75, 0.002, -0.001, 0.001, 0.003])


def test_gradients_and_hessians_match_differences_and_each_other():
    wing, options = mixed_wing(), {"weights": [0.1, 1, -0.3], "tol": 1e-11}
    r = fpsens.hessian(wing, X, **options)
    assert r.asymmetry < 1e-9
    for i, h in enumerate([1e-4, 1e-6, 1e-6, 1e-6, 1e-6, 1e-6]):
        step = h * np.eye(len(X))[i]
        ahead, behind = (fpsens.gradient(wing, X + s, start=r, **options) for s in (step, -step))
        assert (ahead.value - behind.value) / (2 * h) == pytest.approx(r.gradient[i], rel=1e-5)
        column = (ahead.gradient - behind.gradient) / (2 * h)
        assert abs(column - r.hessian[i]).max() < 1e-5 * abs(r.hessian[i]).max()
    direction = np.arange(1.0, 7.0)
    tangent = fpsens.tangent(wing, X, direction, tol=1e-11).tangent
    assert tangent @ options["weights"] == pytest.approx(r.gradient @ direction, rel=1e-9)
    product = fpsens.hessian_vector(wing, X, direction, **options).hessian_vector
    assert product == pytest.approx(r.hessian @ direction, rel=1e-7)


def test_the_users_own_check_passes():
    assert fpsens.check(mixed_wing(), X).passed


def test_the_corrected_drag_converges_about_twice_as_fast():
    wing, papers = Airfoil(), {"schedule": "piggyback", "accelerate": False}
    r = fpsens.gradient(wing, weights="drag", tol=0, max_iter=70, strict=False, **papers)

    def steps_from_1e5_to_1e12(estimates):
        error = abs(estimates - r.value)
        return np.flatnonzero(error > 1e-12)[-1] - np.flatnonzero(error > 1e-5)[-1]

    plain, corrected = (steps_from_1e5_to_1e12(r.history[k]) for k in ("value", "corrected"))
    assert 1.6 < plain / corrected < 2.8


def test_bumps_give_what_the_moved_section_gives_when_meshed_afresh():
    wing, x = Airfoil(cells=96, bumps=4), np.array([2, 0.5, 0.004, 0.006, -0.003, 0.002])
    before, after = fpsens.solve(wing, x * [1, 1, 0, 0, 0, 0]).y, fpsens.solve(wing, x).y
    afresh = fpsens.solve(Airfoil(wing.shape.section(x[2:]), cells=96), x[:2]).y
    assert abs(afresh - after).max() < 0.05 * abs(after - before).max()


def test_the_surface_sensitivity_adds_up_to_the_gradient():
    wing = Airfoil("naca2412", cells=64, bumps=6)
    r = fpsens.gradient(wing, [1, 0.7, *[0] * 6], ["lift", "drag"])
    wall, sensitivity = wing.surface(r), wing.surface_sensitivity(r)
    rises = np.array([wing.shape.section(b)[:-1, 1] - wall["y"] for b in np.eye(6)])
    sums = sensitivity @ (rises * wall["normal_y"] * wall["length"]).T
    for found, expected in zip(sums, r.gradient[:, 2:], strict=True):
        assert abs(found - expected).max() < 0.03 * abs(expected).max()
    assert wing.fields(r)["adjoint"].shape == (2, len(wing.mesh.points), 4)


def test_the_metrics_stay_out_of_the_loop(monkeypatch):
    wing, calls = Airfoil(cells=32, bumps=20), []
    for name in ("faces", "pull"):
        method = getattr(wing._grid, name)
        monkeypatch.setattr(wing._grid, name, lambda *a, m=method: calls.append(m) or m(*a))
    r = trial(wing, wing.x0, np.array([0.0, 1, 0]), np.ones(22))
    assert len(calls) <= 18 < r.sweeps / 5  # a few for each round of refinement
    # The tests at the solution move the mesh, for a few points on either side.
    in_the_run = len(calls)
    fpsens.hessian_vector(wing, None, np.ones(22), "drag")
    assert len(calls) - 2 * in_the_run <= 24


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ([1, -0.8, 0, 0, 0, 0], "Mach number must be positive"),
        ([1, 0, 0, 0, 0, 0], "Mach number must be positive"),
        ([0.8, 125, 0, 0, 0, 0], "alpha in degrees, mach"),
        ([400, 0.8, 0, 0, 0, 0], "angle of attack"),
        ([np.nan, 0.8, 0, 0, 0, 0], "finite"),
        ([1, 0.8], "length 6"),
        ([1, 0.8, -0.5, 0, 0, 0], "inverted"),
        ([1, 0.8, 3, 0, 0, 0], "inverted"),
    ],
)
def test_a_bad_design_is_refused(x, words):
    with pytest.raises(fpsens.InputError, match=words):
        fpsens.solve(mixed_wing(), x)


def test_wrong_lengths_never_reach_the_kernels():
    wing = mixed_wing()
    z, short = wing.initial_state(X), np.ones(8)
    p = wing.preconditioner(z, X, wing.residual(z, X), None)
    for call in (
        lambda: wing.residual(short, X),
        lambda: wing.response(z, X[:2]),
        lambda: wing.residual_tangent(z, X, short, X),
        lambda: wing.response_tangent(z, X, short, X),
        lambda: wing.adjoint(z, X, short, np.ones(3)),
        lambda: wing.adjoint(z, X, z, np.ones(2)),
        lambda: wing.second_adjoint(z, X, z, np.ones(3), z, X, short),
        lambda: wing.preconditioner(z, X, short, None),
        lambda: p.apply(short),
        lambda: p.apply_transpose(short),
        lambda: p.damping(z, short),
    ):
        with pytest.raises(ValueError, match=r"length|dimension"):
            call()


def test_fields_need_a_fitting_result():
    wing, other = Airfoil(cells=16), Airfoil("naca2412", cells=16)
    r = fpsens.solve(wing)
    for call, words in (
        (lambda: other.fields(r), "not of"),
        (lambda: wing.surface(r.state), "Expected"),
        (lambda: wing.surface_sensitivity(r), "needs an adjoint"),
    ):
        with pytest.raises(fpsens.InputError, match=words):
            call()
