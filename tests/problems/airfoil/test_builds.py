"""P in the AVX2 build against the plain one, kernel by kernel on the same input.

The whole of P cannot be compared closely. Its factors keep eight bits, and each row is made from
the rounded rows before it: once a fused multiply-add tips one rounding, later rows round
differently. So each build's factors are held against their definition instead.
"""

import copy
from importlib import import_module

import numpy as np
import pytest
from scipy.linalg import solve_triangular

from fpsens._native import kernels
from fpsens.problems import Airfoil
from fpsens.problems.airfoil import levels, multigrid

# By an array's type, relative to its largest entry.
TOLERANCES = {"float64": 1e-12, "float32": 1e-5, "int32": 0}


def unpacked(words):
    """Blocks of 4 x 4. Those of side 0 are a matrix's, and those of side 1 its transpose's."""
    halves = np.concatenate([words & -65536, words << 16], axis=-1)
    return halves.view(np.float32).astype(float).reshape(*words.shape[:-1], 4, 4)


def assert_rounded(stored, exact):
    """To the nearest number of eight bits, but for the error of single precision."""
    half_a_unit = np.ldexp(1.0, np.frexp(stored)[1] - 9) * (stored != 0)
    assert (abs(stored - exact) <= half_a_unit + 1e-5 * abs(exact).max()).all()


def assert_factors(_, start, column, fill_start, fill, boost, a, scalars, enthalpy, __, factors):
    """(I + L) D (I + U) is the matrix on the factors' pattern: some rows, from those before."""
    start, column, fill_start, fill = start - 1, column - 1, fill_start - 1, fill - 1
    n = len(boost)
    for i in {*np.random.default_rng(0).integers(n, size=30), n - 2, n - 1}:
        own, entries = slice(*fill_start[i : i + 2]), slice(*start[i : i + 2])
        nodes, stored = fill[own], unpacked(factors[:, own])
        width = len(nodes) - 1
        row = np.zeros_like(stored)
        row[:, np.searchsorted(nodes, column[entries])] = a[:, entries].reshape(2, -1, 4, 4)
        if len(scalars):
            carried = np.tile(np.eye(4), (len(nodes), 1, 1))
            carried[:, 3] = enthalpy[nodes]
            row[0] += scalars[own, 0, None, None] * carried
            row[1] += scalars[own, 1, None, None] * carried[-1].T
        earlier = np.zeros((2, width, width, 4, 4))
        for k, j in enumerate(nodes[:-1]):
            theirs = slice(*fill_start[j : j + 2])
            _, places, shared = np.intersect1d(nodes, fill[theirs], return_indices=True)
            earlier[:, k, places] = unpacked(factors[:, theirs][:, shared])
        pivot = boost[i] * row[0, -1]
        for side in (0, 1) if width else ():
            other = earlier[1 - side].copy()
            inverses = other[np.diag_indices(width)]
            other[np.diag_indices(width)] = np.eye(4)
            triangle = other.transpose(0, 2, 1, 3).reshape(4 * width, -1)
            given = row[side, :-1].transpose(0, 2, 1).reshape(-1, 4)
            scaled = solve_triangular(triangle, given, lower=True).reshape(-1, 4, 4).mT  # L D
            assert_rounded(stored[side, :-1], scaled @ inverses)
            if side == 0:
                pivot = pivot - (scaled @ stored[1, :-1].mT).sum(axis=0)
        assert_rounded(stored[1, -1], np.linalg.inv(pivot))
        assert np.array_equal(stored[0, -1], stored[1, -1].T)


class BothBuilds:
    """Kernels that also run the plain build on a copy of their arguments, and compare."""

    def __init__(self):
        self.called = set()

    def __getattr__(self, name):
        def both(*arguments):
            self.called.add(name)
            copies = copy.deepcopy(arguments)
            plain = getattr(import_module("fpsens._native._euler"), name)(*copies)
            found = getattr(kernels("euler"), name)(*arguments)
            pairs = [*zip(arguments, copies, strict=True)]
            pairs += zip(found, plain, strict=True) if type(found) is tuple else [(found, plain)]
            if name == "factorise":
                assert_factors(*arguments)
                assert_factors(*copies)
                del pairs[len(arguments) - 1]
            for one, other in pairs:
                if isinstance(one, np.ndarray) and one.size:
                    assert abs(one - other).max() <= TOLERANCES[one.dtype.name] * abs(one).max()
            return found

        return both


def test_every_kernel_of_p_agrees_between_the_builds(monkeypatch):
    if "avx2" not in kernels("euler").__file__:
        pytest.skip("this processor runs only one build")
    wing, both = Airfoil(cells=240), BothBuilds()  # large enough to be in parts
    calm, rough = wing.initial_state(wing.x0), wing._flow.initial_state(wing.x0)
    a, b = np.random.default_rng(0).standard_normal((2, len(calm)))
    rough += 0.01 * a
    for module in (multigrid, levels):
        monkeypatch.setattr(module, "kernels", lambda _: both)
    # Without a residual, P has fourth differences.
    for z, w in ((rough, wing.residual(rough, wing.x0)), (calm, 0 * calm)):
        p = wing.preconditioner(z, wing.x0, w, None)
        p.apply(a), p.apply_transpose(b)
    assert both.called >= {"assemble", "factorise", "solve", "subtract_fourth", "prolong"}
