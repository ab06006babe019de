"""What the airfoil says about the worth of its numbers, against independent ones."""

import subprocess
import sys

import numpy as np
import pytest

import fpsens
from fpsens.problems import Airfoil
from fpsens.problems.airfoil import other_meshes
from fpsens.problems.airfoil.startup import Multigrid
from fpsens.problems.geometry import load_mesh
from support.airfoil import split, su2_file


def test_only_second_derivatives_with_a_shock_have_a_note():
    wing = Airfoil(cells=40)
    for call, mach, noted in (
        (fpsens.hessian, 0.8, True),
        (fpsens.gradient, 0.8, False),
        (fpsens.hessian, 0.5, False),
    ):
        assert ("shock" in " ".join(call(wing, [1, mach], "lift", tol=1e-3).notes)) == noted


def test_with_smooth_shocks_a_quadratic_model_beats_a_linear_one():
    wing, h = Airfoil(cells=80, smooth_shocks=True), 0.01
    r = fpsens.tensor(wing, [1.25, 0.79], tol=1e-3)
    assert r.y[:2] == pytest.approx(fpsens.solve(Airfoil(cells=80), r.x, tol=1e-3).y[:2], rel=0.03)
    for step in (-h, h):
        miss = fpsens.solve(wing, [1.25, 0.79 + step], start=r, tol=1e-5).y - r.y
        miss -= step * r.jacobian[:, 1]
        assert (abs(miss - step**2 / 2 * r.tensor[:, 1, 1]) < 0.6 * abs(miss)).all()


# The limits are from O-grids of 224 and 448 cells, by Richardson's extrapolation.
@pytest.mark.parametrize(
    ("triangles", "x", "limit"),
    [
        (False, [2, 0.5], [0.59465, 0.00013, -0.06780]),
        (True, [1.25, 0.8], [0.3489, 0.02247, -0.03747]),
    ],
)
def test_the_mesh_error_is_near_the_distance_to_the_limit(tmp_path, triangles, x, limit):
    mesh = load_mesh("naca0012" if triangles else "naca2412", cells=48)
    wing = Airfoil(su2_file(tmp_path / "wing.su2", split(mesh) if triangles else mesh))
    r = fpsens.solve(wing, x, tol=1e-4)
    errors = wing.mesh_error(r)
    ratios = [*errors.values()] / abs(r.y - limit)
    assert list(errors) == ["lift", "drag", "moment"] and (abs(np.log(ratios)) < np.log(3)).all()


def test_steps_that_diverge_on_another_mesh_give_their_calmest_flow(monkeypatch):
    wing, sound = Airfoil("naca2412", cells=32), Multigrid.apply
    r = fpsens.solve(wing, [2, 0.5], tol=1e-3)
    # P overshoots like this on the slivers of a viscous mesh that has been cut.
    monkeypatch.setattr(Multigrid, "apply", lambda self, w: 30 * sound(self, w))
    z = other_meshes._relaxed(wing._flow, r.state, r.x, 0, 10)
    assert wing.response(z, r.x) == pytest.approx(r.y, abs=1e-5)


def test_a_flow_that_does_not_settle_ends_soon_with_its_cause():
    with pytest.raises(fpsens.ConvergenceError, match=r"does not settle.*separation") as caught:
        fpsens.solve(wing := Airfoil("naca4412", cells=64), [-6, 0.6])
    assert caught.value.result.iterations < 500
    with pytest.raises(fpsens.InputError, match="not converged"):
        wing.mesh_error(caught.value.result)


_CAPPED = """
import resource, sys
import fpsens
from fpsens.problems import Airfoil
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
large, repeats = sys.argv[1:]
for source, cells in ((large, None), (repeats, None), ("naca0012", 4096)):
    try:
        Airfoil(source, cells)
    except fpsens.InputError as error:
        print("GB of memory" in str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_what_would_exceed_a_cap_on_memory_is_refused(tmp_path):
    with (large := tmp_path / "large.dat").open("wb") as file:
        file.truncate(1500 * 2**20)
    (repeats := tmp_path / "grid.x").write_text("1\n4000 4000\n32000000*1.5\n")
    command = [sys.executable, "-c", _CAPPED, large, repeats]
    assert subprocess.check_output(command, text=True).split() == ["True"] * 3
