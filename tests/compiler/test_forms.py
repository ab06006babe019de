"""Each habit of old and of modern code gives one response, which is compared with differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from support.fortran import SOLVERS, differences, old_solver, wrap_text
from support.spaghetti import program

OLD = [
    "goto of every kind and labelled loops",
    "statement functions",
    "single precision and specific intrinsics",
    "assumed sizes and work arrays",
    "common laid out in two ways",
    "equivalence",
    "static locals and data",
    "a large local array",
    "aliased arguments",
    "procedures as arguments",
    "alternate returns",
    "macros and include folders",
    "tabs, crlf, latin-1 and sequence numbers",
    "integer bases, extensions and idle arguments of any type",
    "a scalar in common passed for an array",
]
MODERN = [
    "sections",
    "where and forall",
    "reductions",
    "matrices",
    "elemental, generic and array functions",
    "allocatables",
    "derived types and operators",
    "type-bound procedures",
    "constructs",
    "recursion over levels",
    "pointers",
    "internal procedures",
    "single-precision kinds",
]
STATE = np.array([0.31, 0.52, 0.43, 0.64, 0.25, 0.76])


@pytest.fixture(scope="module")
def old(cache, tmp_path_factory):
    arguments = old_solver(tmp_path_factory.mktemp("old"))
    folder = arguments["sources"][0].parent
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    problem = fpsens.wrap(**arguments, response_names=OLD)
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
    return problem


@pytest.fixture(scope="module")
def modern(cache):
    return fpsens.wrap(sorted((SOLVERS / "modern").iterdir()), response_names=MODERN)


def assert_derivatives(problem, z, x, row, h=1e-4):
    n, point = len(z), np.r_[z, x]
    weights = np.eye(len(problem.response_names))[row]

    def gradient(v):
        return np.concatenate(problem.adjoint(v[:n], v[n:], 0 * z, weights))

    slopes = differences(lambda v: problem.response(v[:n], v[n:])[row], point, h)
    close = {"rtol": 1e-6, "atol": 1e-6 * np.abs(slopes).max()}
    assert np.abs(slopes).max() > 0
    assert_allclose(gradient(point), slopes, **close)
    d = np.linspace(1, 2, len(point))
    assert_allclose(problem.response_tangent(z, x, d[:n], d[n:])[row], slopes @ d, **close)
    bent = np.concatenate(problem.second_adjoint(z, x, 0 * z, weights, d[:n], d[n:], 0 * z))
    assert_allclose(bent, differences(lambda t: gradient(point + t * d), [0], h)[:, 0], **close)


@pytest.mark.parametrize("form", OLD)
def test_old_form(old, form):
    assert_derivatives(old, STATE, old.x0, OLD.index(form))


@pytest.mark.parametrize("form", MODERN)
def test_modern_form(modern, form):
    assert_derivatives(modern, STATE, modern.x0, MODERN.index(form))


def test_old_code_keeps_its_meaning_in_double_precision(old):
    assert old.x0.tolist() == [0.7, 1.3]
    y, v, p = dict(zip(OLD, old.response(STATE, old.x0), strict=True)), STATE, 0.7 * 1.3
    expected = {
        "static locals and data": np.pi * v[0] * p + 3 * np.pi * 2.5 * v[1] ** 2,
        "equivalence": v[3] * v[1] * v[5] * p**3,
        "alternate returns": v[0] / 3 * p * v[1],
        "macros and include folders": 2 * v[0] ** 3 * p,
        "tabs, crlf, latin-1 and sequence numbers": v[0] * v[1] * p,
    }
    assert_allclose([y[form] for form in expected], list(expected.values()), rtol=1e-14)


def test_old_step_solves_its_equations(old):
    u = np.r_[0, fpsens.solve(old, old.x0, tol=1e-12).state, 0.5]
    assert_allclose(-np.diff(u, 2), 0.7 * np.exp(u[1:-1]) / 49 + 0.13, atol=1e-10)


def test_single_kinds_are_promoted(modern):
    assert_allclose(modern.response(STATE, modern.x0)[-1], 0.031 * 0.7 * 1.3, rtol=1e-15)


def test_random_jumps_on_many_paths(cache, tmp_path):
    problem = wrap_text(tmp_path, program(seed=4, count=9), flags="-O0 -finit-real=nan")
    random = np.random.default_rng(0)
    for _ in range(20):
        z, x = random.uniform(-1, 1, 4), random.uniform(-1, 1, 1)
        for row in range(9):
            assert_derivatives(problem, z, x, row, h=1e-7)


def test_residual_with_preconditioner(cache):
    problem = fpsens.wrap(SOLVERS / "residual" / "solver.f")
    laplacian = 2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)

    def direct(x):
        u = np.zeros(20)
        for _ in range(20):
            jacobian = laplacian + np.diag(3 * x[0] * u**2) / 441
            u -= np.linalg.solve(jacobian, laplacian @ u + (x[0] * u**3 - x[1]) / 441)
        return u @ u

    x = np.array([25.0, 12.0])
    for options in ({}, {"schedule": "piggyback", "accelerate": False}):
        result = fpsens.hessian(problem, x, **options)
        assert_allclose(result.gradient, differences(direct, x, 1e-2), rtol=1e-7)
        curvature = differences(lambda at: differences(direct, at, 2e-2), x, 2e-2)
        assert_allclose(result.hessian, curvature, rtol=1e-5)
