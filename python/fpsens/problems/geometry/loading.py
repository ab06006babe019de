"""From whatever describes an airfoil to a mesh."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import as_array, as_count
from ...errors import InputError
from ...files.tables import NPY_MARK, parse_npy
from ...files.text import decode_if_text, not_text, read_bytes
from . import plot3d
from .assembly import MeshFile, assemble, refuse
from .boundaries import Names, Roles
from .coordinates import read_section, section_from_array
from .formats import refuse_other_formats
from .gmsh import is_binary_gmsh, read_gmsh
from .mesh import Mesh
from .naca import naca
from .ogrid import o_grid
from .section import Section
from .su2 import read_su2

DEFAULT_CELLS = 112
FEWEST_CELLS, MOST_CELLS = 16, 4096
_MOST_BYTES = 2**31
_LONG_FOR_A_SECTION = 20_000
_SOURCES = (
    "Give a NACA 4-digit or 5-digit name such as naca2412, a file or array of coordinates, or a "
    "mesh file"
)


def load_mesh(
    source: Any,
    *,
    cells: int | None = None,
    walls: Names = None,
    far_field: Names = None,
    forces_on: Names = None,
) -> Mesh:
    """The mesh in a file, or an O-grid with ``cells`` cells around a section.

    A section is a NACA name, a file of coordinates or an array of them.
    ``walls``, ``far_field`` and ``forces_on`` name the boundaries of a mesh file.
    """
    roles = Roles(walls, far_field, forces_on)
    count = as_count(DEFAULT_CELLS if cells is None else cells, "cells", FEWEST_CELLS, MOST_CELLS)
    found = source if isinstance(source, Mesh) else _read(source)
    if isinstance(found, Section):
        if any(names is not None for names in roles):
            raise InputError(
                f"walls, far_field and forces_on name the boundaries of a mesh file, but "
                f"{found.name} is a section. Leave them out."
            )
        return o_grid(found, count)
    if cells is not None:
        raise InputError(
            "cells sets the size of the grid made around a section, but this is a mesh already. "
            "Leave cells out."
        )
    if isinstance(found, Mesh):
        if forces_on is not None:
            raise InputError("A Mesh has no names for forces_on. Give its file instead.")
        return found
    return assemble(found, Path(source).name, roles)


def _read(source: Any) -> Section | MeshFile:
    if not isinstance(source, str | os.PathLike):
        if np.isscalar(source) or source is None:
            raise InputError(f"{_SOURCES}, not {source!r:.60}.")
        return section_from_array(as_array(source, "The section's coordinates"), "the array")
    name = os.fspath(source)
    if not os.path.isfile(name) and isinstance(source, str):
        if match := re.fullmatch(r"(?:naca[ _-]?)?([0-9]{4,5})", name.strip(), re.I):
            return naca(match[1])
        if not os.path.exists(name) and not Path(name).suffix:
            raise InputError(f"There is no file or section {name!r:.200}. {_SOURCES}.")
    return _read_file(Path(name))


def _read_file(path: Path) -> Section | MeshFile:
    """The contents decide the format; the suffix only chooses among error messages."""
    data, name, suffix = read_bytes(path, _MOST_BYTES), path.name, path.suffix.lower()
    refuse_other_formats(data, name)
    if data.startswith(NPY_MARK):
        return section_from_array(parse_npy(data, name), name)
    if is_binary_gmsh(data):
        return read_gmsh(data, name)
    text = decode_if_text(data)
    if text is None:
        if found := plot3d.read_plot3d_binary(data, name):
            return found
        if suffix in (*plot3d.SUFFIXES, ".xy", ".xyz"):
            refuse(name, "no Plot3D layout fits its length, so it is truncated or damaged")
        raise not_text(name)
    if "$MeshFormat" in text or suffix == ".msh":
        return read_gmsh(text.encode(), name)
    if suffix == ".su2" or re.search(r"^[ \t]*(NDIME|NPOIN|NELEM)[ \t]*=", text[:65536], re.M):
        return read_su2(text, name)
    if not plot3d.has_plot3d_header(text):
        return read_section(text, name)
    # Counts of points, or a title made of numbers, look like the sizes of a grid.
    try:
        return plot3d.read_plot3d_text(text, name)
    except InputError as not_a_grid:
        try:
            return read_section(text, name)
        except InputError:
            one_block = re.match(r"\s*1[ \t]*\n", text)
            if one_block or suffix in plot3d.SUFFIXES or len(text) > _LONG_FOR_A_SECTION:
                raise not_a_grid from None
            raise
