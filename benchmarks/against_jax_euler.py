"""The Euler solver against JAX.

The same residual is written in JAX, on our numbering of nodes and edges, and is checked equal to
ours to rounding in each run. It is jitted in two forms, summing over edges by scatter or by gather;
each row takes the faster. The mesh is SU2's NACA 0012, if ``FPSENS_TEST_DATA`` names a folder with
``meshes/mesh_NACA0012_inv.su2``, and else our O-grid. The flow is Mach 0.8 at 1.25 degrees.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from figures import Figure, medians
from peers import euler

import fpsens
from fpsens.problems import Airfoil

# Kernels are too quick to time singly.
_CALLS = 50


def measure(quick: bool) -> list[Figure]:
    jax.config.update("jax_enable_x64", True)
    path = Path(os.environ.get("FPSENS_TEST_DATA", ""), "meshes", "mesh_NACA0012_inv.su2")
    su2 = path.is_file() and not quick
    wing = Airfoil(path) if su2 else Airfoil("naca0012", cells=32 if quick else None)
    mesh = f"{'SU2 mesh' if su2 else 'O-grid'}, {len(wing.mesh.points)} nodes"
    x, result = wing.x0, fpsens.gradient(wing, weights="drag")
    z, wbar, ybar = result.state, result.adjoint, np.zeros(3)
    contenders = {
        "gradient": lambda: fpsens.gradient(wing, weights="drag"),
        "ours": _repeated(lambda: (wing.residual(z, x), wing.state_adjoint(z, x, wbar, ybar))),
    }
    on_device = jax.device_put((z, x, wbar))
    for sums in euler.SUMS:
        residual = euler.residual_of(wing, sums)
        if (gap := euler.mismatch(wing, residual, z, x)) > 1e-11:
            raise RuntimeError(f"peers/euler.py differs from fortran/euler by {gap:.0e}.")
        alone, both = jax.jit(residual), jax.jit(euler.with_adjoint(residual))
        contenders[f"residual {sums}"] = _repeated(
            lambda f=alone: jax.block_until_ready(f(*on_device[:2]))
        )
        contenders[f"both {sums}"] = _repeated(lambda f=both: jax.block_until_ready(f(*on_device)))
    seconds = medians(contenders, repeats=1 if quick else 7)
    unit, theirs = (
        min(seconds[f"{work} {sums}"] for sums in euler.SUMS) / _CALLS
        for work in ("residual", "both")
    )
    ours, units = seconds["ours"] / _CALLS, seconds["gradient"] / unit
    return [
        Figure(
            f"Drag and gradient to 1e-8 from free stream ({mesh})",
            f"{seconds['gradient']:.3g} s, or {units:.0f} JAX residuals of {1e3 * unit:.2g} ms",
        ),
        Figure(
            "Residual with its adjoint",
            f"{1e3 * ours:.2g} ms against {1e3 * theirs:.2g} ms: {theirs / ours:.2g} times faster",
        ),
    ]


def _repeated(work: Callable[[], object]) -> Callable[[], None]:
    def many() -> None:
        for _ in range(_CALLS):
            work()

    return many
