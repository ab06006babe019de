"""Fixed lift, smooth shocks, the walls that count, and the references of the forces."""

import pickle

import numpy as np
import pytest

import fpsens
from fpsens import report
from fpsens.problems import Airfoil
from fpsens.problems.airfoil import other_meshes
from fpsens.problems.geometry import load_mesh
from support.airfoil import mixed_wing, su2_file

BUMPS = [0.002, -0.001]


def test_every_derivative_routine_passes_the_check_with_every_option():
    options = {"fixed_lift": True, "smooth_shocks": True, "chord": 2, "moment_center": (0.5, 0.1)}
    wing = pickle.loads(pickle.dumps(Airfoil(mixed_wing().mesh, bumps=2, **options)))
    assert fpsens.check(wing, [0.3, 0.78, *BUMPS]).passed


def test_fixed_lift_is_the_inverse_function_to_second_order():
    free, fixed = (Airfoil("naca2412", 32, 2, fixed_lift=held) for held in (False, True))
    given = fpsens.tensor(free, [1.5, 0.7, *BUMPS])
    found = fpsens.tensor(fixed, [given.y[0], 0.7, *BUMPS])
    assert (found.design_names[0], found.response_names) == ("lift", ("alpha", "drag", "moment"))
    assert found.y == pytest.approx([1.5, *given.y[1:]], rel=1e-7)
    # The chain rule through the map from (alpha, ...) to (lift, ...).
    change = np.vstack([given.jacobian[0], np.eye(4)[1:]])
    first = np.vstack([np.eye(4)[0], given.jacobian[1:]])
    np.testing.assert_allclose(found.jacobian @ change, first, atol=1e-6)
    second = change.T @ found.tensor @ change + found.jacobian[:, :1, None] * given.tensor[0]
    np.testing.assert_allclose(second, [np.zeros((4, 4)), *given.tensor[1:]], atol=1e-3)

    drag = fpsens.gradient(fixed, found.x, "drag", start=found, accelerate=False)
    same = fpsens.gradient(free, given.x, [-found.jacobian[1, 0], 1, 0], start=given)
    sensitivities = fixed.surface_sensitivity(drag), free.surface_sensitivity(same)
    np.testing.assert_allclose(*sensitivities, atol=1e-5)
    assert "1.5" in report.plot_pressure({"": fixed.surface(drag)}).axes[0].get_title("left")
    with pytest.raises(fpsens.InputError, match="not of"):
        free.fields(found)


def test_references_scale_and_move_the_forces():
    alpha, arm = np.radians(3), np.array([0.4, 0.1])
    lift, drag, moment = fpsens.solve(Airfoil(cells=24), [3, 0.5]).y
    other = Airfoil(cells=24, chord=2, moment_center=np.array([0.25, 0]) + arm)
    up = lift * np.cos(alpha) + drag * np.sin(alpha)
    back = drag * np.cos(alpha) - lift * np.sin(alpha)
    expected = [lift / 2, drag / 2, (moment + arm @ [up, -back]) / 4]
    assert fpsens.solve(other, [3, 0.5]).y == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"chord": -1}, {"moment_center": 0.25}, {"forces_on": "wing"}, {"fixed_lift": "yes"}],
)
def test_a_bad_option_is_refused(options):
    with pytest.raises(fpsens.InputError, match=next(iter(options))):
        Airfoil(cells=16, **options)


def test_the_forces_of_walls_add_up_and_a_tunnels_are_left_out(tmp_path):
    mesh = load_mesh("naca2412", cells=24)
    parts = {
        "airfoil": mesh.wall,
        "roof_wall": mesh.far[5:7],
        "far": np.delete(mesh.far, [5, 6], 0),
    }
    path = su2_file(tmp_path / "tunnel.su2", mesh, parts)
    body, roof, both = (
        fpsens.jacobian(Airfoil(path, forces_on=names), [1, 0.5], tol=1e-7)
        for names in (["airfoil"], "roof_wall", ["airfoil", "roof_wall"])
    )
    np.testing.assert_allclose(body.jacobian + roof.jacobian, both.jacobian, rtol=1e-4)
    default = Airfoil(path, walls=["airfoil", "roof_wall"])
    assert fpsens.solve(default, body.x).y == pytest.approx(body.y, rel=1e-5)
    assert abs(roof.y[0]) > 0.01 and "forces_on" in default.notes[-1]

    assert "not the section" in body.notes[-1] and not fpsens.solve(default, [0, 0.5]).notes
    drag = fpsens.gradient(default, body.x, "drag", start=body, tol=1e-3)
    figures = (
        report.plot_pressure({"": default.surface(drag)}),
        report.plot_sensitivity(drag, default),
    )
    for figure in figures:  # the roof is 150 chords away
        assert np.nanmax(abs(figure.axes[0].lines[0].get_xdata())) < 1.01


def test_su2s_offset_is_added_to_alpha(tmp_path):
    mesh = load_mesh("naca0012", cells=24)
    wing = Airfoil(su2_file(tmp_path / "wing.su2", mesh, heading="AOA_OFFSET= 2.0\n"))
    expected = fpsens.solve(Airfoil(mesh), [3, 0.5]).y
    assert fpsens.solve(wing, [1, 0.5]).y == pytest.approx(expected) and "OFFSET" in wing.notes[0]


@pytest.mark.parametrize("fixed_lift", [False, True])
def test_a_start_from_a_coarser_grid_changes_no_answer(monkeypatch, fixed_lift):
    cold = fpsens.solve(Airfoil(cells=48, bumps=2, fixed_lift=fixed_lift))
    monkeypatch.setattr(other_meshes, "_LEAST_TO_COARSEN", 500)
    wing = Airfoil(cells=48, bumps=2, fixed_lift=fixed_lift)
    first, uniform = wing.initial_state(wing.x0), wing._equations.initial_state(wing.x0)
    assert np.linalg.norm(first - cold.state) < 0.6 * np.linalg.norm(uniform - cold.state)
    assert fpsens.solve(wing).y == pytest.approx(cold.y, rel=1e-7)
