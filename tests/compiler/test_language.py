"""Values and all three derivatives are those of the user's program, as gfortran compiles it."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from support.fortran import SOLVERS, adapter
from support.original import Cases

CONSTRUCTS = [
    *("selectors", "masks", "empty", "renewed", "freed", "values", "bounds"),
    *("gram", "in_place", "stand_in", "stored", "deferred", "teach", "threaded"),
    *("twice", "doubly", "slide", "pooled", "privately"),
]
PLAIN = [(0.7, 1.3), (-2.2, 0.4)]
SIGNS = [*PLAIN, (0.9, -0.2), (-0.3, -1.7)]
UNIT = [(0.3, 1), (-0.999, 1), (1e-9, 1)]
FAR = [(3e9 + 0.2, 0.5), (-3e9 - 0.2, 0.5), (7.3, -2), (-7.3, -2)]
EXTREME = [*SIGNS, (3e200, -4e200), (3e-200, 4e-200), (0, 2)]
#: With the points at which each is tried.
INTRINSICS = {
    "a**(nint(5*b)/2) + (int(9*b)/2)*a**2/3/nint(4*b) + a*2**(int(3*b)/2)": PLAIN,
    "a**2*max(a, 1d0*(int(9*b)/4)) + (7/2)*a*b + a**(-int(3*b))": PLAIN,
    "hypot(a, b)": EXTREME,
    "norm2([a, b, a])": [*SIGNS, (3e200, -4e200), (3e-120, 4e-120)],
    "hypot(a, b)**2 + norm2([a, 2*b])**2 + sqrt(a**2 + b**2)**2": [*PLAIN, (0, 0)],
    "cos(hypot(y=a, x=b)) + norm2([a, b])*norm2([b, a]) + abs(cmplx(a, b, kind(a)))**2": [(0, 0)],
    "hypot(hypot(a, b), a)**2 + norm2([norm2([a, b]), b])**2": [*PLAIN, (0, 0)],
    "(a*a + b*b)**1.5d0*a + a**2 + a*b": [*PLAIN, (0, 0)],
    "exp(max(a, 0d0) + min(a, 0d0))*(max(0d0, b) - max(0d0, -b) + 1)": [*SIGNS, (0, 0)],
    "max(a, 0d0)**2 + min(0d0, a)**2 + (b + abs(b))**2 + (abs(-b) - b)**2": [*SIGNS, (0, 0)],
    "merge(a, b**2 + b, hypot(0*a, 0*b) > 0)": PLAIN,
    "sum(norm2(reshape([a, b, a*b, 1d0], [2, 2]), 2)**3)": PLAIN,
    "kinetic(a, b)": [*PLAIN, (0, 0)],
    "erfc_scaled(a)": [(-3, 1), (0, 1), (3.99, 1), (4.01, 1), (40, 1), (1e90, 1)],
    "fraction(a)**2*set_exponent(i=2, x=b) + fraction(scale(a, -3))**3": [*SIGNS, (3e100, 1e-90)],
    "a**findloc([3, 1, 3], 3, 1, back=b > 1) + a*b*bessel_jn(2, 3d0)": SIGNS,
    "sum(b**maxloc(reshape([a, b, b], [2, 2], [a]), 2))": SIGNS,
    "product(pack([a, b, a*b], [a > 0, b > 0, .false.], [b, a, a])**[1, 2, 3])": SIGNS,
    "asinh(a)": [(-61234.567, 1), (1e-12, 1), (0, 1), (-1e150, 1)],
    "acosh(a)": [(1.001, 1), (30, 1), (1e150, 1)],
    "atanh(a)": UNIT,
    "asind(a) + acosd(a)**2 + atand(a)": UNIT,
    "sind(a)*cosd(b) + tand(a) + cotand(b)": [(30, 50), (-200, 700), (3.6e6 + 30, 50)],
    "atan2d(a, b) + atan(a, b)**2 + atan2(x=a, y=b) + cotan(a)": SIGNS,
    "atan2(1d170*a, 1d170*b) + atan2d(1d-170*a, 1d-170*b)**2 + datan2(1d60*b, 1d60*a)": SIGNS,
    "sign(a**3, -0d0) + sign(a*b, 0d0)": SIGNS,
    "modulo(a, b)": FAR,
    "mod(p=b, a=a)": FAR,
    "mod(a, b)**2*modulo(a, b)": SIGNS,
    "a**2*(modulo(int(9*a), 4) + modulo(int(9*b), -4) + mod(int(9*a), 4))": SIGNS,
    "b**2*(aint(a)/2 + anint(a) + int(a, 8) + nint(a, 8)/3 + floor(a, 8) + ceiling(a, 8))": FAR,
    "a**2*(max1(real(5*a), real(b)) + min1(real(4*b), 9.) + amax0(3, 4)/8 + amin0(3, 4))": PLAIN,
    "sign(b=b, a=a**2) + dim(y=a, x=b)**2 + dim(a, b)**3 + max(a2=a, a1=b, a3=0d0)**2": SIGNS,
    "erf(a)*erfc(b) + log10(b) + real(a, kind=kind(a))*dprod(2., 3.)": PLAIN,
    "a*(huge(1_8)/2_8**60 + bit_size(1_2) + range(1) + radix(a))": PLAIN,
    **{
        f"mixed({form.replace('#', 'cmplx(a, b, kind(a))')})": SIGNS
        for form in (
            "sqrt(#) + log(#)*exp(#)",
            "sin(#)*cos(#) + tan(#) + sinh(#)/cosh(#) + 2*tanh(#)",
            "#**3 + #**(-2) + #**b + 2**# + #**#",
            "(1d200*#)/(1d200*(# + 1)) + log(1d-170*#) + sqrt(1d170*#)/1d85",
            "asin(#) + acos(#)**2 + asinh(#)*acosh(#) + atan(#)*atanh(#)",
            "1d8*atanh(1d-8*#) + atan(1d8*#) + asin(1d100*#) + 1d9*asinh(1d-9*#)",
            "a/# - #/b + conjg(#)*abs(#) - (-#)",
        )
    },
}
LANGUAGE = SOLVERS / "language"


@pytest.fixture(scope="module")
def constructs(cache, tmp_path_factory):
    names = ["constructs.f90", "waves.f90", "separate.f90", "entries.f", "threads.F90"]
    names += ["aliases.f"]
    return Cases(
        tmp_path_factory.mktemp("constructs"),
        [f"{name}(a, b)" for name in CONSTRUCTS],
        [LANGUAGE / name for name in names],
        shared="use constructs; use waves; use separate",
        init="call prepare; call prepare_waves; call prepare_separate(3); call grid(3)",
        flags=["-fopenmp", "-fno-automatic"],
    )


@pytest.fixture(scope="module")
def intrinsics(cache, tmp_path_factory):
    folder = tmp_path_factory.mktemp("intrinsics")
    return Cases(folder, INTRINSICS, [LANGUAGE / "waves.f90"], shared="use waves")


@pytest.mark.parametrize("name", CONSTRUCTS)
def test_construct(constructs, name):
    for point in PLAIN:
        constructs.assert_agrees(f"{name}(a, b)", *point)


@pytest.mark.parametrize("case", INTRINSICS)
def test_intrinsic(intrinsics, case):
    for point in INTRINSICS[case]:
        intrinsics.assert_agrees(case, *point)


UNREACHED = """
program drive
  real(8) z(2), x(1), y(1)
  common /one/ src, spare(40) // pool(3000)
  data src /2.5/
  call fps_init(2, 1, z, x)
  call fps_response(2, 1, 1, z, x, y)
  print *, y
end
module never_used
  integer, parameter :: n = 2
contains
  subroutine report(v, m)
    real v(m), start(n)
    common /two/ gain(n)
    equivalence (start, gain)
    data (start(k), k=1, n) /3., 0.5/
    if (m < 0) print *, v
  end subroutine
end module
subroutine fill(w, p)
  real(8) p
  real w(*)
  do k = 1, 3000
    w(k) = p*k
  end do
end
"""


def test_units_that_are_never_called_give_common_its_values_and_its_size(cache, tmp_path):
    response = "call fill(work, x(1)); y = src*gain(1)*x(1) + gain(2)*work(1)*work(nz*1500)"
    shared = "common /one/ src /two/ gain(2) // work(1)"
    (source := tmp_path / "a.f90").write_text(adapter("z = z/2", response, "", shared) + UNREACHED)
    subprocess.run(["gfortran", "-w", "a.f90"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "a.out"], capture_output=True, check=True).stdout
    result = fpsens.hessian(fpsens.wrap([source]), np.array([0.5]))
    assert_allclose(result.y, [float(printed)])
    assert_allclose([result.gradient[0], result.hessian[0, 0]], [7.5 + 1500, 3000])
