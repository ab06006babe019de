"""An O-grid around a section: a polar grid under the conformal map from a circle.

A Karman-Trefftz map opens the trailing edge and leaves a near-circle; Theodorsen and Garrick's
iteration maps a true circle onto that. The map does not depend on the number of cells, so the
grids of one section are a self-similar family.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem import Array
from .mesh import Indices, Mesh, inverted_cells, place, require_room
from .section import SAMPLES, Complex, Section, nose_focus, unwrapped_log

_MODES = 4096
_LAYERS_PER_CELL = 3 / 8
_FAR_RADIUS = 150.0  # chords
# The grid closes up at a nose of these radii, under a mean line of this mean height; in chords.
# A sharper nose is an edge to any grid of usual size, and closing up gains nothing.
_THIN_NOSE, _MUCH_CAMBER = (0.0012, 0.008), 0.035
_PULL = 0.28  # cells at the nose lose twice this part of their size


def o_grid(section: Section, cells: int) -> Mesh:
    """Node ``j * cells + i`` is in ring j from the wall, i from the trailing edge over the top."""
    require_room(round(_LAYERS_PER_CELL * cells + 1) * cells, f"the grid around {section.name}")
    z = section.curve(SAMPLES)
    if not _needs_a_finer_nose(z, int(np.argmax(abs(z - z[0]))), nose_focus(z)):
        return _grid(section, cells, False)
    mesh = _grid(section, cells, True)
    with suppress(InputError):
        mesh = replace(mesh, former=_grid(section, cells, False))
    return mesh


def _grid(section: Section, cells: int, finer_nose: bool) -> Mesh:
    rings = _rings(section, cells, finer_nose)
    if _is_symmetric(section):
        rings = (rings + np.roll(rings[:, ::-1], 1, axis=1).conj()) / 2
    points = np.column_stack([rings.real.ravel(), rings.imag.ravel()])
    quads, wall, far = _connections(*rings.shape)
    triangles = np.empty((0, 3), dtype=np.int32)
    inverted = inverted_cells(points, triangles, quads)
    if len(inverted):
        raise _too_irregular(section, inverted[0])
    center = 0.75 * section.leading_edge + 0.25 * rings[0, 0]
    return Mesh(
        points=points,
        triangles=triangles,
        quads=quads,
        wall=wall,
        far=far,
        chord=1.0,
        moment_center=np.array([center.real, center.imag]),
        name=section.name,
        notes=section.notes,
    )


def coarsened(mesh: Mesh) -> tuple[Mesh, Any] | None:
    """Every other line of an O-grid, and the matrix that interpolates back; else None."""
    from scipy import sparse

    cells = len(mesh.wall)
    rings = len(mesh.points) // cells
    own = mesh.quads, mesh.wall, mesh.far
    if len(mesh.triangles) or not all(map(np.array_equal, own, _connections(rings, cells))):
        return None
    outward, around = (np.unique(np.r_[0:last:2, last]) for last in (rings - 1, cells))
    points = mesh.points.reshape(rings, cells, 2)[outward][:, around[:-1]].reshape(-1, 2)
    quads, wall, far = _connections(len(outward), len(around) - 1)
    if len(inverted_cells(points, mesh.triangles, quads)):
        return None
    radial, circular = (
        np.array([np.interp(np.arange(kept[-1] + 1), kept, unit) for unit in np.eye(len(kept))]).T
        for kept in (outward, around)
    )
    circular[:, 0] += circular[:, -1]  # the last line around is the first
    interpolation = sparse.kron(sparse.csr_array(radial), circular[:-1, :-1], format="csr")
    return replace(mesh, points=points, quads=quads, wall=wall, far=far), interpolation


def _connections(rings: int, cells: int) -> tuple[Indices, Indices, Indices]:
    """The quads, and the edges of the wall and of the far field."""
    node = np.arange(rings * cells, dtype=np.int32).reshape(rings, cells)
    ahead = np.roll(node, -1, axis=1)
    quads = np.stack([node[:-1], node[1:], ahead[1:], ahead[:-1]], axis=-1).reshape(-1, 4)
    return quads, np.column_stack([ahead[0], node[0]]), np.column_stack([node[-1], ahead[-1]])


def _rings(section: Section, cells: int, finer_nose: bool) -> Complex:
    z = section.curve(SAMPLES)
    tail, focus = z[0], nose_focus(z)
    upper, lower = section.curve(np.array([0.001, 0.999])) - tail
    power = 2 - max(float(np.angle(lower / upper)), 0.0) / np.pi
    nose = int(np.argmax(abs(z - tail)))
    opened = np.exp(-unwrapped_log((z[1:-1] - focus) / (z[1:-1] - tail), nose - 1) / power)
    near_circle = np.concatenate([[1], (1 + opened) / (1 - opened), [1]])

    steps = abs(np.diff(near_circle))
    middle = steps @ (near_circle[1:] + near_circle[:-1]) / (2 * steps.sum())
    polar = unwrapped_log((near_circle - middle) / (1 - middle), 0)
    if abs(polar[-1].imag - 2 * np.pi) > 1 or np.diff(polar.imag).min() < -0.01:
        worst = z[np.argmin(np.diff(polar.imag))]
        raise _too_irregular(section, np.array([worst.real, worst.imag]))
    angles = np.maximum.accumulate(polar.imag)
    series = _circle_series(angles, polar.real)

    scale = abs((1 - middle) * (tail - focus)) * np.exp(series[0].real) / (2 * power)
    log_radii = _log_radii(cells, np.log(_FAR_RADIUS / scale))
    if finer_nose:
        fine = _evaluate(series, np.zeros(1), _MODES)[0].imag
        at_nose = np.interp(angles[nose], fine, np.arange(_MODES) * 2 * np.pi / _MODES)
        logs = _evaluate_anywhere(series, _drawn_to(at_nose, log_radii, cells))
    else:
        logs = _evaluate(series, log_radii, cells)
    outside = middle + (1 - middle) * np.exp(logs[1:])
    ratio = ((outside - 1) / (outside + 1)) ** power
    # The wall nodes come from the curve itself, so they carry no error of the series.
    wall = section.curve(np.interp(logs[0].imag, angles, SAMPLES))
    wall[0] = tail
    return np.vstack([wall, (tail - ratio * focus) / (1 - ratio)])


def _circle_series(angles: Array, log_radius: Array) -> Complex:
    """The c_n for which w exp(sum c_n w^-n) takes |w| = 1 to the near-circle, and 1 to 1."""
    uniform = np.linspace(0, 2 * np.pi, _MODES, endpoint=False)
    shift = np.zeros(_MODES)
    # The iteration contracts only if it is damped by the steepest slope of the near-circle.
    coarse = np.interp(uniform[::16], angles, log_radius)
    damping = 1 / (1 + 2 * (abs(np.diff(coarse)).max() / uniform[16]) ** 2)
    for _ in range(500):
        spectrum = np.fft.rfft(np.interp(uniform + shift, angles, log_radius, period=2 * np.pi))
        conjugate = np.fft.irfft(1j * spectrum)
        change = conjugate - conjugate[0] - shift
        shift += damping * change
        if abs(change).max() < 1e-13:
            break
    series = 2 * spectrum[:-1].conj() / _MODES
    series[0] = series[0].real / 2 - 1j * conjugate[0]
    return series


def _log_radii(cells: int, last: float) -> Array:
    """Square cells at the wall, which lengthen outwards, where the flow is smooth."""
    fraction = np.linspace(0, 1, round(_LAYERS_PER_CELL * cells) + 1)
    square = 2 * np.pi * _LAYERS_PER_CELL
    return square * fraction + (last - square) * fraction**3


def _evaluate(series: Complex, log_radii: Array, cells: int) -> Complex:
    """log w + sum c_n w^-n on the polar grid; modes a multiple of ``cells`` apart coincide."""
    padded = np.pad(series, (0, -len(series) % cells))
    terms = padded * np.exp(-np.minimum(np.outer(log_radii, np.arange(len(padded))), 200))
    total = np.fft.fft(terms.reshape(len(log_radii), -1, cells).sum(axis=1))
    return total + log_radii[:, None] + 2j * np.pi * np.arange(cells) / cells


def _needs_a_finer_nose(z: Complex, nose: int, focus: complex) -> bool:
    """The slow flow under much camber separates if it has lost total pressure at a thin nose."""
    along = (z - z[nose]) / (z[0] - z[nose])
    camber = abs(np.trapezoid(along.imag**2, along.real) / np.trapezoid(along.imag, along.real)) / 2
    return bool(camber > _MUCH_CAMBER and _THIN_NOSE[0] < 2 * abs(focus - z[nose]) < _THIN_NOSE[1])


def _drawn_to(angle: float, log_radii: Array, cells: int) -> Complex:
    """log w on a polar grid that closes up around one point of the circle, and stays square there.

    The cells come from half-way round, not from the tail. The change fades with the distance.
    """
    uniform = 2 * np.pi * np.arange(cells) / cells
    away = uniform - angle
    shift = -_PULL * (np.sin(away) + np.sin(2 * away) / 2)
    stretch = -_PULL * (np.cos(away) + np.cos(2 * away))
    near = np.exp(-log_radii)[:, None]
    return log_radii[:, None] * (1 + near * stretch) + 1j * (uniform + near * (shift - shift[0]))


def _evaluate_anywhere(series: Complex, logs: Complex) -> Complex:
    """As `_evaluate`, for rings of any log w. Modes that have died out are spared."""
    felt = [series[: int(40 / max(ring.real.min(), 1e-3))] for ring in logs]
    return logs + [np.polyval(c[::-1], np.exp(-ring)) for c, ring in zip(felt, logs, strict=True)]


def _is_symmetric(section: Section) -> bool:
    t = np.linspace(0, 0.5, 201)
    return bool(abs(section.curve(t) - section.curve(1 - t).conj()).max() < 1e-9)


def _too_irregular(section: Section, point: Array) -> InputError:
    return InputError(
        f"No O-grid fits {section.name}: its outline is too irregular near {place(point)}, in "
        f"chords. Check the coordinates there, or give a mesh file made with another tool."
    )
