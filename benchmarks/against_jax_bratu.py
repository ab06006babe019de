"""A wrapped Jacobi step against JAX.

Value and gradient of the Bratu problem at u = 2, from a zero state. fpsens gets the
plain Jacobi step through ``wrap``, with default settings. The same step is written in JAX, jitted,
and solved and implicitly differentiated by optimistix and jaxopt. Each peer runs with several
settings, each at the loosest tolerances whose true error, against sparse direct solves, is at most
1e-8; the fastest is shown, and at n = 256 only BiCGStab runs.
fpsens does not know the true error, and pays for estimating it.
Conjugate gradients rely on this Jacobian's symmetry, which a general solver cannot assume.
"""

from __future__ import annotations

from functools import partial

import jax
from figures import Figure, medians
from peers import bratu, bratu_jax

import fpsens


def measure(quick: bool) -> list[Figure]:
    jax.config.update("jax_enable_x64", True)
    if quick:
        return _figures(12, list(bratu_jax.peers(quick)))
    peers = list(bratu_jax.peers(quick))
    return [*_figures(64, peers), *_figures(256, [p for p in peers if "-BiCGStab" in p.family])]


def _figures(n: int, peers: list[bratu_jax.Peer]) -> list[Figure]:
    exact, ours = bratu.exact(n), partial(fpsens.gradient, bratu.wrapped(n))
    runs = {peer: bratu_jax.calibrated(peer, exact) for peer in peers}
    reached = {peer: run for peer, run in runs.items() if run}
    contenders = {"fpsens": ours} | {peer.name: run for peer, run in reached.items()}
    seconds = medians(contenders, repeats=5 if n <= 64 else 1)
    result = ours()
    error = exact.error(result.value, result.gradient)
    measured = f"{seconds['fpsens']:.3g} s, {result.sweeps} sweeps, error {error:.0e}"
    figures = [Figure(f"fpsens, n = {n}", measured)]
    for family in dict.fromkeys(peer.family for peer in runs):
        members = [peer for peer in reached if peer.family == family]
        if not members:
            figures.append(Figure(family, "does not reach 1e-8"))
            continue
        best = min(members, key=lambda peer: seconds[peer.name])
        ratio = seconds[best.name] / seconds["fpsens"]
        error = exact.error(*reached[best]())
        measured = f"{seconds[best.name]:.3g} s, error {error:.0e}: {ratio:.2g} times our time"
        figures.append(Figure(best.name, measured))
    return figures
