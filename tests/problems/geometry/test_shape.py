import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpsens import InputError
from fpsens.problems.geometry import Shape, load_mesh
from support.geometry import ring_mesh, su2_text

MESH = load_mesh("naca2412", cells=128)


@given(st.integers(0, 41), st.integers(0, 100))
def test_pull_is_the_transpose_of_push(count, seed):
    shape, random = Shape(MESH, count), np.random.default_rng(seed)
    b, bar = random.normal(size=count), random.normal(size=MESH.points.shape)
    assert len(set(shape.names)) == count
    assert np.vdot(shape.push(b), bar) == pytest.approx(shape.pull(bar) @ b, rel=1e-11)
    assert np.array_equal(shape.points(b), MESH.points + shape.push(b))
    assert not shape.push(b)[MESH.far].any()


def test_a_variable_is_the_outward_height_of_a_bump_on_one_surface():
    shape = Shape(MESH, 7)
    flat = shape.section(np.zeros(7))
    for name, peak, b in zip(shape.names, shape.peaks, np.eye(7), strict=True):
        rise = (shape.section(0.01 * b) - flat)[:, 1] * (1 if "upper" in name else -1)
        assert rise.min() == 0 and rise.max() == pytest.approx(0.01, rel=0.01)
        assert flat[rise.argmax(), 0] == pytest.approx(peak, abs=0.02)
        assert (rise.argmax() < 64) == ("upper" in name)


@pytest.mark.parametrize("count", [4, 20, 100])
def test_the_variables_stay_independent(count):
    shape = Shape(load_mesh("naca0012", cells=256), count)
    assert (
        np.linalg.cond(shape.thickness_gradient(None, np.linspace(0, 1, 400))[:, : count // 2]) < 30
    )


def test_area_and_thickness_of_the_formula():
    shape = Shape(load_mesh("naca0012", cells=512), 0)
    integral = 1.2 * (0.2969 * 2 / 3 - 0.126 / 2 - 0.3516 / 3 + 0.2843 / 4 - 0.1036 / 5)
    assert shape.area([]) == pytest.approx(integral, rel=1e-4)
    assert shape.thickness([]) == pytest.approx(0.12, rel=3e-4)


def test_derivatives_of_area_and_thickness_against_differences():
    shape, b = Shape(MESH, 9), np.linspace(-0.003, 0.005, 9)
    at = [0.1, 0.5, 0.93]
    for function, gradient in (
        (shape.area, shape.area_gradient()),
        (shape.thickness, shape.thickness_gradient(b)),
        (lambda b: shape.thickness(b, at), shape.thickness_gradient(b, at)),
    ):
        differences = [(function(b + h) - function(b - h)) / 2e-7 for h in 1e-7 * np.eye(9)]
        np.testing.assert_allclose(gradient, np.transpose(differences), atol=1e-8)


def test_large_changes_keep_the_mesh_valid_until_the_surfaces_cross():
    shape = Shape(MESH, 20)
    shape.check(np.repeat([0.05, -0.04], 10) * np.sin(np.pi * shape.peaks))
    with pytest.raises(InputError, match="surfaces cross"):
        shape.check(-0.2 * np.eye(20)[5])
    with pytest.raises(InputError, match="inverted cell"):
        shape.check(np.eye(20)[5])


def test_an_imported_mesh_in_its_own_units(tmp_path):
    points, *rest = ring_mesh(around=64, outward=20, radius=1.0)
    (tmp_path / "ring.su2").write_text(su2_text(200 * points + [30, 7], *rest))
    mesh = load_mesh(tmp_path / "ring.su2")
    shape, b = Shape(mesh, 2), np.array([0.02, 0.0])
    shape.check(b)
    assert not shape.push(b)[mesh.far].any()
    assert shape.area(0 * b) == pytest.approx(np.pi * 0.05, rel=2e-3)
    assert shape.thickness(b, shape.peaks[0]) - shape.thickness(0 * b, shape.peaks[0]) == (
        pytest.approx(0.02, rel=0.01)
    )


def test_thin_wall_cells_survive(outside_data):
    shape = Shape(load_mesh(outside_data / "meshes/mesh_RAE2822_turb.su2"), 20)
    b = np.random.default_rng(1).uniform(-0.004, 0.02, 20)
    shape.check(b)
    assert shape.area(b) > shape.area(0 * b)


def test_the_written_section_meshes_to_the_same_shape(tmp_path):
    shape, b = Shape(MESH, 20), 0.004 * np.sin(np.arange(20))
    shape.write(tmp_path / "new.dat", b, title="12 34\nnext")
    assert (tmp_path / "new.dat").read_text().startswith("Section 12 34 next\n")
    again = Shape(load_mesh(tmp_path / "new.dat", cells=512), 0)
    at = np.linspace(0.05, 0.95, 19)
    np.testing.assert_allclose(again.thickness([], at), shape.thickness(b, at), atol=3e-4)
    assert again.area([]) == pytest.approx(shape.area(b), rel=1e-3)
    assert again.mesh.notes == ()


def test_it_pickles_and_checks_its_arguments():
    shape = pickle.loads(pickle.dumps(Shape(MESH, 3)))
    assert np.array_equal(shape.points([0.01, 0, 0]), Shape(MESH, 3).points([0.01, 0, 0]))
    for call in (
        lambda: Shape(MESH, -1),
        lambda: shape.area([0]),
        lambda: shape.thickness([0] * 3, 2),
    ):
        with pytest.raises(InputError):
            call()
