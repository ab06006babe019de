"""What the airfoil's numbers are worth.

The mesh error is compared with the distance to a limit, extrapolated at second order from grids of
224 and 448 cells; for SU2's mesh, from that mesh with every cell cut in 4 and in 16. Triangles are
an O-grid's quads cut in two. The quadratic model is that of lift, drag and moment of a NACA 0012 at
1.25 degrees on the default grid, for Mach steps of 0.01 to either side of 0.72, 0.73, ..., 0.84. It
wins if it is nearer to the solver's own value than the linear model is. Thin sections are NACA
sections of 2 to 6% thickness and 4 to 9% camber at Mach 0.3 and -2 to 4 degrees, against a panel
method with Prandtl and Glauert's factor. The 30P30N is the coarsest mesh of su2code/VandV, if
``FPSENS_TEST_DATA`` names a folder with ``meshes/2D_L1_coarse_r1.su2``. These are counts and
ratios; times are processor time.
"""

from __future__ import annotations

import os
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from airfoil import su2_mesh
from figures import Figure
from peers.panel import panel_lift

import fpsens
from fpsens.problem import Array
from fpsens.problems import Airfoil
from fpsens.problems.geometry import Mesh, load_mesh
from fpsens.problems.geometry.refinement import refined

_STEP = 0.01


def measure(quick: bool) -> list[Figure]:
    cells = 32 if quick else 112
    return [*_mesh_errors(cells), *_shocks(cells), _thin_sections(cells), *_unsettled(cells)]


def _forces(mesh: Mesh, x: list[float]) -> Array:
    return fpsens.solve(Airfoil(mesh), x, tol=1e-5).y


def _mesh_errors(cells: int) -> list[Figure]:
    figures = []
    for name, x in (("naca0012", [1.25, 0.8]), ("naca2412", [2, 0.5])):
        grid, *finer = (load_mesh(name, cells=k * cells) for k in (1, 2, 4))
        halves = np.vstack([grid.quads[:, :3], grid.quads[:, [0, 2, 3]]])
        meshes = {
            f"{cells} cells": grid,
            f"{cells // 2} cells": load_mesh(name, cells=cells // 2),
            "triangles": replace(grid, triangles=halves, quads=grid.quads[:0]),
        }
        figures += _ratios(f"{grid.name} at Mach {x[1]}", meshes, finer, x)
    if cells > 32 and (path := su2_mesh()):
        finer = [load_mesh(path)]
        for _ in range(2):
            finer.append(refined(finer[-1], finer[-1].points)[0])
        figures += _ratios("Mach 0.8", {"SU2's mesh": finer[0]}, finer[1:], [1.25, 0.8])
    return figures


def _ratios(case: str, meshes: dict[str, Mesh], finer: list[Mesh], x: list[float]) -> list[Figure]:
    fine, finest = (_forces(mesh, x) for mesh in finer)
    figures = []
    for kind, mesh in meshes.items():
        result = fpsens.solve(wing := Airfoil(mesh), x, tol=1e-5)
        begin = time.process_time()
        errors = np.array([*wing.mesh_error(result).values()])
        seconds = time.process_time() - begin
        lift, drag, moment = errors / abs(finest + (finest - fine) / 3 - result.y)
        measured = f"lift {lift:.2f}, drag {drag:.2f}, moment {moment:.2f}; {seconds:.1f} s"
        figures.append(Figure(f"Mesh error over the true one, {case}, {kind}", measured))
    return figures


def _shocks(cells: int) -> list[Figure]:
    figures, forces = [], []
    for smooth in (False, True):
        wing = Airfoil(cells=cells, smooth_shocks=smooth)
        designs = [[1.25, 0.71 + k * _STEP] for k in range(15)]
        results = fpsens.sweep(fpsens.tensor, wing, designs, tol=1e-3)
        y = np.array([r.y for r in results])
        slope = np.array([r.jacobian[:, 1] for r in results[1:-1]])
        bend = np.array([r.tensor[:, 1, 1] for r in results[1:-1]])
        misses = np.array([y[2:] - y[1:-1] - _STEP * slope, y[:-2] - y[1:-1] + _STEP * slope])
        wins = (abs(misses - _STEP**2 / 2 * bend) < abs(misses)).sum(axis=(0, 1))
        work = f"The quadratic model wins, {'with' if smooth else 'without'} `smooth_shocks`"
        figures.append(Figure(work, "lift {}, drag {}, moment {} times in 26".format(*wins)))
        forces.append(y[1:-1])
    change = abs(forces[1] - forces[0])
    relative, strong = change / abs(forces[0]), forces[0][:, 1] > 0.005
    measured = (
        f"lift {relative[:, 0].max():.1%}; drag {relative[strong, 1].max():.1%} where it is above "
        f"0.005, and {change[~strong, 1].max(initial=0):.5f} below; moment {change[:, 2].max():.4f}"
    )
    return [*figures, Figure("The most that `smooth_shocks` changes there", measured)]


def _thin_sections(cells: int) -> Figure:
    silent, noted, failed = [], 0, 0
    for camber, thickness in product((4, 6, 9), (2, 4, 6)):
        name = f"naca{camber}3{thickness:02}"
        wing = Airfoil(name, cells)
        for alpha in (-2, 0, 4):
            result = fpsens.solve(wing, [alpha, 0.3], tol=1e-3, strict=False)
            failed += not result.converged
            noted += result.converged and bool(result.notes)
            if result.converged and not result.notes:
                silent.append(abs(result.y[0] - panel_lift(name, alpha) / np.sqrt(1 - 0.3**2)))
    measured = (
        f"{len(silent)} without a note, within {max(silent, default=0):.3f} of the panel method's "
        f"lift; {noted} with a note; {failed} end with a cause"
    )
    return Figure("Thin cambered sections, 27 flows", measured)


def _unsettled(cells: int) -> list[Figure]:
    cases = {"NACA 9440 at Mach 0.5 and 2 degrees": (Airfoil("naca9440", cells), [2, 0.5])}
    path = Path(os.environ.get("FPSENS_TEST_DATA", ""), "meshes", "2D_L1_coarse_r1.su2")
    if cells > 32 and path.is_file():
        cases["30P30N at Mach 0.2 and 8 degrees"] = Airfoil(path), [8, 0.2]
    figures = []
    for name, (wing, x) in cases.items():
        begin = time.process_time()
        result = fpsens.solve(wing, x, strict=False)
        cause = "names separation" if "separation" in result.message else "names another cause"
        work = f"{result.iterations} iterations, {time.process_time() - begin:.0f} s"
        figures.append(Figure(name, f"{'converges' if result.converged else cause} after {work}"))
    return figures
