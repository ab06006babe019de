"""Each rule for BLAS and LAPACK, against the linked library: values, differences, dot products.

A case fills A, B and X from the state and the design, makes its calls, and returns all three. So
whatever the library leaves in them counts, factors and untouched entries too.
"""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.compiler.read.library import Library
from support.fortran import adapter, differences, iterated, line_of, wrap_text

LIBRARIES = ["lapack", "blas"]
# Capitals stand for values that vary from run to run; see `_options`.
BLAS = [
    "call daxpy(N, p, b, I, x, J); call dscal(N, q, b, 2); call dcopy(N, x, I, a, J)",
    "call dswap(N, b, I, x, J); call drot(N, b, J, x, I, p, q); call dcopy(N, p, 0, a, 2)",
    "x(1) = ddot(N, a, I, b, J) + ddot(N, b, 1, b, 1); x(2) = dnrm2(N, a(2), 2)",
    "x(1) = dasum(N, a, 3); x(2) = a(1 + idamax(N, b, 2)); call drotg(a(1), a(2), b(1), b(2))",
    "call dgemv(T, M, N, p, a, 7, b, I, q, x, J)",
    "call dgbmv(T, M, N, 1, K, p, a, 7, b, I, q, x, J)",
    "call dsymv(U, N, p, a, 7, b, I, q, x, J); call dspmv(U, N, p, a, x, I, q, b, J)",
    "call dsbmv(U, N, K, p, a, 7, b, I, q, x, J)",
    "call dtrmv(U, T, D, N, a, 7, x, I); call dtpmv(U, T, D, N, a, b, J)",
    "call dtbmv(U, T, D, N, K, a, 7, x, I)",
    "a = a + 2; call dtrsv(U, T, D, N, a, 7, x, I); call dtpsv(U, T, D, N, a, b, J)",
    "a = a + 2; call dtbsv(U, T, D, N, K, a, 7, x, I)",
    "call dger(M, N, p, x, I, b, J, a, 7); call dsyr(U, N, q, x, I, a, 7)",
    "call dsyr2(U, N, p, x, I, b, J, a, 7)",
    "call dspr(U, N, p, x, I, a); call dspr2(U, N, q, x, I, b, J, a)",
    "call dgemm(T, S, M, N, K, p, a, 7, b, 5, q, x, 4)",
    "a = a + 2; call dtrsm(E, U, T, D, M, N, p, a, 7, b, 5)",
    # The parts of one array, as an elimination passes them.
    "call dger(3, 3, p, a(2), 1, a(8), 7, a(9), 7); call daxpy(3, q, a, 7, a(2), 7)",
]
LAPACK = [
    "call dgesv(N, 2, a, 7, pivots, b, 5, info)",
    "call dgetrf(M, N, a, 7, pivots, info)",
    "call dgetrf(N, N, a, 7, pivots, info); call dgetrs(T, N, 2, a, 7, pivots, b, 5, info); "
    "call dgetri(N, a, 7, pivots, work, 9, info)",
    "call dgbsv(N, K, 1, 2, a, 7, pivots, b, 5, info)",
    "call dgbtrf(N, N, 1, K, a, 7, pivots, info); "
    "call dgbtrs(T, N, 1, K, 2, a, 7, pivots, b, 5, info)",
    "call dgtsv(N, 2, a, a(8), x, b, 5, info)",
    "call dgttrf(N, a, a(8), x, x(9), pivots, info); "
    "call dgttrs(T, N, 2, a, a(8), x, x(9), pivots, b, 5, info)",
    "a(::8) = a(::8) + 4; call dposv(U, N, 2, a, 7, b, 5, info)",
    "a(merge(K + 1, 1, U == 'U')::7) = 4 + q; call dpbsv(U, N, K, 2, a, 7, b, 5, info)",
    "do l = 1, N; a(merge(l*(l + 1)/2, l + (l - 1)*(2*N - l)/2, U == 'U')) = 4 + p; end do; "
    "call dppsv(U, N, 2, a, b, 5, info)",
    "a = a + 3; call dptsv(N, 2, a, x, b, 5, info)",
]
CASES = BLAS + LAPACK
_NAMES = {"M": "rows", "N": "n", "K": "k", "I": "inc", "J": "jnc"}
_NAMES |= {"T": "trans", "S": "second", "U": "uplo", "D": "diag", "E": "side"}
SOLVER = """subroutine fps_sizes(nz, nx, ny)
nz = 64; nx = 11; ny = 64
end
subroutine fps_init(nz, nx, z, x)
real(8) z(nz), x(nx)
z = 0; x = 1
end
subroutine fps_step(nz, nx, z, x)
real(8) z(nz), x(nx)
z = x(1)
end
subroutine fps_response(nz, nx, ny, z, design, y)
real(8) z(nz), design(nx), y(ny)
real a(28), b(20), x(16), p, q, work(9), ddot, dnrm2, dasum
integer rows, pivots(4), bits
character(9) trans, second, uplo, diag, side
a = z(:28); b = z(29:48); x = z(49:); p = design(1); q = design(2)
rows = nint(design(4)); n = nint(design(5)); k = nint(design(6))
inc = nint(design(7)); jnc = nint(design(8)); bits = nint(design(9))
trans = merge('No trans.', 'transpose', btest(bits, 0)); second = merge('n', 'C', btest(bits, 1))
uplo = merge('U', 'l', btest(bits, 2)); diag = merge('u', 'N', btest(bits, 3))
side = merge('L', 'R', btest(bits, 4))
info = 0
select case (nint(design(3)))
{cases}
end select
if (info /= 0) stop 'singular'
y = [a, b, x]
end
"""


@pytest.fixture(scope="module")
def problem(cache, tmp_path_factory):
    """Every other case is in single precision. The rules are the same; only the linking differs."""
    cases = []
    for number, case in enumerate(CASES):
        text = re.sub(r"(?<!')\b[A-Z]\b", lambda letter: _NAMES[letter[0]], case)
        text = re.sub(r"\b(i|call )d", r"\1s", text) if number % 2 else text
        cases.append(f"case ({number})\n{text}")
    text = SOLVER.replace("{cases}", "\n".join(cases))
    folder = tmp_path_factory.mktemp("library")
    return wrap_text(folder, text, libraries=LIBRARIES, flags="-O0", check=False)


def _options(random, number):
    """Sizes, increments and letters; and factors that are often 0 or 1, where BLAS cuts short."""
    factors = random.choice([0, 1, 0.7, -0.4], 2)
    sizes = [*random.integers(1, 5, 2), random.integers(0, 3)]
    return np.r_[
        factors, number, sizes, random.choice([1, 2, -1, -3], 2), random.integers(32), 0, 0
    ]


@pytest.mark.parametrize("number", range(len(CASES)))
def test_rule(problem, number):
    random, none = np.random.default_rng(number), np.zeros(64)
    for _ in range(40):
        z, x = random.uniform(0.3, 1, 64) * random.choice([-1, 1], 64), _options(random, number)
        dz, ybar = random.uniform(-1, 1, (2, 64))
        dx = np.r_[random.uniform(-1, 1, 2), np.zeros(9)]

        def along(function, z=z, x=x, dz=dz, dx=dx):
            return differences(lambda t: function(z + t * dz, x + t * dx), [0], 1e-6)[:, 0]

        def adjoint(z, x, ybar=ybar):
            return np.concatenate(problem.adjoint(z, x, none, ybar))

        y, tangent = problem.response(z, x), problem.response_tangent(z, x, dz, dx)
        assert_allclose(problem._solver.worker.y[0], y, atol=1e-11 * np.abs(y).max() ** 2)
        assert_allclose(tangent, along(problem.response), atol=1e-6 * np.abs(tangent).max())
        assert_allclose(
            adjoint(z, x) @ np.r_[dz, dx], ybar @ tangent, atol=1e-12 * np.abs(tangent).sum()
        )
        bent = np.concatenate(problem.second_adjoint(z, x, none, ybar, dz, dx, none))
        assert_allclose(bent, along(adjoint), atol=1e-6 * (1 + np.abs(bent).max()))


def test_every_rule_has_a_case():
    """A driver's rule is made of those of its factorisation and its solve."""
    called = set(re.findall(r"\w+", " ".join(CASES)))
    called |= {name[:3] + end for name in called if name.endswith("sv") for end in ("trf", "trs")}
    assert set(Library(promote=False)._rules) <= called


def test_factors_from_set_up_and_a_solve_in_the_step(cache, tmp_path):
    shared = "real m(2, 2), f(2, 2), r(2), w(2)\ninteger piv(2), again(2)\ncommon /kept/ f, piv"
    init = "f = reshape([1, 3, 4, 2], [2, 2])\ncall sgetrf(2, 2, f, 2, piv, info)"
    step = """m = reshape([x(1), 0.3*z(1), 0.3*z(1), 2 + x(2)], [2, 2])
call sgemv('N', 2, 2, x(2), m, 2, z, 1, 0., r, 1)
call sgetrs('N', 2, 1, f, 2, piv, r, 2, info)
w = 1 + r
call spotrf('L', 2, m, 2, info)
call spotrs('L', 2, 1, m, 2, w, 2, info)
z = w"""
    text = adapter(step, "y = sdot(2, z, 1, z, 1)", init, shared, x0=(3.0, 0.0))
    problem = wrap_text(tmp_path, text, libraries=LIBRARIES)

    def direct(x):
        z = np.zeros(2)
        for _ in range(60):
            m = np.array([[x[0], 0.3 * z[0]], [0.3 * z[0], 2 + x[1]]])
            z = np.linalg.solve(m, 1 + np.linalg.solve([[1, 4], [3, 2]], x[1] * m @ z))
        return z @ z

    result = fpsens.hessian(problem, None)
    assert_allclose(iterated(problem, problem.x0, 60), direct(problem.x0), rtol=1e-13)
    assert_allclose(result.gradient, differences(direct, problem.x0), rtol=1e-7)
    curvature = differences(lambda x: differences(direct, x), problem.x0)
    assert_allclose(result.hessian, curvature, rtol=1e-6)


@pytest.mark.parametrize("name", ["dscal", "sscal"])
def test_a_library_that_is_not_linked_is_asked_for(cache, tmp_path, name):
    text = adapter(f"call {name}(2, x(1), z, 1)")
    with pytest.raises(fpsens.BuildError, match=f"{name.upper()} has no .* -l blas") as caught:
        wrap_text(tmp_path, text)
    assert f"solver.f90:{line_of(text, name)}" in str(caught.value)
