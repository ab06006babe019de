"""`newton_step` against dense solves of the same systems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import fpsens
from fpsens import ConvergenceError, InputError, newton_step
from fpsens.problems import Bratu, Conductivity, Potential
from support import dense
from support.contraction import Contraction, random_contraction

METHODS = ("cg", "defect-correction", "gmres")
each_method = pytest.mark.parametrize("method", METHODS)


def exact_step(reference):
    return -np.linalg.solve(reference.hessian, reference.gradient)


def assert_accurate(found, exact, tol=1e-8):
    error, scale = np.abs(found.step - exact).max(), np.abs(exact).max()
    assert found.converged
    assert error <= tol * scale
    assert error <= 3 * found.error["step"] + 1e-11 * scale


class Quadratic(Contraction):
    """z = x, and y = z . H z / 2 - sum(z) + x . D x / 2: the reduced Hessian is H + D."""

    def __init__(self, through_state, direct):
        super().__init__(np.zeros_like(direct), n=len(direct), m=1)
        self.H, self.D, self.B = through_state, direct, np.eye(len(direct))
        self.b, self.x0 = np.zeros((2, len(direct)))

    def response(self, z, x):
        return np.array([z @ self.H @ z / 2 - z.sum() + x @ self.D @ x / 2])

    def response_tangent(self, z, x, dz, dx):
        return np.array([(self.H @ z - 1) @ dz + x @ self.D @ dx])

    def adjoint(self, z, x, wbar, ybar):
        return wbar + ybar * (self.H @ z - 1), ybar * (self.D @ x) - wbar

    def second_adjoint(self, z, x, wbar, ybar, dz, dx, dwbar):
        return dwbar + ybar * (self.H @ dz), ybar * (self.D @ dx) - dwbar


@each_method
@given(
    st.integers(2, 14),
    st.floats(0, 0.9),
    st.floats(-1, 0.5),
    st.sampled_from([1, 2]),
    st.integers(3, 10),
)
def test_the_step_on_potential_is_accurate_to_tol(method, n, mach, eta2, kind, digits):
    problem, x = Potential(n, mach, 1.5, eta2), np.random.default_rng(n).normal(size=n)
    found = newton_step(problem, x, None, method, problem.modifier(kind), tol=10.0**-digits)
    assert_accurate(found, exact_step(dense.potential(x, mach, 1.5, eta2)), 10.0**-digits)


@pytest.mark.parametrize("method", ["cg", "gmres"])
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("wall", ["bottom", "top"])
def test_the_step_on_bratu_is_accurate_to_tol(method, tol, wall):
    x = 2.1 + 0.1 * np.random.default_rng(0).random(12)
    found = newton_step(Bratu(wall=wall), x, method=method, tol=tol)
    assert_accurate(found, exact_step(dense.bratu(x, wall=wall)), tol)


@pytest.mark.parametrize("method", ["cg", "gmres"])
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_the_step_on_conductivity_is_accurate_to_tol(method, tol):
    x, seen = np.random.default_rng(0).normal(0, 0.2, 64), np.linspace(0.2, 0.5, 49)
    problem = Conductivity(8, observations=seen, regularization=1e-4)
    found = newton_step(problem, x, method=method, tol=tol)
    reference = dense.conductivity(x, np.full(49, 10), np.eye(49), np.full(49, 1 / 64), seen, 1e-4)
    assert_accurate(found, exact_step(reference), tol)


@each_method
@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(3, 9))
def test_any_problem_and_weights_will_do(method, seed, digits):
    problem, weights = random_contraction(seed, slowest=0.9, n=5), np.array([1.0, 0.5])
    _, jacobian, tensor = problem.exact(problem.x0)
    hessian = np.tensordot(weights, tensor, 1)
    block = 1.3 * hessian if method == "defect-correction" else None
    found = newton_step(problem, problem.x0, weights, method, block=block, tol=10.0**-digits)
    assert_accurate(found, -np.linalg.solve(hessian, weights @ jacobian), 10.0**-digits)


@each_method
def test_the_full_sqp_step_from_an_infeasible_point(method):
    problem, random = Bratu(5, sigma=0.1, wall="top"), np.random.default_rng(1)
    x, (z, wbar) = random.random(5), random.random((2, 20))
    matrix, right = dense.through_interface(problem, z, x, wbar, np.ones(1))
    v, s, w = np.split(np.linalg.solve(matrix, right), [20, 25])
    found = newton_step(problem, x, method=method, state=z, adjoint=wbar)
    assert_accurate(found, s)
    assert found.state_step == pytest.approx(v, abs=1e-7 * np.abs(v).max())
    assert found.adjoint_step == pytest.approx(w, abs=1e-6 * np.abs(w).max())


def test_full_sqp_steps_converge_to_the_minimum_from_an_infeasible_point():
    problem, x = Bratu(wall="top"), 1.1 + 0.2 * np.cos(np.pi * np.arange(12) / 6)
    point = fpsens.gradient(problem, x)
    z, wbar = 0.95 * point.state, 1.2 * point.adjoint
    for _ in range(9):
        found = newton_step(problem, x, method="gmres", state=z, adjoint=wbar, atol=1e-12)
        x, z, wbar = x + found.step, z + found.state_step, wbar + found.adjoint_step
    assert x[0] == pytest.approx(1.3215510835, abs=1e-9)
    assert problem.response(z, x)[0] == pytest.approx(16.595767782140, abs=1e-10)


@pytest.mark.parametrize("inner", [1, 2, 3])
def test_the_iterates_are_those_of_the_papers_splittings(inner):
    """(3.8) around (3.11) with dense matrices; for one inner iteration that is (3.13)."""
    problem, x = Potential(4, 0.5, 2.0, -1.0), np.arange(4.0)
    point, modifier = fpsens.gradient(problem, x), problem.modifier(1)
    kkt, right = dense.through_interface(problem, point.state, x, point.adjoint, np.ones(1))
    state, design = slice(20), slice(20, 24)
    outer = kkt.copy()
    outer[design, design] = kkt[design, design] @ (np.eye(4) + modifier)
    triangular = outer.copy()
    triangular[state, :24] = triangular[design, state] = 0
    solution = np.zeros(44)
    for _ in range(3):
        outer_right = right - (kkt - outer) @ solution
        for _ in range(inner):
            solution = np.linalg.solve(triangular, outer_right - (outer - triangular) @ solution)
    options = {"inner_iterations": inner, "tol": 0, "max_iter": 3, "strict": False}
    found = newton_step(problem, x, None, "defect-correction", modifier, **options)
    assert (found.iterations, found.converged) == (3, False)
    assert found.step == pytest.approx(solution[design], rel=1e-9)
    residual = np.sqrt(np.mean((kkt @ solution - right) ** 2))
    assert found.history["residual"][3] == pytest.approx(residual, rel=1e-8)


def test_the_nested_form_has_the_rate_of_theorem_3_9():
    problem, x = Potential(4), [1, 0, 0, 0]
    modifier, reference = 2 * problem.modifier(2), dense.potential(x)
    found = newton_step(problem, x, None, "defect-correction", modifier, inner_iterations=None)
    assert_accurate(found, exact_step(reference))
    outer = np.eye(4) - np.linalg.solve(reference.hessian + modifier / 4, reference.hessian)
    assert found.rate == pytest.approx(np.abs(np.linalg.eigvals(outer)).max(), rel=0.03)


@pytest.mark.parametrize("inner", [1, None])
def test_divergence_is_reported_with_its_rate(inner):
    rate = np.linalg.eigvalsh(4 * dense.potential(np.zeros(4)).hessian).max() - 1
    options = {"method": "defect-correction", "inner_iterations": inner}
    with pytest.raises(ConvergenceError, match=r"diverges, at a rate of 3\d\.\d.*gmres") as caught:
        newton_step(Potential(4), [1, 0, 0, 0], **options)
    assert not caught.value.result.converged
    assert caught.value.result.rate == pytest.approx(rate, rel=0.05)
    assert not newton_step(Potential(4), strict=False, **options).converged


@each_method
def test_a_mode_that_residuals_hide_is_not_taken_for_convergence(method):
    """The step is (1, 1), and the residual of its second entry is 1e-7 of the first's."""
    problem = Quadratic(np.diag([0, 1e-7 - 1]), np.eye(2))
    x = np.array([0, 1e7 - 1])
    found = newton_step(problem, x, method=method, tol=1e-3, max_iter=50, strict=False)
    assert found.converged == (method != "defect-correction")
    assert found.converged == np.allclose(found.step, 1, atol=1e-2)


@pytest.mark.parametrize("method", ["cg", "gmres"])
def test_an_indefinite_hessian_has_its_step_and_a_singular_one_has_none(method):
    found = newton_step(Quadratic(np.diag([1.0, -3, 4]), np.eye(3)), method=method)
    assert_accurate(found, 1 / np.array([2, -2, 5]))
    with pytest.raises(ConvergenceError, match="singular"):
        newton_step(Quadratic(np.diag([1.0, -1, 4]), np.eye(3)), method=method)


@each_method
def test_the_step_at_a_minimum_is_zero(method):
    modifier = Potential(6).modifier(2)
    found = newton_step(Potential(6, target=np.zeros(6)), None, None, method, modifier)
    assert found.converged
    assert not found.step.any()
    minimum = exact_step(dense.potential(np.zeros(6)))
    assert np.abs(newton_step(Potential(6), minimum, None, method, modifier).step).max() < 1e-13


@each_method
def test_limits_end_promptly_and_say_so(method):
    problem = Potential(16, eta2=-1)
    with pytest.raises(ConvergenceError, match="limit of 2 iterations") as caught:
        newton_step(problem, None, None, method, problem.modifier(1), max_iter=2)
    assert caught.value.result.iterations == 2
    with pytest.raises(ConvergenceError, match="rounding") as caught:
        newton_step(problem, None, None, method, problem.modifier(1), tol=1e-19)
    assert caught.value.result.iterations < 200


@each_method
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        sparse.csr_matrix,
        sparse.coo_array,
        aslinearoperator,
        lambda matrix: LinearOperator(matrix.shape, lambda v: matrix @ v),
    ],
)
def test_the_modifier_may_take_any_form(method, form):
    problem = Potential(6, 0.5)
    found = newton_step(problem, None, None, method, form(problem.modifier(2)))
    assert_accurate(found, exact_step(dense.potential(problem.x0, 0.5)))
    assert found.iterations <= 5


def test_large_operators_are_inverted_without_their_matrices():
    n = 1100
    bend = 0.2 * (np.eye(n, k=1) + np.eye(n, k=-1)) + np.eye(n)
    modifier = aslinearoperator(sparse.csr_array(bend))
    found = newton_step(Quadratic(bend @ bend, bend), None, None, "gmres", modifier)
    assert_accurate(found, np.linalg.solve(bend @ bend + bend, np.ones(n)))
    assert found.iterations <= 3
    assert found.sweeps < n


@pytest.mark.parametrize("method", ["defect-correction", "gmres"])
@pytest.mark.parametrize("direct", [np.zeros((3, 3)), np.diag([1.0, 0, 2]), np.ones((3, 3))])
def test_a_singular_l_uu_is_said_and_a_block_takes_its_place(method, direct):
    problem = Quadratic(np.diag([3.0, 4, 5]), direct)
    with pytest.raises(InputError, match=r"L_uu.*singular.*method='cg'.*block="):
        newton_step(problem, method=method, modifier=np.eye(3))
    exact = np.linalg.solve(problem.H + direct, np.ones(3))
    assert_accurate(newton_step(problem, method=method, block=5), exact)
    assert_accurate(newton_step(problem), exact)


@each_method
def test_entries_that_no_step_changes_may_stay_in_the_state(method):
    """Boundary values kept in z make F_z singular, as they do in many wrapped solvers."""
    problem = random_contraction(3, slowest=0.9, pairs=3, m=1)
    problem.bend = 0
    free = Contraction(problem.A[1:, 1:], m=1)
    free.b, free.B = problem.b[1:], problem.B[1:]
    free.C, free.E, free.D = problem.C[:, 1:], problem.E[:, 1:], problem.D
    problem.A[0], problem.B[0], problem.b[0] = np.eye(len(problem.A))[0], 0, 0
    _, jacobian, tensor = free.exact(problem.x0)
    found = newton_step(problem, method=method, block=None if method == "cg" else 1.2 * tensor[0])
    assert_accurate(found, -np.linalg.solve(tensor[0], jacobian[0]))


def test_a_start_saves_sweeps_and_nothing_given_is_changed():
    problem, x, modifier = Bratu(wall="top"), np.full(12, 2.0), np.eye(12)
    start = fpsens.gradient(problem, x)
    state = start.state.copy()
    cold = newton_step(problem, x, None, "gmres", modifier)
    warm = newton_step(problem, x, None, "gmres", modifier, start=start)
    assert_accurate(warm, cold.step, 2e-8)
    assert warm.sweeps < cold.sweeps
    assert (x == 2).all() and (modifier == np.eye(12)).all() and (start.state == state).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "method must be one of"),
        ({"modifier": np.eye(3)}, r"shape \(4, 4\)"),
        ({"modifier": sparse.eye_array(5)}, r"shape \(4, 4\)"),
        ({"modifier": aslinearoperator(np.eye(5))}, r"shape \(4, 4\)"),
        ({"modifier": "P2"}, "real numbers"),
        ({"modifier": np.full((4, 4), np.nan)}, "finite"),
        ({"modifier": aslinearoperator(np.full((4, 4), np.nan))}, "finite"),
        ({"modifier": -np.eye(4)}, r"I \+ modifier is singular"),
        ({"modifier": -1}, r"I \+ modifier is singular"),
        ({"modifier": -2}, "positive definite"),
        ({"block": np.ones((4, 4))}, "block is singular"),
        ({"block": 1, "modifier": 1}, "one of the two"),
        ({"inner_iterations": 2}, "belongs to"),
        ({"inner_iterations": 0, "method": "defect-correction"}, "whole number"),
        ({"state": np.zeros(19)}, "length 20"),
        ({"state": np.zeros(20), "adjoint": [1]}, "length 20"),
        ({"state": np.full(20, 1e308)}, "not finite"),
        ({"adjoint": np.zeros(20)}, "give state"),
        ({"tol": -1}, "tol"),
        ({"tolerance": 1}, "no option"),
        ({"x": [1, 2]}, "length 4"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        newton_step(Potential(4), **options)
