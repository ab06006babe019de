"""A build redoes only the stages that a change touches, and never takes a stale one."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.wrapping.building import derivatives, linking
from fpsens.wrapping.building.reuse import reused
from support.fortran import adapter

SOLVER = """
module constants
  real(8), parameter :: rate = {rate}d0
  real(8) :: source
end module
subroutine set_up
  use constants
  source = {source}d0
end subroutine
subroutine relax(u, a)
  use constants
  real(8) :: u, a
  u = rate*u + source*a**2
end subroutine
"""


def test_a_change_in_set_up_redoes_one_file_and_a_change_in_a_module_all(cache, monkeypatch):
    def slope(rate, source):
        Path("solver.f90").write_text(SOLVER.format(rate=rate, source=source))
        Path("adapter.f90").write_text(adapter("call relax(z(1), x(1))", init="call set_up", nz=1))
        problem = fpsens.wrap(["solver.f90", "adapter.f90"], check=False)
        step = -problem.residual_tangent([0.0], problem.x0, [1.0], 0 * problem.x0 + 1) + 1
        assert_allclose(step, rate + 2 * source * problem.x0[0])
        assert_allclose(1 - problem.residual([1.0], problem.x0), rate + source * problem.x0[0] ** 2)

    slope(0.5, 3)
    compiled, run = [], linking.run
    with monkeypatch.context() as patch:
        patch.delattr(derivatives, "differentiate")
        patch.setattr(
            linking, "run", lambda words, *more: compiled.append(words) or run(words, *more)
        )
        slope(0.5, 7)
    sources = {words[words.index("-o") - 1] for words in compiled if "-c" in words}
    assert sources == {"procedures.f90"}
    slope(0.25, 7)


@pytest.mark.parametrize("place", range(0, 260, 13))
def test_a_damaged_stage_is_made_again(place, tmp_path, monkeypatch):
    monkeypatch.setenv("FPSENS_CACHE", str(tmp_path))
    made = {"a.o": bytes(range(40)), "b.mod": b"text"}
    assert reused("key", made.copy) == reused("key", dict) == made
    (entry,) = tmp_path.glob("stages/*")
    whole = entry.read_bytes()
    for damaged in (whole[:place], whole[:place] + b"\xff" + whole[place + 1 :]):
        entry.write_bytes(damaged)
        assert reused("key", made.copy) == made
