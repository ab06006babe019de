"""Converged flows against other codes and against what must hold exactly."""

from dataclasses import replace

import numpy as np
import pytest

import fpsens
from fpsens.problems import Airfoil
from fpsens.problems.geometry import load_mesh
from support.airfoil import mixed_wing, split

# d(lift, drag) / d(alpha in radians, mach) at 1 degree and Mach 0.8: Griewank and Faure, Table 5.
TABLE_5 = [[16.14, 2.04], [1.02, 0.513]]


def test_forces_and_derivatives_are_su2s_on_its_mesh(outside_data):
    wing = Airfoil(outside_data / "meshes" / "mesh_NACA0012_inv.su2")
    r = fpsens.jacobian(wing, [1.25, 0.8], tol=1e-5)
    assert r.y[:2] == pytest.approx([0.328486, 0.021481], rel=0.02)
    assert r.y[2] == pytest.approx(-0.034115, rel=0.05)
    assert [r.jacobian[0, 0], *r.jacobian[1]] == pytest.approx([0.2387, 0.01817, 0.491], rel=0.1)
    r = fpsens.jacobian(wing, [1, 0.8], tol=1e-5, start=r)
    np.testing.assert_allclose(r.jacobian[:2] * [180 / np.pi, 1], TABLE_5, rtol=0.15)


def test_the_default_grid_gives_the_derivatives_of_griewank_and_faure():
    r = fpsens.jacobian(Airfoil(), [1, 0.8], tol=1e-5)
    np.testing.assert_allclose(r.jacobian[:2] * [180 / np.pi, 1], TABLE_5, rtol=0.15)


def extended_naca0012(cells):
    """The section of Vassberg and Jameson: the classic polynomial up to its root."""
    length = 1.0089304
    root = np.sqrt(length) * np.cos(np.linspace(0, np.pi, 401))
    x = root**2
    y = 0.6 * (0.2969 * abs(root) + x * (-0.126 + x * (-0.3516 + x * (0.2843 - 0.1015 * x))))
    y[[0, -1]] = 0
    mesh = load_mesh(np.column_stack([x, np.sign(root) * y]) / length, cells=cells)
    return Airfoil(replace(mesh, chord=1 / length))


def test_refinement_reaches_the_values_of_vassberg_and_jameson():
    wings = [extended_naca0012(cells) for cells in (64, 128, 256)]
    lift, drag, _ = np.transpose([fpsens.solve(wing, [1.25, 0.5], tol=1e-6).y for wing in wings])
    assert lift[-1] == pytest.approx(0.180, abs=0.001)
    assert 0 < 3 * drag[2] < drag[1] < drag[0] / 3 and drag[2] < 3e-5
    lift, drag, _ = fpsens.solve(wings[-1], [1.25, 0.8], tol=1e-5).y
    assert 0.348 <= lift <= 0.356 and 0.0225 <= drag <= 0.0227


def test_triangles_and_quads_approach_each_other():
    def gap(mesh):
        one, other = (fpsens.solve(Airfoil(m), [2, 0.5], tol=1e-5).y for m in (mesh, split(mesh)))
        return abs(one - other).max() / one[0]

    coarse, fine = (gap(load_mesh("naca2412", cells=cells)) for cells in (64, 160))
    assert fine < coarse / 2 and fine < 0.015


@pytest.mark.parametrize("mach", [0.3, 0.8, 1.2])
def test_a_symmetric_section_gives_symmetric_forces(mach):
    wing = Airfoil(cells=48)
    level, up, down = (fpsens.solve(wing, [alpha, mach], tol=1e-11).y for alpha in (0, 2, -2))
    assert abs(level[[0, 2]]).max() < 1e-12
    assert up == pytest.approx(down * [-1, 1, -1], abs=1e-10)


def test_units_position_and_numbering_do_not_matter():
    mesh = mixed_wing().mesh
    order = np.random.default_rng(0).permutation(len(mesh.points))
    rank = np.argsort(order).astype(np.int32)
    other = replace(
        mesh,
        points=1000 * mesh.points[order] + [300, -70],
        chord=1000.0,
        moment_center=1000 * mesh.moment_center + [300, -70],
        **{name: rank[getattr(mesh, name)] for name in ("triangles", "quads", "wall", "far")},
    )
    wings, x = (mixed_wing(), Airfoil(other, bumps=4)), [2, 0.7, 0.002, 0, 0, -0.001]
    results = [fpsens.gradient(wing, x, [1, 5, -2], tol=1e-10) for wing in wings]
    assert results[1].y == pytest.approx(results[0].y, rel=1e-8)
    assert results[1].gradient == pytest.approx(results[0].gradient, rel=1e-8)
    fields, sensitivities = zip(
        *((w.fields(r), w.surface_sensitivity(r)) for w, r in zip(wings, results, strict=True)),
        strict=True,
    )
    np.testing.assert_allclose(fields[1]["mach"], fields[0]["mach"][order], atol=1e-8)
    np.testing.assert_allclose(sensitivities[1], sensitivities[0], rtol=1e-6)


def test_the_fields_obey_the_physics_and_add_up_to_the_forces():
    wing, mach, alpha = Airfoil("naca2412", cells=160), 0.5, np.radians(2)
    r = fpsens.solve(wing, [2, mach])
    fields, wall = wing.fields(r), wing.surface(r)
    far = np.unique(wing.mesh.far)
    assert abs(fields["velocity"][far] - [np.cos(alpha), np.sin(alpha)]).max() < 1e-3
    assert abs(fields["density"][far] - 1).max() < 1e-3 and "adjoint" not in fields
    stagnation = ((1 + 0.2 * mach**2) ** 3.5 - 1) / (0.7 * mach**2)
    assert wall["pressure_coefficient"].max() == pytest.approx(stagnation, rel=0.05)
    assert wall["x"][0] == wall["x"].max() and wall["y"][40] > 0 > wall["y"][120]
    up = wall["normal_y"] * np.cos(alpha) - wall["normal_x"] * np.sin(alpha)
    assert -(wall["pressure_coefficient"] * up) @ wall["length"] == pytest.approx(r.y[0], rel=0.01)
