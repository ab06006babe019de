"""The peers must solve the same problems as we do, or their figures mean nothing."""

import importlib

import numpy as np
import pytest

import fpsens
from fpsens.problems import Airfoil, Bratu


@pytest.mark.parametrize("sums", ["scatter", "gather"])
def test_the_euler_residual_in_jax_is_ours(sums):
    jax = pytest.importorskip("jax")
    euler = importlib.import_module("peers.euler")
    wing, x = Airfoil("naca2412", cells=32), np.array([3.0, 0.7])
    with jax.enable_x64(True):
        residual = euler.residual_of(wing, sums)
        assert euler.mismatch(wing, residual, wing.initial_state(x), x) < 1e-11


def test_the_direct_bratu_answer_is_ours():
    result = fpsens.gradient(Bratu(10), np.full(10, 2.0), tol=1e-11)
    exact = importlib.import_module("peers.bratu").exact(10)
    assert exact.error(result.value, result.gradient) < 1e-10
    assert exact.error(result.value, np.nan * result.gradient) == np.inf


@pytest.mark.parametrize(
    ("name", "alpha", "note"),
    [
        ("naca2412", 6, ""),
        ("naca9306", -0.5, ""),
        ("naca9302", 0, "separates"),
        ("naca4402", 4, "total pressure"),
    ],
)
def test_the_lift_is_a_panel_methods_or_has_a_note(name, alpha, note):
    panel_lift = importlib.import_module("peers.panel").panel_lift
    r = fpsens.solve(Airfoil(name, cells=80), [alpha, 0.3], tol=1e-3)
    right = r.y[0] == pytest.approx(panel_lift(name, alpha) / np.sqrt(1 - 0.3**2), rel=0.03)
    assert (right, bool(r.notes)) == (not note, bool(note)) and note in " ".join(r.notes)
