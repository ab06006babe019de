"""An airfoil's fields for ParaView and its kin, and its surface data for a spreadsheet."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

from .._extras import require
from ..errors import InputError
from ..files.atomic import replacing
from ..problems import Airfoil
from ..result import Result
from .subjects import EQUATIONS, as_airfoil, as_result, value_names


def write_vtk(path: str | os.PathLike[str], result: Result, problem: Airfoil) -> None:
    """Write the flow and any adjoint at the nodes, as XML (.vtu) or legacy (.vtk) VTK."""
    kind, meshio = vtk_format(path), require("meshio", "mesh")
    mesh, points = as_airfoil(problem)._mesh_of(as_result(result))
    fields = problem.fields(result)
    in_space = ((0, 0), (0, 1))  # VTK's points and vectors have three components
    fields["velocity"] = np.pad(fields["velocity"], in_space)
    if "adjoint" in fields:
        adjoints = fields.pop("adjoint").reshape(-1, len(mesh.points), 4)
        for name, adjoint in zip(value_names(result), adjoints, strict=True):
            for equation, values in zip(EQUATIONS, adjoint.T, strict=True):
                fields[_identifier(f"adjoint {name} {equation}")] = values
    cells = [
        block for block in (("triangle", mesh.triangles), ("quad", mesh.quads)) if len(block[1])
    ]
    grid = meshio.Mesh(np.pad(points, in_space), cells, fields)
    with replacing(path) as file, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "fields")
        meshio.write(draft, grid, file_format=kind)
        with draft.open("rb") as written:
            shutil.copyfileobj(written, file)


def vtk_format(path: str | os.PathLike[str]) -> str:
    kind = {".vtu": "vtu", ".vtk": "vtk42"}.get(Path(path).suffix.lower())
    if kind is None:
        raise InputError(f"Cannot tell which VTK format {path} is to have. End it in .vtu or .vtk.")
    return kind


def write_csv(path: str | os.PathLike[str], result: Result, problem: Airfoil) -> None:
    """Write a row for each node of the wall, with the sensitivity if the result has an adjoint."""
    columns = as_airfoil(problem).surface(as_result(result))
    if result.adjoint is not None:
        rows = np.atleast_2d(problem.surface_sensitivity(result))
        for name, row in zip(value_names(result), rows, strict=True):
            columns[f"sensitivity {name}"] = row
    lines = [",".join(map(_identifier, columns))]
    lines += [",".join(map(repr, row)) for row in np.column_stack([*columns.values()]).tolist()]
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def _identifier(name: str) -> str:
    """Letters, digits and underscores, which no spreadsheet takes for a formula."""
    return "".join(c if c.isascii() and c.isalnum() else "_" for c in name)
