"""Small airfoils and states for the tests of the Euler solver."""

from dataclasses import replace
from functools import cache

import numpy as np

from fpsens.problems import Airfoil
from fpsens.problems.geometry import load_mesh
from support.geometry import su2_text


def split(mesh, every=1):
    """The mesh with every so-manieth quad cut into two triangles."""
    cut = np.arange(len(mesh.quads)) % every == 0
    triangles = np.vstack([mesh.quads[cut][:, :3], mesh.quads[cut][:, [0, 2, 3]]])
    return replace(mesh, triangles=triangles, quads=mesh.quads[~cut])


@cache
def mixed_wing():
    """Triangles and quads, camber and bumps: every term of the residual is at work."""
    return Airfoil(split(load_mesh("naca2412", cells=32), 3), bumps=4)


def rough_point(wing, rng):
    """A design, and a state rough enough to trip the shock sensor."""
    bumps = rng.uniform(-0.003, 0.003, len(wing.x0) - 2)
    x = np.array([rng.uniform(-4, 4), rng.uniform(0.3, 1.2), *bumps])
    z = wing.initial_state(x)
    return z + rng.uniform(-0.08, 0.08, len(z)), x


def su2_file(path, mesh, boundaries=None, heading=""):
    boundaries = boundaries or {"airfoil": mesh.wall, "farfield": mesh.far}
    cells = [*mesh.triangles.tolist(), *mesh.quads.tolist()]
    path.write_text(heading + su2_text(mesh.points, cells, boundaries))
    return path
