"""A result's state and adjoint in the user's terms, and in the mesh's own numbering."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...problem import Array
from ...result import Restart, Result
from ..geometry import Mesh
from ..geometry.mesh import chains
from .graph import Indices
from .scheme import HEAT_RATIO, Scheme

_REACH = 0.25  # chords from the wall at which a node follows it by 1 / e


class Surface(dict[str, Array]):
    """Columns along the wall, which also know their flight condition."""

    alpha: float
    mach: float
    #: Whether each node is on a wall whose forces count.
    loaded: NDArray[np.bool_]

    @property
    def sonic_level(self) -> float:
        """The pressure coefficient at which isentropic flow reaches the speed of sound."""
        heat = (2 + (HEAT_RATIO - 1) * self.mach**2) / (HEAT_RATIO + 1)
        return 2 * (heat ** (HEAT_RATIO / (HEAT_RATIO - 1)) - 1) / (HEAT_RATIO * self.mach**2)


def primitives(z: Array) -> tuple[Array, Array, Array, Array]:
    """Density, velocity, pressure and Mach number at each node of a state."""
    state = z.reshape(-1, 4)
    density, velocity = state[:, 0], state[:, 1:3] / state[:, :1]
    square = velocity[:, 0] ** 2 + velocity[:, 1] ** 2
    pressure = (HEAT_RATIO - 1) * (state[:, 3] - density * square / 2)
    return density, velocity, pressure, np.sqrt(square * density / (HEAT_RATIO * pressure))


def flow_fields(scheme: Scheme, result: Result) -> dict[str, Array]:
    rank, mach = scheme.grid.rank, scheme.stream[1]
    density, velocity, pressure, local_mach = (values[rank] for values in primitives(result.state))
    fields = {
        "density": density,
        "velocity": velocity / mach,
        "pressure_coefficient": (pressure - 1 / HEAT_RATIO) / (mach**2 / 2),
        "mach": local_mach,
    }
    if result.adjoint is not None:
        fields["adjoint"] = result.adjoint.reshape(*result.adjoint.shape[:-1], -1, 4)[..., rank, :]
    return fields


def surface(mesh: Mesh, scheme: Scheme, result: Result) -> Surface:
    nodes, flow = _wall_nodes(mesh), flow_fields(scheme, result)
    normal, length = _normals(mesh, scheme.points, nodes)
    columns = {
        "x": scheme.points[nodes, 0],
        "y": scheme.points[nodes, 1],
        "pressure_coefficient": flow["pressure_coefficient"][nodes],
        "mach": flow["mach"][nodes],
        "normal_x": normal[:, 0],
        "normal_y": normal[:, 1],
        "length": length,
    }
    found = Surface(columns)
    found.alpha, found.mach = result.x[:2].tolist()
    found.loaded = np.isin(nodes, mesh.loaded_wall)
    return found


def surface_sensitivity(mesh: Mesh, scheme: Scheme, result: Result) -> Array:
    """The exact derivative for a mesh whose nodes follow the nearest node of the wall."""
    from scipy.spatial import KDTree

    weights = Restart.of(result).vectors.get("weights")
    if result.adjoint is None or weights is None:
        raise InputError(
            "The surface sensitivity needs an adjoint, and this result has none. "
            "Give it a result of fpsens.gradient."
        )
    nodes = _wall_nodes(mesh)
    normal, length = _normals(mesh, scheme.points, nodes)
    distance, nearest = KDTree(scheme.points[nodes]).query(scheme.points)
    follows = np.exp(-((distance / (_REACH * mesh.chord)) ** 2))
    motion = follows[:, None] * normal[nearest]
    rows = []
    for wbar, ybar in zip(np.atleast_2d(result.adjoint), weights, strict=True):
        faces_bar = scheme.adjoint(result.state, wbar, ybar, faces=True)[1].faces
        assert faces_bar is not None
        points_bar = scheme.grid.pull(faces_bar, scheme.points)
        rows.append(np.bincount(nearest, (points_bar * motion).sum(axis=1), len(nodes)))
    return np.reshape(rows, (*result.adjoint.shape[:-1], -1)) * mesh.chord**2 / length


def _wall_nodes(mesh: Mesh) -> Indices:
    """Each node once. A closed wall starts at its trailing edge and runs over the top."""
    runs = []
    for run in chains(mesh.wall):
        if run[0] == run[-1]:
            run = run[:0:-1]
            run = np.roll(run, -int(np.argmax(mesh.points[run, 0])))
        runs.append(run)
    return np.concatenate(runs)


def _normals(mesh: Mesh, points: Array, nodes: Indices) -> tuple[Array, Array]:
    """Unit normals into the fluid, and the length of wall that belongs to each node."""
    along = points[mesh.wall[:, 1]] - points[mesh.wall[:, 0]]
    total = np.zeros((len(points), 3))
    for end in mesh.wall.T:
        np.add.at(total, end, np.column_stack([-along[:, 1], along[:, 0], np.hypot(*along.T)]) / 2)
    normal, length = total[nodes, :2], total[nodes, 2]
    # The two sides of a cusp cancel, which leaves its tip without a normal.
    return normal / np.maximum(np.hypot(*normal.T), 1e-12 * length)[:, None], length
