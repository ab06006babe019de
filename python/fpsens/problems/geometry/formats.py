"""Name the mesh formats that are not read, so that a refusal gives advice that fits."""

from __future__ import annotations

import re

from .assembly import refuse

_CONVERT = "Export or convert it to SU2, Gmsh or Plot3D format"
# What the start of such a file holds.
_SIGNS = {
    "a Fluent mesh": rb"(?m)\A\s*\([0-9]+\s(?s:.*)^\s*\((?:2\s+[23]\s*\)|[23]?0?10\s*\()",
    "a CGNS or other HDF5 file": rb"\A(?:\x89HDF\r\n|.{4}ADF Database)",
    "a Gambit neutral file": rb"\*\* GAMBIT NEUTRAL FILE",
    "a VTK file": rb"\A# vtk DataFile|<VTKFile",
    "an OpenFOAM file": rb"(?m)^FoamFile\s*\{",
    "a Nastran file": rb"(?m)^BEGIN BULK",
    "an STL surface": rb"\A\s*solid[^\n]*\n\s*facet normal",
    "a Medit mesh": rb"\A\s*MeshVersionFormatted",
}


def refuse_other_formats(data: bytes, source: str) -> None:
    for kind, sign in _SIGNS.items():
        if re.search(sign, data[:4096]):
            refuse(source, f"it is {kind}, which fpsens does not read", _CONVERT)
