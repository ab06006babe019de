from itertools import product

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpsens import InputError
from fpsens.problems.geometry import load_mesh
from fpsens.problems.geometry.mesh import signed_areas
from support.geometry import gmsh_bytes, plot3d_bytes, ring_grid, ring_mesh, su2_text

POINTS, CELLS, BOUNDARIES = RING = ring_mesh()
SU2 = su2_text(*RING)
GRID = ring_grid()[:, [*range(12), 0]]
FILES = {
    "text.su2": SU2.encode(),
    "text.x": plot3d_bytes([GRID]),
    "binary.x": plot3d_bytes([GRID], real="<f8"),
    **{
        f"{version}-{binary}.msh": gmsh_bytes(*RING, version, binary)
        for version, binary in product(("2.2", "4.1"), (False, True))
    },
}


@pytest.fixture
def load(tmp_path):
    def load(content, name="mesh", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_mesh(tmp_path / name, **options)

    return load


def assert_is_the_ring(mesh, scale=1.0):
    """Against the areas of the two regular 12-gons, which also fixes every orientation."""
    inner, outer = 3 * 0.5 * 0.1 * scale**2, 3 * 20.0**2 * scale**2
    areas = np.concatenate([signed_areas(mesh.points, c) for c in (mesh.triangles, mesh.quads)])
    assert len(mesh.points) == 48 and areas.min() > 0
    assert areas.sum() == pytest.approx(outer - inner)
    for edges, area in ((mesh.wall, -inner), (mesh.far, outer)):
        assert np.linalg.det(mesh.points[edges]).sum() / 2 == pytest.approx(area)
    assert mesh.chord == pytest.approx(scale)
    assert mesh.moment_center == pytest.approx([0.25 * scale, 0], abs=1e-7 * scale)


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_known_by_its_contents(load, name):
    assert_is_the_ring(load(FILES[name]))


@pytest.mark.parametrize("name", [n for n in FILES if n.startswith("text") or "False" in n])
def test_text_meshes_as_windows_saves_them(load, name):
    text = FILES[name].decode().replace("\n", "\r\n").replace("e-", "D-").replace(" ", "\t")
    for encoding in ("utf-8-sig", "utf-16"):
        assert_is_the_ring(load(text.encode(encoding)))


@pytest.mark.parametrize(("version", "binary"), list(product(("2.2", "4.0", "4.1"), (False, True))))
def test_gmsh_files_that_meshio_writes(tmp_path, version, binary):
    quads = [cell for cell in ring_mesh(outward=5)[1] if len(cell) == 4]
    mesh = meshio.Mesh(np.c_[POINTS, np.zeros(48)], [("quad", np.array(quads, dtype=np.int32))])
    meshio.gmsh.write(tmp_path / "ring.msh", mesh, fmt_version=version, binary=binary)
    assert_is_the_ring(load_mesh(tmp_path / "ring.msh"))


@pytest.mark.parametrize("real", [None, "<f8", ">f8", "<f4", ">f4"])
def test_plot3d_layouts(load, real):
    for counted, planar, blanks, records in product((True, False), repeat=4):
        assert_is_the_ring(load(plot3d_bytes([GRID], counted, planar, blanks, real, records)))


def test_plot3d_grids_in_any_direction_open_or_in_blocks(load):
    halves = [GRID[:, :7], GRID[:, 6:]]
    for blocks in ([GRID[::-1]], [GRID[:, ::-1]], [GRID.swapaxes(0, 1)], [GRID[:, :-1]], halves):
        assert_is_the_ring(load(plot3d_bytes(blocks)))


@given(st.lists(st.booleans(), min_size=len(CELLS), max_size=len(CELLS)))
def test_cells_and_edges_in_either_orientation(tmp_path_factory, flips):
    cells = [cell[::-1] if flip else cell for cell, flip in zip(CELLS, flips, strict=True)]
    edges = {
        name: [edge[::-1] if flip else edge for edge, flip in zip(pairs, flips, strict=False)]
        for name, pairs in BOUNDARIES.items()
    }
    path = tmp_path_factory.getbasetemp() / "flipped.su2"
    path.write_text(su2_text(POINTS, cells, edges))
    assert_is_the_ring(load_mesh(path))


def test_units_and_spare_nodes_are_noted(load):
    mesh = load(su2_text(np.vstack([250 * POINTS, [[5, 0]]]), CELLS, BOUNDARIES))
    assert_is_the_ring(mesh, scale=250)
    assert "Dropped 1 node" in mesh.notes[0] and "chord of 250" in mesh.notes[1]


def test_a_layout_with_one_reading_needs_no_names(load):
    numbered = load(gmsh_bytes(*RING, named=False))
    assert_is_the_ring(numbered)
    assert "'1' as a wall" in numbered.notes[0] and "'2' as far field" in numbered.notes[1]
    assert_is_the_ring(load(su2_text(POINTS, CELLS, {})))
    assert load(SU2).notes == ()


def test_unclear_boundaries_are_listed_until_the_user_says(load):
    outer = BOUNDARIES["farfield"]
    parts = {"blob": BOUNDARIES["airfoil"], "top": outer[:6], "bottom": outer[6:]}
    text = su2_text(POINTS, CELLS, parts)
    with pytest.raises(InputError, match=r"(?s)'blob': 12 edges.*'top': 6.*'bottom': 6.*--walls"):
        load(text)
    for options in (
        {"walls": "BLOB"},
        {"far_field": ["top", "bottom"]},
        {"far_field": "top,bottom"},
    ):
        assert_is_the_ring(load(text, **options))
    assert_is_the_ring(load(gmsh_bytes(POINTS, CELLS, parts), walls=1, far_field=[2, 3]))
    tunnel = load(text, walls=["blob", "bottom"])
    assert (len(tunnel.wall), tunnel.chord) == (18, 1) and "outer boundary" in tunnel.notes[-1]


@pytest.mark.parametrize(
    ("ring", "options", "message"),
    [
        (ring_mesh(("a", "b"), radius=2.0), {}, "not clear whether 'b'"),
        (ring_mesh(("airfoil", "symmetry")), {}, "not clear"),
        (ring_mesh(("farfield", "airfoil")), {}, "named like far field"),
        (ring_mesh(("airfoil", "tunnel_wall")), {}, "named like a wall"),
        (RING, {"walls": "wing"}, "no boundary 'wing'"),
        (RING, {"walls": "airfoil", "far_field": "airfoil"}, "both"),
        (RING, {"walls": ["airfoil", "farfield"]}, "no far field"),
        (RING, {"walls": "farfield", "far_field": "airfoil"}, "inside its walls"),
        (RING, {"cells": 64}, "Leave cells out"),
    ],
)
def test_contradictions_are_refused(load, ring, options, message):
    with pytest.raises(InputError, match=message):
        load(su2_text(*ring), **options)


def moved(node, to):
    points = POINTS.copy()
    points[node] = to
    return su2_text(points, CELLS, BOUNDARIES)


BENT = FILES["2.2-False.msh"].replace(b"10 1.0 0.0 0\n", b"10 1.0 0.0 0.5\n")
OPEN_CUT = [[48 if n == 12 and 13 in cell else n for n in cell] for cell in CELLS]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SU2.replace("NDIME= 2", "NDIME= 3"), "3D"),
        (BENT, "3D"),
        (FILES["2.2-False.msh"].replace(b"\n28 2 2", b"\n28 4 2"), "3D"),
        ("1\n13 4 2\n" + "0.5 0.1 0.2\n" * 104, "3D"),
        (FILES["2.2-False.msh"].replace(b"\n28 2 2", b"\n28 9 2"), "order 1"),
        (FILES["4.1-False.msh"].replace(b"4.1 0", b"5.0 0"), "format is not"),
        (moved(12, (15, 0)), "inverted"),
        (moved(24, (30, 0)), "inverted"),
        (moved(12, (np.nan, 0)), "line 65"),
        (su2_text(POINTS, [*CELLS, CELLS[0]], BOUNDARIES), "overlaps"),
        (su2_text(POINTS, CELLS[:12] + CELLS[13:], BOUNDARIES), "hole"),
        (su2_text(POINTS, [[0, 1, 99], *CELLS], BOUNDARIES), "node 99"),
        (su2_text(POINTS[[*range(48), 12]], OPEN_CUT, BOUNDARIES), "seam|touches"),
        (SU2.replace("NELEM= 48", "NELEM= 47"), "line 51"),
        (SU2.replace("NELEM= 48", "NELEM= 49"), "line 52"),
        (SU2.replace("NPOIN= 48", "NPOIN= 99999999999"), "limit is 20,000,000"),
        (FILES["2.2-False.msh"].replace(b"$Nodes\n48", b"$Nodes\n99999999999"), "limit"),
        ("1\n100000 100000\n0.5 0.1\n", "limit"),
    ],
    ids=lambda value: value if len(value) < 20 and "\n" not in value else "",
)
def test_a_faulty_mesh_is_refused_with_its_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("kept", [0.2, 0.5, 0.8, 0.97])
def test_a_truncated_mesh_is_refused(load, name, kept):
    with pytest.raises(InputError, match="truncated"):
        load(FILES[name][: int(kept * len(FILES[name]))], name)


@settings(max_examples=300)
@given(st.sampled_from(list(FILES)), st.floats(0, 0.999), st.sampled_from(b"019-. \nx\x00\xff"))
def test_a_damaged_mesh_gives_a_mesh_or_an_input_error(tmp_path_factory, name, where, byte):
    data = bytearray(FILES[name])
    data[int(where * len(data))] = byte
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(data)
    try:
        assert np.isfinite(load_mesh(path).points).all()
    except InputError as error:
        assert name in str(error)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('(0 "a remark")\n(2 2)\n(10 (0 1 4 0 2))\n', "a Fluent mesh"),
        (b'(1 "binary")\n(3010 (1 1 4 1 2)(\0\0\1', "a Fluent mesh"),
        (b"\x89HDF\r\n\x1a\n\0\0", "CGNS"),
        ("# vtk DataFile Version 2.0\nwing\nASCII\n", "a VTK file"),
        ("4 2 4\n0 0 1\n", "not a Gmsh file"),
    ],
)
def test_another_format_is_named(load, content, message):
    with pytest.raises(InputError, match=message) as caught:
        load(content, "wing.msh")
    assert "msh41" not in str(caught.value)


def test_repeat_counts_stand_for_no_more_than_a_header_announces(load):
    with pytest.raises(InputError, match=r"99999999\*1"):
        load("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n99999999*1\n$EndNodes\n")
    with pytest.raises(InputError, match=r"99999999\*1"):
        load("1\n3 3\n99999999*1 99999999*1\n")


@pytest.mark.parametrize("names", [[], "farfield", "nothing"])
def test_forces_on_must_name_walls(load, names):
    with pytest.raises(InputError, match="Its boundaries are"):
        load(SU2, forces_on=names)
