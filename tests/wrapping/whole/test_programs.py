"""Whole programs in several styles, against differences of the originals in quadruple precision."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.wrapping.whole.causes import roughness
from support.whole import PROGRAMS, Original, lay_out, wrapped


def test_common_blocks_entries_switches_and_a_stop_in_the_output(cache, tmp_path, monkeypatch):
    design = ["width", "grad", "visc", "wall(2)", "cold"]
    responses = ["flow", "T(3:5:2)", "emu(1)*u(2)/y(2)"]
    problem, original = wrapped("channel", tmp_path, monkeypatch, design, responses)
    # Per unit of what is read, before the program divides it by ten.
    assert problem.x0.tolist() == [1.5, 8.0, 0.8, 2.5, 1.1]
    assert problem.response_names == ("flow", "t(3)", "t(5)", "emu(1)*u(2)/y(2)")
    result = original.assert_matches(problem, shift=0.1)
    # Of 500 declared entries, 8 are in use.
    assert len(result.state) <= 3 * 8
    assert Path("grid.dat").read_text() == (PROGRAMS / "channel/grid.dat").read_text()
    variables = problem.variables(result)
    assert variables["t"].shape == (500,)
    assert_allclose(273 + 10 * variables["t"][2], result.y[1])
    assert problem.check_against_program().passed


def test_modules_structures_a_namelist_and_an_inner_iteration(cache, tmp_path, monkeypatch):
    design = ["gas%rate", "gas%speed", "inlet", "length"]
    responses = {"out": "outflow", "third": "cells(3)%q(2)", "scaled": "middle*half_length"}
    problem, original = wrapped("reactor", tmp_path, monkeypatch, design, responses)
    assert problem.response_names == ("out(1)", "out(2)", "third", "scaled")
    result = original.assert_matches(problem, shift=-0.2)
    assert problem.variables(result)["cells%q"].shape == (9, 2)
    copy = pickle.loads(pickle.dumps(problem))
    assert_allclose(fpsens.solve(copy, result.x).y, result.y, rtol=1e-7)


def test_a_sweep_over_cases_needs_the_loop_named(cache, tmp_path, monkeypatch):
    names = ["amplitude", "stiffness(2)"], ["results%peak", "sum(u**2)"]
    with pytest.raises(fpsens.BuildError, match=r"(?s)not clear.*cases.f90:23: \d+ iterations"):
        wrapped("cases", tmp_path, monkeypatch, *names)
    problem, original = wrapped("cases", tmp_path, monkeypatch, *names, loop="cases.f90:23")
    original.assert_matches(problem)


def test_a_conserved_total_follows_the_first_state_through_a_ramp(cache, tmp_path, monkeypatch):
    names = ["puff", "drift", "base"], ["c(1, now)", "tail", "c(middle, now)"]
    problem, original = wrapped("mixing", tmp_path, monkeypatch, *names)
    result = original.assert_matches(problem, shift=0.3)
    assert_allclose(problem.variables(result)["c"].sum(axis=0), 6 * 0.65 + 1.17**2)


def test_a_menu_with_input_after_the_loop_and_a_loose_tolerance(cache, tmp_path, monkeypatch):
    sources, _ = lay_out("menu", tmp_path / "user")
    monkeypatch.chdir(tmp_path / "user")
    names = {"design": ["k", "rain"], "responses": ["misfit", "maxval(h)"]}
    problem = fpsens.wrap(sources, stdin="stdin", **names)
    assert problem.x0.tolist() == [1, 3, 0, 0, 0, 0.4]
    assert "stops before it has converged" in problem.notes[0]
    original = Original("menu", tmp_path / "original", ["k(1)", "k(2)", "rain"])
    original.assert_matches(problem, among=[0, 1, 5])


def test_a_switch_on_the_residual_and_a_ramp_without_end(cache, tmp_path, monkeypatch):
    problem, original = wrapped("frozen", tmp_path, monkeypatch, ["drive"], ["u(1:4:3)"])
    # There the coefficient is frozen some passes later.
    original.assert_matches(problem, shift=9)


def test_grid_sequencing_that_reallocates(cache, tmp_path, monkeypatch):
    names = ["left", "power"], ["u(n/2)", "sum(u)/n"]
    problem, original = wrapped("levels", tmp_path, monkeypatch, *names, loop="levels.f90:34")
    original.assert_matches(problem, shift=0.1)


def test_swapped_buffers_and_a_step_that_never_returns(cache, tmp_path, monkeypatch):
    problem, original = wrapped("swap", tmp_path, monkeypatch, ["edge"], ["u(3)", "w(1)"])
    # There the ramp lasts longer than the whole of the wrapped run.
    result = original.assert_matches(problem, shift=4.01)
    with pytest.raises(fpsens.SolverError, match="inner loop without a limit"):
        problem.residual(-result.state, result.x)


def test_a_switch_is_thrown_with_those_designs_that_come_to_it(cache, tmp_path, monkeypatch):
    problem, original = wrapped("late", tmp_path, monkeypatch, ["keep"], ["u"])
    original.assert_matches(problem, shift=2)
    # The root of 0.01 u^2 + 0.69 u = 1.
    assert_allclose(fpsens.solve(problem, [0.31]).y, 50 * (0.5161**0.5 - 0.69))


def test_a_course_in_time_is_refused(cache, tmp_path, monkeypatch):
    sources, _ = lay_out("mixing", tmp_path, {"most": "30", "puff": "2.0"})
    with pytest.raises(fpsens.BuildError, match=r"far from where its loop at mixing\.f:10 leads"):
        fpsens.wrap(sources, design="puff", responses="c(1,now)", stdin=tmp_path / "stdin")


POINTED = """
module shared
  real(8), pointer :: load(:)
  real(8), target :: given(3)
end module
program p
  use shared
  real(8) :: u(3) = 0, a = 2
  load => given
  given = a*[1, 2, 3]
  do i = 1, 60
    u = u/2 + load
  end do
  print *, u
end
"""


# Steepest descent: its step length is 0/0 at the solution.
DESCENDING = """
program p
  real(8) :: u(3) = 0, r(3), a = 2, d(3) = [1, 2, 3]
  do i = 1, 60
    r = a - d*u - u**3/9
    u = u + r*sum(r*r)/(sum((d + u**2/3)*r*r) + 1d-300)
  end do
  print *, u
end
"""


def test_a_design_that_comes_through_a_pointer_is_refused_with_that_cause(cache, tmp_path):
    (tmp_path / "p.f90").write_text(POINTED)
    with pytest.raises(
        fpsens.BuildError, match=r"cannot: U \(p.f90:8\).*through a pointer"
    ) as told:
        fpsens.wrap(tmp_path / "p.f90", design="a", responses="u")
    assert "not smooth" not in str(told.value)


def test_a_step_without_a_limit_may_work_and_else_is_named(cache, tmp_path):
    (tmp_path / "p.f90").write_text(DESCENDING)
    problem = fpsens.wrap(tmp_path / "p.f90", design="a", responses="u")
    result = fpsens.jacobian(problem)
    assert_allclose(result.jacobian[:, 0], 1 / (np.arange(1, 4) + result.y**2 / 3), rtol=1e-7)
    (finding,) = roughness(problem._planned, problem._launch)
    assert "p.f90:4 is not smooth" in finding.message
