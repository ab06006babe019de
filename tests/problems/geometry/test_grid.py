import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpsens import InputError
from fpsens.problems.geometry import load_mesh, ogrid
from fpsens.problems.geometry.mesh import inverted_cells, signed_areas
from fpsens.problems.geometry.refinement import refined
from support.airfoil import split


def rings(mesh):
    return (mesh.points @ [1, 1j]).reshape(-1, len(mesh.wall))


def joukowski(center, angles):
    circle = center + (1 - center) * np.exp(1j * angles)
    return circle + 1 / circle


@pytest.mark.parametrize("center", [-0.1, -0.08 + 0.1j, -0.03 + 0.2j])
def test_wall_nodes_of_a_cusped_section_are_those_of_its_exact_map(center, monkeypatch):
    monkeypatch.setattr(ogrid, "_PULL", 0.0)  # which would close up the grid at the thinnest nose
    fine = joukowski(center, np.linspace(0, 2 * np.pi, 100_001))
    table = fine[::500]
    nodes = rings(load_mesh(np.c_[table.real, table.imag], cells=48))[0]
    exact = joukowski(center, 2 * np.pi * np.arange(48) / 48)
    assert abs(nodes - (exact - fine.real.min()) / np.ptp(fine.real)).max() < 2e-5


@given(st.integers(0, 9), st.integers(2, 7), st.integers(2, 30), st.integers(16, 200))
def test_every_naca_grid_fills_the_space_between_its_boundaries(camber, crest, thickness, cells):
    mesh = load_mesh(f"naca{camber}{crest}{thickness:02}", cells=cells)
    areas = signed_areas(mesh.points, mesh.quads)
    bounded = np.linalg.det(mesh.points[np.vstack([mesh.wall, mesh.far])]).sum() / 2
    assert len(mesh.wall) == cells and areas.min() > 0
    assert areas.sum() == pytest.approx(bounded, rel=1e-12)
    assert abs(rings(mesh)[-1]).min() > 140


@pytest.mark.parametrize("name", ["naca0012", "NACA 6409", "naca-2430"])
def test_cells_are_orthogonal_and_square_at_the_wall(name):
    z = rings(load_mesh(name, cells=128))
    outward = (z[1:] - z[:-1] + np.roll(z[1:] - z[:-1], -1, axis=1))[:, 1:-1]
    along = np.roll(z, -1, axis=1) - z
    ratio = (along[1:] + along[:-1])[:, 1:-1] / outward
    assert abs(np.degrees(np.angle(ratio)) - 90).max() < 1
    assert abs(abs(ratio[0]) - 1).max() < 0.03


def test_a_finer_grid_contains_the_coarser():
    coarse, fine = (rings(load_mesh("naca4412", cells=cells)) for cells in (32, 128))
    np.testing.assert_allclose(fine[::4, ::4], coarse, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("cells", [32, 45])
def test_a_symmetric_section_has_an_exactly_symmetric_grid(cells):
    z = rings(load_mesh("naca0012", cells=cells))
    assert np.array_equal(z[:, 1:], z[:, :0:-1].conj()) and not z[:, 0].imag.any()


@pytest.mark.parametrize(
    "half", [lambda x: 0.1 * x * (1 - x), lambda x: 0.05 - abs(0.1 * x - 0.05)]
)
def test_sharp_noses_and_corners_stay_sharp(half):
    x = abs(np.linspace(-1, 1, 41))
    z = rings(load_mesh(np.c_[x, np.sign(20 - np.arange(41)) * half(x)], cells=128))[0]
    assert abs(abs(z.imag) - half(z.real)).max() < 1e-4


def test_a_round_tail_is_made_sharp_and_says_so():
    angle = np.linspace(0, 2 * np.pi, 101)
    mesh = load_mesh(np.c_[0.5 + 0.5 * np.cos(angle), 0.05 * np.sin(angle)], cells=64)
    assert "trailing edge" in mesh.notes[-1]


@pytest.mark.parametrize("cells", [0, 15, 10**9, 32.5, "many", True])
def test_cells_is_checked(cells):
    with pytest.raises(InputError, match="cells must be a whole number from 16 to 4096"):
        load_mesh("naca0012", cells=cells)


def test_only_a_thin_nose_under_much_camber_gets_smaller_cells(monkeypatch):
    names = "naca9306", "naca0006", "naca9312"
    drawn = [rings(load_mesh(name, cells=64))[0] for name in names]
    monkeypatch.setattr(ogrid, "_MUCH_CAMBER", np.inf)
    plain = [rings(load_mesh(name, cells=64))[0] for name in names]
    np.testing.assert_array_equal(drawn[1:], plain[1:])
    new, old = (abs(np.diff(wall[0])) for wall in (drawn, plain))
    assert new[20:44].min() < 0.5 * old[20:44].min() and new[0] == pytest.approx(old[0], rel=0.2)


@pytest.mark.parametrize("cells", [32, 45])
def test_a_coarsened_grid_interpolates_back(cells):
    mesh = load_mesh("naca2412", cells=cells)
    coarse, interpolation = ogrid.coarsened(mesh)
    back = interpolation @ coarse.points
    assert (abs(back - mesh.points).max(axis=1) < 1e-12).sum() >= len(coarse.points)
    assert abs(back - mesh.points)[:cells].max() < 0.02 and len(coarse.wall) == (cells + 1) // 2
    assert ogrid.coarsened(split(mesh, 5)) is None


def test_refinement_puts_new_wall_nodes_on_the_section_even_over_thin_cells():
    mesh = load_mesh("naca0012", cells=48)
    points = mesh.points.copy()
    points[48:96] = points[:48] + 1e-4 * (points[48:96] - points[:48])
    mixed = split(mesh, 3)
    fine, interpolation = refined(mixed, points)
    assert not len(inverted_cells(fine.points, fine.triangles, fine.quads))
    assert (len(fine.triangles), len(fine.quads)) == (
        4 * len(mixed.triangles),
        4 * len(mixed.quads),
    )

    def off_the_section(nodes):
        x, y = nodes[np.unique(fine.wall)].T
        half = 0.6 * (0.2969 * abs(x) ** 0.5 + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x))
        return abs(abs(y) - half).mean()

    assert off_the_section(fine.points) < 0.15 * off_the_section(interpolation @ points)
