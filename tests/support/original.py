"""The user's own program as the reference: gfortran compiles it, in quadruple precision.

Each case is an expression in a and b. One solver holds them all, and x(3) chooses among them.
"""

import subprocess

import numpy as np
from numpy.testing import assert_allclose

import fpsens

from .fortran import adapter

_DRIVER = """
real(16) z(2), x(3), y(1), at(3), h(2), f(-1:1, -1:1)
call fps_init(2, 3, z, x)
read *, at, h
do i = -1, 1
  do j = -1, 1
    x = at + [i*h(1), j*h(2), 0.0_16]
    call fps_response(2, 3, 1, z, x, y)
    f(i, j) = y(1)
  end do
end do
associate (c => (f(1, 1) - f(1, -1) - f(-1, 1) + f(-1, -1))/(4*h(1)*h(2)))
  print '(es30.20e4)', f(0, 0), (f(1, 0) - f(-1, 0))/(2*h(1)), (f(0, 1) - f(0, -1))/(2*h(2)), &
    (f(1, 0) - 2*f(0, 0) + f(-1, 0))/h(1)**2, c, c, (f(0, 1) - 2*f(0, 0) + f(0, -1))/h(2)**2
end associate
end
"""
_STEP = 1e-11


class Cases:
    """``sources`` are in the order in which they can be compiled."""

    def __init__(self, folder, cases, sources=(), shared="", init="", flags=()):
        self._cases, self._reference = list(cases), folder / "reference"
        choices = "".join(f"case ({k})\ncall case{k}(a, b, y(1))\n" for k in range(len(cases)))
        response = f"a = x(1); b = x(2)\nselect case (nint(x(3)))\n{choices}end select"
        shared += "\nimplicit real(8) (a-h, o-z)"
        text = adapter("z = z/2 + x(1)", response, init, shared, x0=(0.5, 0.25, 0))
        # Each in a routine of its own: Tapenade's time grows steeply with a routine's length.
        for k, case in enumerate(cases):
            text += f"subroutine case{k}(a, b, y)\n{shared}\ny = {case}\nend\n"
        (folder / "adapter.f90").write_text(text)
        (folder / "driver.f90").write_text(_DRIVER)
        sources = [*sources, folder / "adapter.f90"]
        words = ["gfortran", "-w", "-std=legacy", "-freal-8-real-16", "-freal-4-real-16", *flags]
        words += ["-ffree-line-length-none", *sources, "driver.f90", "-o", self._reference]
        compiled = subprocess.run(words, cwd=folder, capture_output=True, text=True)
        assert not compiled.returncode, compiled.stderr
        self.problem = fpsens.wrap(sources[::-1], flags=flags, check=False)

    def assert_agrees(self, case, a, b):
        """The value and the three derivatives of a case, at a point."""
        x, z = np.array([a, b, self._cases.index(case)], float), np.zeros(2)
        scale = np.where(x[:2], abs(x[:2]), abs(x[:2]).max() or 1)
        given = " ".join(f"{number:.40e}" for number in (*x, *_STEP * scale))
        run = subprocess.run([self._reference], input=given, capture_output=True, text=True)
        value, *rest = map(float, run.stdout.split())
        slopes, bends = np.array(rest[:2]), np.reshape(rest[2:], (2, 2))
        size = max(abs(value), *abs(slopes * scale), *abs(bends.diagonal() * scale * scale))

        def compare(ours, theirs, what):
            assert np.isfinite(theirs).all()
            assert_allclose(ours, theirs, rtol=0, atol=1e-10 * size, err_msg=f"{what} at {a}, {b}")

        compare(self.problem.response(z, x), [value], "value")
        compare(self.problem.adjoint(z, x, z, [1.0])[1][:2] * scale, slopes * scale, "adjoint")
        for k, d in enumerate(np.eye(3)[:2] * scale[:, None]):
            compare(self.problem.response_tangent(z, x, z, d), [slopes[k] * scale[k]], "tangent")
            bent = self.problem.second_adjoint(z, x, z, [1.0], z, d, z)[1][:2]
            compare(bent * scale, bends[k] * scale[k] * scale, "second adjoint")
