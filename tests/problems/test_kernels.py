"""The three model problems at the level of the problem interface, without the engine."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpsens import InputError
from fpsens.problems import Bratu, Conductivity, Potential
from support import dense

seeds = st.integers(0, 2**32 - 1)
sizes = st.integers(2, 11)
problems = st.one_of(
    st.builds(Bratu, sizes, st.floats(0, 1), st.sampled_from(["bottom", "top"])),
    st.builds(Potential, sizes, st.floats(0, 0.95), st.floats(0, 2), st.floats(-1, 1)),
    st.builds(Conductivity, sizes),
    st.builds(Conductivity, sizes, points=st.just([[0.3, 0.8], [0.5, 0.5], [1, 1], [0, 0.2]])),
)
each_problem = pytest.mark.parametrize("make", [Bratu, Potential, Conductivity])


def random_vectors(problem, seed, kinds):
    """Read-only, so that a kernel cannot be handed one as a seed to overwrite."""
    random = np.random.default_rng(seed)
    lengths = {"z": len(problem.initial_state(problem.x0)), "x": len(problem.x0), "y": 1}
    return [np.frombuffer(random.normal(size=lengths[kind]).tobytes()) for kind in kinds]


def reduced(problem, z, x):
    """The gradient and Hessian by dense solves with the problem's own derivatives."""
    one, m, n = np.ones(1), len(z), len(x)
    matrix, right = dense.through_interface(problem, z, x, 0 * z, one)
    wbar = np.linalg.solve(matrix[:m, m + n :], right[:m])
    matrix, right = dense.through_interface(problem, z, x, wbar, one)
    inverse = np.linalg.inv(matrix)[m : m + n, m : m + n]
    return -right[m : m + n], np.linalg.inv(inverse)


def assert_matches(problem, x, reference):
    z = reference.state
    assert np.abs(problem.residual(z, x)).max() < 1e-11
    assert problem.response(z, x)[0] == pytest.approx(reference.value, rel=1e-12)
    for ours, theirs in zip(
        reduced(problem, z, x), (reference.gradient, reference.hessian), strict=True
    ):
        assert np.abs(ours - theirs).max() < 1e-8 * np.abs(theirs).max()


@given(problems, seeds)
def test_the_adjoint_is_the_transpose_of_the_tangent(problem, seed):
    z, x, dz, dx, wbar, ybar = random_vectors(problem, seed, "zxzxzy")
    dw, dy = problem.residual_tangent(z, x, dz, dx), problem.response_tangent(z, x, dz, dx)
    zbar, xbar = problem.adjoint(z, x, wbar, ybar)
    scale = np.abs(wbar) @ np.abs(dw) + np.abs(ybar * dy)[0]
    assert abs(wbar @ dw + ybar @ dy - zbar @ dz - xbar @ dx) < 1e-13 * scale
    assert problem.state_adjoint(z, x, wbar, ybar) == pytest.approx(zbar, abs=1e-13 * scale)


@given(problems, seeds)
def test_tangents_match_differences(problem, seed):
    z, x, dz, dx, wbar, dwbar, ybar = random_vectors(problem, seed, "zxzxzzy")

    def everything(t):
        at = z + t * dz, x + t * dx
        adjoints = problem.adjoint(*at, wbar + t * dwbar, ybar)
        return problem.residual(*at), problem.response(*at), *adjoints

    exact = (
        problem.residual_tangent(z, x, dz, dx),
        problem.response_tangent(z, x, dz, dx),
        *problem.second_adjoint(z, x, wbar, ybar, dz, dx, dwbar),
    )
    for tangent, ahead, behind in zip(exact, everything(1e-5), everything(-1e-5), strict=True):
        scale = np.abs(tangent).max() + np.abs(ahead).max()
        assert np.abs((ahead - behind) / 2e-5 - tangent).max() <= 1e-7 * scale


@given(problems, seeds)
def test_the_preconditioner_and_linearization_have_exact_transposes(problem, seed):
    z, x, a, b = random_vectors(problem, seed, "zxzz")
    linear = problem.linearize(z, x)
    assert linear.apply(a) == pytest.approx(problem.residual_tangent(z, x, a, 0 * x), abs=1e-11)
    for operator in problem.preconditioner(z, x, problem.residual(z, x), None), linear:
        image = operator.apply(a)
        assert abs(b @ image - a @ operator.apply_transpose(b)) < 1e-13 * np.abs(b) @ np.abs(image)


@given(problems, seeds)
def test_arguments_are_left_unchanged(problem, seed):
    vectors = random_vectors(problem, seed, "zxzyzxz")
    problem.second_adjoint(*vectors)
    problem.adjoint(*vectors[:4])
    problem.state_adjoint(*vectors[:4])
    for used, fresh in zip(vectors, random_vectors(problem, seed, "zxzyzxz"), strict=True):
        assert np.array_equal(used, fresh)


@pytest.mark.parametrize(
    ("wall", "published"),
    [
        ("bottom", (11.987370408421, 0.7402697535, 1.7832000379, 1.7094119168)),
        ("top", (35.975402168288, 10.2928740233, 27.8626286278, 13.3534857153)),
    ],
)
def test_bratu_has_its_reference_values(wall, published):
    problem = Bratu(wall=wall)
    reference = dense.bratu(problem.x0, wall=wall)
    found = reference.value, reference.gradient[0], *reference.hessian[0, :2]
    assert found == pytest.approx(published, abs=1e-10)
    assert_matches(problem, problem.x0, reference)


@pytest.mark.parametrize(("n", "wall"), [(2, "top"), (5, "bottom"), (7, "top")])
def test_bratu_matches_a_dense_solve_elsewhere(n, wall):
    x = np.random.default_rng(n).uniform(0, 1.5, n)
    assert_matches(Bratu(n, 0.02, wall), x, dense.bratu(x, 0.02, wall))


@pytest.mark.parametrize(
    ("n", "numbers"), [(2, (0, 1, 0)), (7, (0.5, 0.3, -1)), (8, (0.9, 2, 0.4))]
)
def test_potential_matches_a_finite_volume_solve(n, numbers):
    x, target = np.random.default_rng(n).normal(size=(2, n))
    assert_matches(Potential(n, *numbers), x, dense.potential(x, *numbers))
    assert_matches(Potential(n, *numbers, target=target), x, dense.potential(x, *numbers, target))


@pytest.mark.parametrize("n", [2, 5, 8])
def test_conductivity_matches_a_finite_element_solve(n):
    random = np.random.default_rng(n)
    x, (source, seen) = random.normal(size=n * n), random.normal(size=(2, (n - 1) ** 2))
    problem = Conductivity(n, source=source, observations=seen, regularization=0.01)
    setting = x, source, np.eye(len(seen)), np.full(len(seen), 1 / n**2), seen, 0.01
    assert_matches(problem, x, dense.conductivity(*setting))

    reference = dense.conductivity(*setting, gauss_newton=True)
    matrix, _ = dense.through_interface(problem, reference.state, x, 0 * seen, np.ones(1))
    design = slice(len(seen), len(seen) + n * n)
    gauss_newton = np.linalg.inv(np.linalg.inv(matrix)[design, design])
    assert gauss_newton == pytest.approx(reference.hessian, abs=1e-12)


@each_problem
def test_a_pickled_problem_is_the_same_problem(make):
    problem = make(6)
    copy = pickle.loads(pickle.dumps(problem))
    z, x = random_vectors(problem, 0, "zx")
    assert copy.identity() == problem.identity()
    assert copy.design_names == problem.design_names
    assert np.array_equal(copy.residual(z, x), problem.residual(z, x))
    assert copy.response(z, x) == problem.response(z, x)


def test_every_setting_changes_the_identity():
    different = [
        *(Bratu(4), Bratu(5), Bratu(4, 0.1), Bratu(4, wall="top")),
        *(Potential(4), Potential(4, 0.1), Potential(4, eta1=2), Potential(4, eta2=1)),
        *(Conductivity(4), Conductivity(4, seed=1), Conductivity(4, regularization=1)),
        *(Conductivity(4, source=1), Conductivity(4, region=(0, 0.5, 0, 1))),
    ]
    assert len({problem.identity() for problem in different}) == len(different)


@each_problem
@pytest.mark.parametrize("place", range(7))
@pytest.mark.parametrize(
    "spoil", [lambda v: v[1:], lambda v: [*v, 0], lambda v: v[None], lambda v: 1j * v, str]
)
def test_a_wrong_vector_never_reaches_fortran(make, place, spoil):
    problem = make(4)
    vectors = random_vectors(problem, 0, "zxzyzxz")
    vectors[place] = spoil(vectors[place])
    with pytest.raises(InputError, match="must"):
        problem.second_adjoint(*vectors)


@each_problem
def test_lists_integers_and_strides_are_accepted(make):
    problem = make(4)
    z, x = np.arange(len(problem.initial_state(problem.x0))) % 3, np.ones(2 * len(problem.x0))
    expected = problem.residual(z.astype(float), x[::2].copy())
    assert np.array_equal(problem.residual(z.tolist(), x[::2]), expected)


@each_problem
@pytest.mark.parametrize("n", [1, 0, -3, 2.5, "12", None, True, np.nan, 10**6])
def test_a_bad_size_is_refused(make, n):
    with pytest.raises(InputError, match="n must be a whole number"):
        make(n)


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (Bratu, "sigma", -1),
        (Bratu, "sigma", np.nan),
        (Bratu, "wall", "left"),
        (Potential, "mach", 1),
        (Potential, "mach", -0.1),
        (Potential, "eta1", -1),
        (Potential, "eta2", np.inf),
        (Potential, "target", [1, 2]),
    ],
)
def test_a_bad_setting_is_refused_by_name(make, name, value):
    with pytest.raises(InputError, match=name):
        make(4, **{name: value})
