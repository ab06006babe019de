"""A whole program whose arrays are far larger than what it uses, and what a change rebuilds."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fpsens
from fpsens.compiler.whole import finishing
from fpsens.wrapping.building import derivatives
from fpsens.wrapping.whole.layout import Layout, parts_in_use

PROGRAM = """
module shared
  real(8) :: u(300, 300), table(50000), load, span
  integer :: entries
end module
subroutine prepare
  use shared
  entries = int(span)
  {more}
  do k = 1, entries
    table(k) = {scale}*load/k
  end do
end subroutine
program p
  use shared
  load = 2
  span = 5.5d0
  call prepare
  do iteration = 1, 500
    change = 0
    do j = 1, 3
      total = sum(table(:entries))
      call guard(total)
      change = change + abs(u(2, j)/2 - j*total)
      u(2, j) = u(2, j)/2 + j*total
    end do
    if (load > 100) u(9, 9) = u(9, 9)/2 + 1
    if (change < 1e-9) exit
  end do
end program
subroutine guard(total)
  if (total < 0) stop 'negative'
  total = total + 0
end
"""


def wrap(scale, more=""):
    Path("p.f90").write_text(PROGRAM.format(scale=scale, more=more))
    return fpsens.wrap(["p.f90"], design=["load", "span"], responses=["sum(u)/2"], check=False)


def harmonic(count):
    return sum(1 / k for k in range(1, count + 1))


def test_the_part_in_use_may_grow_and_a_change_in_set_up_spares_the_loop(cache, monkeypatch):
    monkeypatch.setattr(finishing, "_MANY_STATEMENTS", 0)
    problem = wrap("1")
    assert len(problem.initial_state(problem.x0)) == 3
    assert 50000 not in problem._stepper(problem.x0).session.sizes
    for load, span in ((2, 5.5), (0, 700.5), (3, 900.5)):
        result = fpsens.gradient(problem, [load, span], atol=1e-12)
        assert_allclose(result.gradient, [6 * harmonic(int(span)), 0], atol=1e-7)
    expected = np.zeros((300, 300))
    expected[1, :3] = 6 * harmonic(900) * np.arange(1, 4)
    assert_allclose(problem.variables(result)["u"], expected)
    with pytest.raises(fpsens.SolverError, match=r"p\.f90:32: stop negative"):
        fpsens.solve(problem, [-1, 5.5])
    with pytest.raises(fpsens.SolverError, match="hands on values that it did not"):
        fpsens.solve(problem, [200, 5.5])

    heads, differentiate = [], derivatives.differentiate

    def noted(tapenade, job, *more):
        heads.extend(job.heads)
        return differentiate(tapenade, job, *more)

    monkeypatch.setattr(derivatives, "differentiate", noted)
    changed = wrap("factor", "factor = sum([1, 2]*load)/2")
    assert len(heads) == 3 and all(head.startswith("fps_call_start") for head in heads)
    assert_allclose(fpsens.gradient(changed, changed.x0).gradient[0], 36 * harmonic(5))


@given(st.lists(st.tuples(st.sampled_from([0, 5, 6000]), st.integers(0, 40)), min_size=1))
def test_a_layout_holds_all_that_is_in_use_once(leaves):
    random = np.random.default_rng(0)
    seen = [np.isin(np.arange(size), random.integers(0, 900, count)) for size, count in leaves]
    in_use = {int(leaf): runs for leaf, runs in parts_in_use(seen).items()}
    layout, used = Layout(np.array([len(part) for part in seen]), in_use), np.concatenate(seen)
    places, unused = layout.everything.places(), layout.unused.places()
    assert_array_equal(np.sort([*places, *unused]), np.arange(len(used)))
    assert not used[unused].any() and layout.sizes.max() < 3000
    chosen = layout.selection(used[places])
    assert_array_equal(chosen.places(), np.flatnonzero(used))
    assert_array_equal(layout.mask(chosen.runs.tolist()), used[places])
