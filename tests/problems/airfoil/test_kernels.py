"""The residual, each generated derivative and P, one call at a time."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsens
from fpsens.problems import Airfoil
from fpsens.problems.airfoil import grid
from fpsens.problems.geometry import load_mesh
from support.airfoil import mixed_wing, rough_point, split

seeds = st.integers(0, 2**32 - 1)


def directions(wing, rng, moving=True):
    """dz, dx and wbar. Unless the mesh is moving, the kernels for a fixed mesh run."""
    dz, wbar = rng.standard_normal((2, 4 * len(wing.mesh.points)))
    dx = rng.standard_normal(len(wing.x0))
    dx[2:] *= 0.02 * moving
    return dz, dx, wbar


def assert_same_product(left, right):
    """Two sums of products agree to 1e-12 of their terms' root-sum-square."""
    one, other = (np.concatenate([a * b for a, b in pairs]) for pairs in (left, right))
    assert abs(one.sum() - other.sum()) <= 1e-12 * np.linalg.norm(np.append(one, other))


def assert_close(found, expected, tolerance):
    assert abs(found - expected).max() <= tolerance * abs(expected).max()


@given(seeds, st.booleans())
def test_adjoints_are_the_transposes_of_tangents(seed, moving):
    wing, rng = mixed_wing(), np.random.default_rng(seed)
    (z, x), (dz, dx, wbar) = rough_point(wing, rng), directions(wing, rng, moving)
    for w, y in ((wbar, np.zeros(3)), (0 * wbar, rng.standard_normal(3))):
        zbar, xbar = wing.adjoint(z, x, w, y)
        for v, u in ((dz, 0 * dx), (0 * dz, dx)):
            forward = (w, wing.residual_tangent(z, x, v, u)), (y, wing.response_tangent(z, x, v, u))
            assert_same_product(forward, [(zbar, v), (xbar, u)])
        assert_close(wing.state_adjoint(z, x, w, y), zbar, 1e-13)
    frozen = wing.linearize(z, x)
    assert_same_product([(wbar, frozen.apply(dz))], [(frozen.apply_transpose(wbar), dz)])
    assert np.array_equal(frozen.apply(dz), wing.residual_tangent(z, x, dz, 0 * dx))


@given(seeds, st.booleans())
def test_second_adjoints_are_symmetric(seed, moving):
    wing, rng = mixed_wing(), np.random.default_rng(seed)
    (z, x), ybar = rough_point(wing, rng), rng.standard_normal(3)
    (dz, dx, wbar), (ez, ex, dwbar) = directions(wing, rng, moving), directions(wing, rng)
    dzbar, dxbar = wing.second_adjoint(z, x, wbar, ybar, dz, dx, dwbar)
    ezbar, exbar = wing.second_adjoint(z, x, wbar, ybar, ez, ex, 0 * dwbar)
    assert_same_product(
        [(dzbar, ez), (dxbar, ex)],
        [(ezbar, dz), (exbar, dx), (dwbar, wing.residual_tangent(z, x, ez, ex))],
    )
    assert_close(wing.state_second_adjoint(z, x, wbar, ybar, dz, dx, dwbar), dzbar, 1e-13)


@given(seeds, st.booleans())
def test_derivatives_match_differences(seed, moving):
    wing, rng, h = mixed_wing(), np.random.default_rng(seed), 1e-7
    (z, x), ybar = rough_point(wing, rng), rng.standard_normal(3)
    (dz, dx, wbar), dwbar = directions(wing, rng, moving), rng.standard_normal(len(z))

    def values(t):
        at = z + t * dz, x + t * dx
        return wing.residual(*at), wing.response(*at), *wing.adjoint(*at, wbar + t * dwbar, ybar)

    tangents = (
        wing.residual_tangent(z, x, dz, dx),
        wing.response_tangent(z, x, dz, dx),
        *wing.second_adjoint(z, x, wbar, ybar, dz, dx, dwbar),
    )
    for tangent, ahead, behind in zip(tangents, values(h), values(-h), strict=True):
        assert_close((ahead - behind) / (2 * h), tangent, 1e-5)


@cache
def steady_state():
    return fpsens.solve(mixed_wing(), tol=1e-3).state


@given(seeds, st.booleans())
def test_p_is_linear_and_its_transpose_exact(seed, calm):
    wing, rng = mixed_wing(), np.random.default_rng(seed)
    z, x = rough_point(wing, rng)
    if calm:  # then P has fourth differences
        z, x = steady_state(), wing.x0
    p = wing.preconditioner(z, x, wing.residual(z, x), None)
    a, b = rng.standard_normal((2, len(z)))
    assert_same_product([(a, p.apply(b))], [(p.apply_transpose(a), b)])
    assert_close(p.apply(a + np.pi * b), p.apply(a) + np.pi * p.apply(b), 1e-12)


@given(seeds)
def test_the_free_stream_is_at_rest_away_from_the_wall(seed):
    wing = mixed_wing()
    x = rough_point(wing, np.random.default_rng(seed))[1]
    w = wing.residual(wing.initial_state(x), x).reshape(-1, 4)[wing._grid.rank]
    assert abs(w[np.unique(wing.mesh.wall)]).max() > 1e-3
    assert abs(np.delete(w, wing.mesh.wall, axis=0)).max() < 1e-12


def everything(wing, seed):
    rng = np.random.default_rng(seed)
    (z, x), (dz, dx, wbar) = rough_point(wing, rng), directions(wing, rng)
    w = wing.residual(z, x)
    p = wing.preconditioner(z, x, w, None)
    return [
        w,
        wing.residual_tangent(z, x, dz, dx),
        *wing.adjoint(z, x, wbar, np.ones(3)),
        *wing.second_adjoint(z, x, wbar, np.ones(3), dz, dx, dz),
        p.apply(w),
        p.apply_transpose(w),
    ]


@pytest.mark.parametrize("nodes", [7, 100])
def test_patches_do_not_change_the_answer(nodes, monkeypatch):
    whole = mixed_wing()
    monkeypatch.setattr(grid, "_PATCH_NODES", nodes)
    cut = Airfoil(split(load_mesh("naca2412", cells=32), 3), bumps=4)
    for found, expected in zip(everything(cut, 0)[:6], everything(whole, 0), strict=False):
        assert_close(found, expected, 1e-12)


def test_threads_and_copies_share_nothing():
    wing = mixed_wing()
    expected = [everything(pickle.loads(pickle.dumps(wing)), seed) for seed in range(24)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda seed: everything(wing, seed), range(24)))
    np.testing.assert_equal(found, expected)


_LARGE = """
import sys
import numpy as np
from fpsens.problems import Airfoil
wing = Airfoil(cells=240)
x, z = wing.x0, wing.initial_state(wing.x0)
a, b = np.random.default_rng(0).standard_normal((2, len(z)))
p = wing.preconditioner(z, x, 0 * z, None)  # as at a solution, with fourth differences
z = wing._flow.initial_state(x) + 0.01 * a
w = wing.residual(z, x)
zbar = wing.state_adjoint(z, x, b, np.ones(3))
np.save(sys.argv[1], [a, b, p.apply(b), p.apply_transpose(a), w, zbar])
"""


def test_a_mesh_in_parts_gives_one_answer_on_any_threads_and_processor(tmp_path):
    def run(threads, **settings):
        settings |= {"OMP_NUM_THREADS": str(threads), "OMP_WAIT_POLICY": "passive"}
        command = [sys.executable, "-c", _LARGE, str(tmp_path / "out.npy")]
        subprocess.run(command, env=os.environ | settings, check=True)
        return np.load(tmp_path / "out.npy")

    one, three, baseline = run(1), run(3), run(1, FPSENS_NO_AVX2="1")
    assert np.array_equal(one, three)
    assert_same_product([(one[0], one[2])], [(one[3], one[1])])
    assert_close(baseline[4:], one[4:], 1e-12)
    assert_same_product([(baseline[0], baseline[2])], [(baseline[3], baseline[1])])
    # test_builds.py has the strict comparison, and the reason why the whole of P allows none.
    assert_close(baseline[2:4], one[2:4], 0.1)
