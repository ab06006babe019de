"""examples/mpi/fin.f90, wrapped once, against a serial program with another iteration."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.cli import main
from support.mpi import ROOT
from support.whole import Original

EXAMPLE = ROOT / "examples" / "mpi"
DESIGN = ["loss", "edge", "power"]


@pytest.fixture(scope="module")
def folder():
    words = [EXAMPLE / "fin.f90", "--stdin", EXAMPLE / "fin.inp", "--design", *DESIGN]
    words += ["--responses", "mean", "peak", "--ranks", "2", "-o", "fin"]
    assert main(["wrap", *map(str, words)]) == 0
    return Path("fin").absolute()


@pytest.fixture(scope="module")
def fin(folder):
    return fpsens.load(folder)


@pytest.fixture(scope="module")
def first(fin):
    return fpsens.hessian(fin, fin.x0, "mean")


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_every_number_of_ranks_gives_the_derivatives_of_the_serial_program(folder, ranks, tmp_path):
    problem = fpsens.load(folder, ranks=ranks)
    assert problem.ranks == ranks
    Original("fin", tmp_path, DESIGN).assert_matches(problem, shift=0.05)


def test_it_holds_against_whole_runs_of_the_program(fin):
    report = fin.check_against_program()
    assert report.passed, report


def test_the_variables_of_each_rank_have_their_shapes(fin, first):
    parts = [fin.variables(first)[f"rank{rank}:t"] for rank in range(2)]
    assert [part.shape for part in parts] == [(14, 8)] * 2
    assert np.mean([part[1:-1, 1:-1] for part in parts]) == pytest.approx(first.value, rel=1e-8)


def test_no_vector_reaches_this_process_during_a_run(fin, first, monkeypatch):
    from fpsens.wrapping.ranks.links import Link

    heard, receive = [], Link.receive
    monkeypatch.setattr(Link, "receive", lambda link: heard.append(link) or receive(link))
    result = fpsens.gradient(fin, fin.x0, "mean")
    assert len(heard) < 20 < result.sweeps / 5


def test_a_stopped_run_resumes_from_its_checkpoint(fin, first, tmp_path):
    def stop(so_far):
        if so_far.iterations >= 30:
            raise StopIteration

    given = {"checkpoint": tmp_path / "run.npz", "progress": True}
    stopped = fpsens.hessian(fin, fin.x0, "mean", callback=stop, strict=False, **given)
    assert not stopped.converged and fpsens.Result.load(given["checkpoint"]).state.any()
    resumed = fpsens.hessian(fin, fin.x0, "mean", **given)
    assert resumed.iterations < first.iterations
    assert_allclose(resumed.hessian, first.hessian, atol=1e-7 * np.abs(first.hessian).max())


def test_a_start_of_another_size_is_refused(fin):
    other = fpsens.Result(x=fin.x0, y=np.zeros(2), state=np.zeros(5), converged=True)
    with pytest.raises(fpsens.InputError, match="on as many ranks"):
        fpsens.solve(fin, start=other)


def test_minimize_finds_the_design_that_made_the_data(fin):
    truth, fixed = fin.x0 * [1, 1, 0.97], ["loss", "edge"]
    fit = fpsens.minimize(fin, data=fpsens.solve(fin, truth, tol=1e-11).y, fixed=fixed, tol=1e-4)
    assert fit.success and fit.sweeps > 0
    assert_allclose(fit.x, truth, rtol=1e-4)


def test_a_copy_starts_ranks_of_its_own(fin, first):
    assert_allclose(fpsens.solve(pickle.loads(pickle.dumps(fin))).y, first.y, rtol=1e-8)


def test_the_command_takes_a_launcher(folder, first, tmp_path):
    log, launcher = tmp_path / "log", tmp_path / "start them"
    launcher.write_text(f'#!/bin/sh\necho "$1 $2 $3" >> "{log}"\nshift\nexec mpiexec "$@"\n')
    launcher.chmod(0o755)
    words = ["run", folder, "--json", f"--launcher='{launcher}' --mine"]
    done = subprocess.run([sys.executable, "-m", "fpsens", *words], capture_output=True, check=True)
    assert_allclose(json.loads(done.stdout)["y"], first.y, rtol=1e-8)
    assert set(log.read_text().splitlines()) == {"--mine -n 2"}


@pytest.mark.parametrize(
    ("options", "error", "told"),
    [
        ({"ranks": 0}, fpsens.InputError, "ranks must be a whole number"),
        ({"ranks": "two"}, fpsens.InputError, "ranks must be a whole number"),
        ({"launcher": 4}, fpsens.InputError, "launcher must be a command"),
        ({"launcher": "'open"}, fpsens.InputError, "launcher must be a command"),
        ({"launcher": "no-such-launcher"}, fpsens.InputError, "not on the PATH"),
        ({"launcher": "mpiexec -np 3", "ranks": 2}, fpsens.InputError, "starts 3 ranks"),
        ({"launcher": "mpiexec --no-such-flag"}, fpsens.SolverError, "(?s)0 of 2.*no-such-flag"),
    ],
)
def test_bad_arguments(folder, options, error, told):
    with pytest.raises(error, match=told):
        fpsens.load(folder, **options)


def test_inspect_offers_what_the_first_rank_reads(capsys):
    words = [EXAMPLE / "fin.f90", "--stdin", EXAMPLE / "fin.inp", "--ranks", "2", "--json"]
    assert main(["inspect", *map(str, words)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {offer["name"] for offer in found["inputs"]} >= set(DESIGN)
    assert "--ranks 2" in found["command"]
