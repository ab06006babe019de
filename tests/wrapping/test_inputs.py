"""Standard input, arguments and input files reach every process of a solver, wherever it runs."""

import gc
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.wrapping import assembly
from fpsens.wrapping.building import stages
from fpsens.wrapping.process.solver import Solver
from support.fortran import adapter, line_of, wrap_text

# y = 2 a b x, with a from standard input and b from the file that the first argument names.
SOLVER = adapter(
    "if (x(1) < 0) stop\nz = z/2 + a*b*x(1)\nif (z(1) > switch) z = z + aint(1d12*x(1))/1d12",
    init="call settings",
    shared="common /given/ a, b, switch",
) + (
    """subroutine settings
common /given/ a, b, switch
character(80) name
read (5, *) a
rewind 5
read *, a, switch
call get_command_argument(1, name)
open (7, file=name, status='old')
read (7, *) b
open (8, file='out/log')
write (8, *) a, b
end
"""
)
GIVEN = {"stdin": "case.inp", "arguments": ["../my data/b.dat"]}


@pytest.fixture
def case(cache, tmp_path, monkeypatch):
    for folder in ("project/run/out", "project/my data", "else/where"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "project/run")
    Path("case.inp").write_text("3 1e9\n")
    Path("../my data/b.dat").write_text("5\n")
    (source := cache / "reads.f90").write_text(SOLVER)
    return source


def assert_slope(problem, slope=30):
    assert_allclose(fpsens.gradient(problem, [1.0]).gradient, [slope], rtol=1e-7)


def test_input_outlasts_its_file_a_stop_and_a_pickle(case):
    problem = fpsens.wrap(case, **GIVEN)
    os.remove("case.inp")
    with pytest.raises(fpsens.SolverError, match=f"reads.f90:{line_of(SOLVER, ') stop')}"):
        fpsens.solve(problem, [-1.0])
    assert_slope(problem)
    assert_slope(pickle.loads(pickle.dumps(problem)))


def test_a_built_folder_runs_anywhere(case, tmp_path, monkeypatch):
    command = [sys.executable, "-m", "fpsens", "wrap", case, "-o", tmp_path / "built"]
    flags = ["--stdin", "-", "--arguments", "'../my data/b.dat' more"]
    subprocess.run([*command, *flags], input=b"3 1e9", check=True, capture_output=True)
    Path("../my data/b.dat").write_text("7\n")
    assert_slope(fpsens.load(tmp_path / "built"), 42)
    monkeypatch.chdir(tmp_path / "else/where")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "else"))
    shutil.rmtree(tmp_path / "project")
    problem = pickle.loads(pickle.dumps(fpsens.load(tmp_path / "built")))
    assert_slope(problem)
    del problem
    gc.collect()
    assert [path.name for path in (tmp_path / "else").rglob("*")] == ["where"]


def test_an_adapter_is_sheltered_only_if_asked(case):
    problem = fpsens.wrap(case, **GIVEN)
    Path("out/log").write_text("kept")
    worker = Solver(problem._compiled, replace(problem._launch, sheltered=True)).worker
    assert worker.files() == ({"../my data/b.dat", "out/log"}, {"../my data/b.dat"})
    worker.close()
    assert Path("out/log").read_text() == "kept"
    Solver(problem._compiled, problem._launch).worker.close()
    assert Path("out/log").read_text() != "kept"


def test_saving_again_drops_the_old_input(case):
    for text in ("3 1e9", "4 1e9"):
        Path("case.inp").write_text(text)
        fpsens.wrap(case, **GIVEN, folder="built")
    assert sorted(p.read_text() for p in Path("built").glob("*input*")) == ["4 1e9", "5\n"]
    assert_slope(fpsens.load("built"), 40)


def test_other_input_is_checked_again(case, monkeypatch):
    fpsens.wrap(case, **GIVEN)
    # The first steps are as before; only later ones take the branch that rounds.
    Path("case.inp").write_text("3 12\n")
    with pytest.raises(fpsens.BuildError, match="does not match finite differences"):
        fpsens.wrap(case, **GIVEN)
    Path("case.inp").write_text("3 1e9\n")
    monkeypatch.setattr(assembly, "failed_checks", None)
    fpsens.wrap(case, **GIVEN)


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({}, rf"line {line_of(SOLVER, 'read (5')} of file .*reads.f90.*End of file.*--stdin"),
        ({"stdin": "case.inp"}, "Cannot open file ''.*--arguments"),
        ({"stdin": "case.inp", "arguments": "c.dat"}, r"c\.dat.*looks for its files from .*run"),
    ],
)
def test_missing_input_is_told(case, given, told):
    fpsens.wrap(case, **GIVEN)
    with pytest.raises(fpsens.BuildError, match=f"(?s){told}"):
        fpsens.wrap(case, **given)


@pytest.mark.parametrize(
    "given",
    [
        {"stdin": "absent"},
        {"stdin": "."},
        {"stdin": 0},
        {"stdin": "3\n4\n"},
        {"arguments": [3]},
        {"arguments": ["a\0"]},
        {"arguments": "it's"},
    ],
)
def test_bad_input_is_refused(case, given):
    with pytest.raises(fpsens.InputError, match=next(iter(given))):
        fpsens.wrap(case, **given)


@pytest.mark.parametrize(
    ("text", "culprit"),
    [
        (adapter("z = x(1)", init="if (nz > 9) call ask(z)"), "call ask"),
        (adapter("z = x(1)", init="open (1, file='grid', status='old')"), "open"),
        (adapter("if (x(1) > 9) stop\nz = x(1)\nif (z(1) > 0) stop"), "z(1) > 0"),
    ],
    ids=["routine", "file", "step"],
)
def test_faults_of_the_solver_show_before_tapenade_runs(
    cache, tmp_path, monkeypatch, text, culprit
):
    monkeypatch.setattr(stages, "Code", None)
    with pytest.raises(fpsens.BuildError, match=f"solver.f90:{line_of(text, culprit)}"):
        wrap_text(tmp_path, text)
