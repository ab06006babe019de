"""Products at a frozen state, and arrays that are declared for a far larger grid."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fpsens
from fpsens.compiler.write.replays import written_variables
from fpsens.wrapping import wrapped
from support.batched import by_roots
from support.fortran import adapter, wrap_text

N = 36
PLATE = f"""
module fields
  integer, parameter :: mx = 2000
  integer :: n = {N}, last
  real(8), dimension(0:mx, 0:mx) :: t, diag
  real(8), allocatable :: line(:)
end module
subroutine sweep(z, heat)
  use fields
  real(8) :: z(n, n), heat
  t(1:n, 1:n) = z
  do last = 1, n
    line = t(1:n, last)**2
    do i = 1, n
      diag(i, last) = 4 + line(i)/50
      if (i > last) diag(i, last) = diag(i, last) + abs(t(i, last))/100
      t(i, last) = (t(i-1, last) + t(i+1, last) + t(i, last-1) + t(i, last+1) + heat)/diag(i, last)
    end do
  end do
  z = t(1:n, 1:n)
end subroutine
"""


@pytest.fixture(scope="module")
def plate(cache, tmp_path_factory):
    parts = {"init": "allocate(line(n))", "shared": "use fields", "x0": (0.01,), "nz": N * N}
    text = PLATE + adapter("call sweep(z, x(1))", "y(1) = sum(z)", **parts)
    return wrap_text(tmp_path_factory.mktemp("plate"), text, check=False)


def fresh(problem, z, v, transposed):
    x = problem.x0
    if transposed:
        return problem.adjoint(z, x, v, np.zeros(1))[0]
    return problem.residual_tangent(z, x, v, 0 * x)


@given(st.lists(st.tuples(st.integers(0, 1), st.sampled_from("TTTFS")), max_size=10))
def test_products_in_any_order_are_those_of_fresh_calls(plate, calls):
    random = np.random.default_rng(0)
    states = random.normal(size=(2, N * N))
    jacobians, made = [plate.linearize(z, plate.x0) for z in states], []
    for which, kind in calls:
        v = random.normal(size=N * N)
        if kind == "S":
            plate.residual(v, 2 * plate.x0)
        else:
            made.append((states[which], v, kind == "T", jacobians[which].multiply(v, kind == "T")))
    for *arguments, product in made:
        assert_array_equal(product, fresh(plate, *arguments))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("roots", [[1.5, 0.4, 0.9, 1.0], [0.7, 2.0]])
def test_a_polynomial_in_one_call(plate, transposed, roots):
    z, v = np.random.default_rng(0).normal(size=(2, N * N))
    expected = by_roots(lambda u: fresh(plate, z, u.copy(), transposed), v, roots)
    found = plate.linearize(z, plate.x0).multiply(v, transposed, roots)
    assert_allclose(found, expected, atol=1e-12)


def test_a_gradient_by_polynomials_is_that_of_a_direct_solve(plate, monkeypatch):
    batches, multiply = [], wrapped._Jacobian.multiply

    def noted(jacobian, v, transposed, roots=()):
        batches.append(max(len(roots) - 1, 1))
        return multiply(jacobian, v, transposed, roots)

    monkeypatch.setattr(wrapped._Jacobian, "multiply", noted)
    result = fpsens.gradient(plate, plate.x0)
    assert sum(batches) > 2 * len(batches)
    assert fpsens.gradient(plate, plate.x0).gradient == result.gradient
    t, lower = result.state, np.tri(N, k=-1).ravel(order="F") / 100
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N))
    stencil = sparse.kronsum(chain, chain)
    assert_allclose(stencil @ t + t**3 / 50 + lower * t**2, 0.01, rtol=1e-7)
    jacobian = sparse.csc_array(stencil + sparse.diags_array(3 * t**2 / 50 + 2 * lower * t))
    assert_allclose(result.gradient, spsolve(jacobian, np.ones(N * N)).sum(), rtol=1e-8)


def test_no_derivative_touches_the_unused_part_of_an_array(plate):
    fpsens.hessian(plate, plate.x0)
    status = Path(f"/proc/{plate._solver.worker._process.pid}/status").read_text()
    peak = 1024 * int(status.split("VmHWM:")[1].split()[0])
    # Two arrays of 32 MB, each with three derivatives.
    assert peak < 30e6


@pytest.mark.parametrize("call", ["PUSHREAL8(a)", "F_5_FWD(a)", "F_5_B(a, ab)"])
def test_a_backward_sweep_that_pushes_is_not_replayed(call):
    adjoint = f"  SUBROUTINE F_4_BWD(a)\n    CALL {call}\n  END SUBROUTINE F_4_BWD\n"
    assert written_variables(None, adjoint) == ""


def test_a_loop_that_the_user_marked_as_independent_keeps_its_adjoint(cache, tmp_path):
    step = """!$AD II-LOOP
do i = 1, nz
  a = sin(z(i))
  a = a*a
  a = a*a + x(1)
  z(i) = a*a
end do
z = z*z/2
"""
    problem = wrap_text(tmp_path, adapter(step, shared="real(8) a", nz=4), check=False)
    z, v = np.random.default_rng(0).normal(size=(2, 4))
    jacobian = problem.linearize(z, problem.x0)
    slopes = 1 - 8 * (np.sin(z) ** 4 + 0.5) ** 3 * np.sin(z) ** 3 * np.cos(z)
    for _ in range(3):
        assert_allclose(jacobian.apply_transpose(v), slopes * v)
