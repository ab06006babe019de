"""Mistakes that only running the solver shows. One build has them all; a file picks one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.cli import main
from support.fortran import SOLVERS, differences, iterated

SOURCE = SOLVERS / "mistakes" / "solver.f90"


@pytest.fixture
def choose(cache, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return (tmp_path / "case.txt").write_text


@pytest.mark.parametrize(
    ("case", "told", "innocent"),
    [
        ("common", r"carries state .* UOLD in COMMON /HISTORY/ \(solver.f90:34\)", "SCRATCH"),
        ("module", "carries state .* LAGGED, in module DATA", "UOLD"),
        ("save", "carries state .* MEMORY, which is SAVEd .* FPS_STEP", "LAGGED"),
        ("slow", "carries state .* AVERAGE", "CALLS"),
        ("late", "carries state .* CALLS", "WORK"),
        ("leftover", "fps_response reads .* left behind .* LEFTOVER", "carries"),
        ("copy_of_x", "fps_response reads .* RATE", "LEFTOVER"),
        ("only_from_x", r"(?s)from x\(2\) once.* DERIVED.* no effect .*: x\(2\)\.", "x(1)"),
        ("from_x", r"from x\(2\) once, in fps_init.* DERIVED", "x(3)"),
        ("from_variable", r"from x\(1\) once, in fps_init.* DERIVED", "x(2)"),
        ("boundary", r"from x\(2\) once.* z\(3\), which fps_step never changes", "x(1)"),
        ("first_call", "first call only.* KEPT", "carries"),
        ("cached", "as long as x is unchanged.* LAST_X", "carries"),
        ("lasting_root", "NaN .* only in the derivative.* near the solution", "carries"),
    ],
)
def test_mistake_is_told_in_the_users_terms(choose, case, told, innocent):
    choose(case)
    with pytest.raises(fpsens.BuildError, match=told) as caught:
        fpsens.wrap(SOURCE)
    assert innocent not in str(caught.value)


@pytest.mark.parametrize("case", ["harmless", "time_step", "root"])
def test_what_cannot_spoil_an_answer_passes(choose, case):
    choose(case)
    problem = fpsens.wrap(SOURCE)
    expected = differences(lambda x: iterated(problem, x, 100)[0], problem.x0)
    assert_allclose(fpsens.gradient(problem, problem.x0).gradient, expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("case", "told"),
    [
        ("skipped", r"derivative of y\(1\) .* differences of solutions give .* short cut"),
        ("root_of_x", "square root at zero"),
        ("other_regime", "At this design, fps_step carries state .* UOLD"),
    ],
)
def test_mistake_that_the_default_design_does_not_show(choose, case, told):
    choose(case)
    problem, x = fpsens.wrap(SOURCE), [0.3, 0.0, 0.4]
    assert fpsens.solve(problem, x).converged
    for derivative in (fpsens.gradient, fpsens.jacobian, fpsens.hessian, fpsens.newton_step):
        with pytest.raises(fpsens.ConvergenceError, match=told):
            derivative(problem, x)
    assert not fpsens.gradient(problem, x, strict=False).converged
    assert fpsens.gradient(problem, problem.x0).converged


@pytest.mark.parametrize("schedule", ["auto", "piggyback", "two-phase"])
def test_a_test_for_convergence_in_the_step_gives_no_gradient(choose, schedule):
    choose("dead_band")
    with pytest.raises(fpsens.ConvergenceError):
        fpsens.gradient(fpsens.wrap(SOURCE), tol=1e-12, schedule=schedule)


@pytest.mark.parametrize(("case", "entries"), [("kink", [0, 2]), ("inner_loop", [0, 1, 2])])
def test_kinks_and_inner_iterations_raise_no_false_alarm(choose, case, entries):
    choose(case)
    problem, x = fpsens.wrap(SOURCE), np.array([0.3, 0.0, 0.4])
    expected = differences(lambda x: iterated(problem, x, 100)[0], x)
    assert_allclose(fpsens.gradient(problem, x).gradient[entries], expected[entries], rtol=1e-7)


def test_a_design_on_the_edge_of_the_valid_ones_has_its_gradient(choose):
    choose("edge")
    problem, x = fpsens.wrap(SOURCE), np.array([0.3, 0.0, 0.4])
    inside = differences(lambda x: iterated(problem, x, 100)[0], np.array([0.3, 3e-6, 0.4]), 1e-6)
    assert_allclose(fpsens.gradient(problem, x).gradient, inside, rtol=1e-4)


def test_a_failing_build_can_be_examined(choose, capsys, tmp_path):
    choose("common")
    assert main(["wrap", str(SOURCE), "-o", "built"]) == 1
    assert "UOLD" in capsys.readouterr().err
    assert not (tmp_path / "built").exists()
    assert main(["wrap", str(SOURCE), "-o", "built", "--no-check"]) == 0
    assert main(["check", "built"]) == 1
    assert "UOLD" in capsys.readouterr().out
    main(["run", "built"])
    assert "has not passed its checks" in capsys.readouterr().err


def test_a_stop_in_init_is_both_kinds_of_error(choose):
    with pytest.raises(fpsens.SolverError, match=r"(?s)fps_init stopped.*case\.txt") as caught:
        fpsens.wrap(SOURCE)
    assert isinstance(caught.value, fpsens.BuildError)
