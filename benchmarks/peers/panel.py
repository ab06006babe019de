"""A panel method, as a reference for the lift at low speed."""

from __future__ import annotations

import numpy as np

from fpsens.problems.geometry import load_mesh


def panel_lift(source: str, alpha: float) -> float:
    """In incompressible flow, from a vortex sheet whose strength is linear along each panel."""
    ends = load_mesh(source, cells=200).points[[*range(200), 0]] @ [1, 1j]
    steps = np.diff(ends)
    along = steps / abs(steps)
    local = ((ends[:-1] + steps / 2)[:, None] - ends[:-1]) / steps
    whole = np.log(local / (local - 1))
    rising = local * whole - 1
    across = [
        (part / along * along[:, None]).real / (2 * np.pi) for part in (whole - rising, rising)
    ]
    matrix = np.pad(across[0], (0, 1)) + np.pad(across[1], ((0, 1), (1, 0)))
    matrix[-1, [0, -1]] = 1  # Kutta's condition
    strength = np.linalg.solve(matrix, np.append((along * np.exp(-1j * np.radians(alpha))).imag, 0))
    return float(-(strength[1:] + strength[:-1]) @ abs(steps))
