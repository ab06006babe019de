"""A limiter divides rounding by rounding where the field is uniform."""

import pytest
from numpy.testing import assert_allclose

import fpsens
from support.fortran import differences, iterated

# The decay starts at cell FIRST, so the solution stays uniform upstream of it.
ADVECTION = """
subroutine fps_sizes(nz, nx, ny)
  nz = 20; nx = 2; ny = 1
end
subroutine fps_init(nz, nx, z, x)
  real(8) z(nz), x(nx)
  common /decay/ first
  open (1, file="first.txt")
  read (1, *) first
  z = 101325.7d0; x = [101325.7d0, 0.5d0]
end
subroutine fps_step(nz, nx, z, x)
  real(8) z(nz), x(nx), u(0:21), face(0:20), s, room, soft, w
  common /decay/ first
  u = [x(1), z, z(20)]
  face = u(:20)
  do i = 1, 20
    w = 0.3d0 + 0.01d0*i
    s = (w*u(i+1) + ((1 - w) - w)*u(i) - (1 - w)*u(i-1))/2
    room = u(i+1) - u(i)
    soft = room*room + 1d4
    factor = 1
    if (abs(s) > 1d-12) factor = (soft*s + 2*room*s*s)/(s*(soft + room*s + 2*s*s))
    face(i) = u(i) + factor*s
  end do
  do i = 1, 20
    z(i) = u(i) - 0.3d0*(face(i) - face(i-1) + merge(0.1d0, 0d0, i >= first)*x(2)*u(i))
  end do
end
subroutine fps_response(nz, nx, ny, z, x, y)
  real(8) z(nz), x(nx), y(ny)
  y = z(nz)
end
"""


@pytest.mark.parametrize("first", ["1", "18"])
def test_a_uniform_field_refuses_no_build(cache, tmp_path, monkeypatch, first):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "first.txt").write_text(first)
    (tmp_path / "advection.f90").write_text(ADVECTION)
    problem = fpsens.wrap("advection.f90")
    assert "first state" in {f.where for f in fpsens.check(problem).findings if f.note}
    slopes = differences(lambda x: iterated(problem, problem.x0 * x, 400)[0], [1.0, 1.0])
    assert_allclose(fpsens.gradient(problem, None).gradient * problem.x0, slopes, rtol=1e-6)
