"""An old program with a value that all ranks hold, and the ways in which one of its ranks fails."""

import os
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

import fpsens
from support.processes import MARK, left_after, marked

SOURCE = Path(__file__).parents[2] / "support" / "solvers" / "mpi" / "duct.f"
NAMES = {"design": ["rate", "drag"], "responses": {"push": "shown", "middle": "whole(6)"}}


@pytest.fixture(scope="module")
def folder():
    Path("duct.dat").write_text("1.0 5.0\n")
    fpsens.wrap(SOURCE, **NAMES, ranks=2, folder="duct")
    assert not Path("duct.out").exists()
    return Path("duct").absolute()


@pytest.fixture
def mark(monkeypatch):
    monkeypatch.setenv(MARK, mark := uuid.uuid4().hex)
    return mark


def exact(x):
    def balance(unknowns):
        u, push = unknowns[:-1], unknowns[-1]
        return [*(np.diff(np.r_[0, u, 0], 2) + push - x[1] / 100 * u**3), u.mean() - x[0]]

    return fsolve(balance, np.ones(13), xtol=1e-13)[[12, 5]]


@pytest.mark.parametrize("ranks", [2, 3])
def test_what_every_rank_holds_counts_once(folder, ranks):
    duct = fpsens.load(folder, ranks=ranks)
    result = fpsens.tensor(duct)

    def slopes(function, x):
        return np.stack([(function(x + h) - function(x - h)) / 2e-4 for h in 1e-4 * np.eye(2)], -1)

    assert_allclose(result.y, exact(duct.x0), rtol=1e-8)
    assert_allclose(result.jacobian, slopes(exact, duct.x0), atol=1e-7)
    assert_allclose(result.tensor, slopes(lambda x: slopes(exact, x), duct.x0), atol=1e-5)


@pytest.mark.parametrize(
    ("rate", "told"),
    [
        (-1, r"STOP at duct\.f:23"),
        (200, r"(?s)MPI_ABORT with the code 7.*duct\.f:24"),
        (20, r"(?s)duct\.f:69.*too fast"),
        (60, r"(?si)An MPI call failed:.*count.*duct\.f:\d+"),
    ],
    ids=["STOP in set-up", "abort", "STOP in the loop", "a bad argument"],
)
def test_a_rank_that_ends_is_named_and_nothing_stays(folder, mark, rate, told):
    duct = fpsens.load(folder)
    with pytest.raises(fpsens.SolverError, match=told) as caught:
        fpsens.gradient(duct, [rate, 5], "push")
    assert "rank 1" in str(caught.value)
    assert not left_after(mark, 0)
    assert_allclose(fpsens.solve(duct).y, exact(duct.x0), rtol=1e-7)


@pytest.mark.parametrize(
    "victim", ["fpsens-solver", "\0solver\0", "\0agent\0"], ids=["solver", "supervisor", "agent"]
)
def test_a_killed_rank_is_named_and_nothing_stays(folder, mark, victim):
    def kill(so_far):
        for number, (command, environment) in marked(mark).items():
            is_second = {"OMPI_COMM_WORLD_RANK=1", "PMI_RANK=1"} & set(environment)
            if so_far.iterations == 5 and is_second and victim in command:
                os.kill(number, signal.SIGKILL)

    duct = fpsens.load(folder)
    with pytest.raises(fpsens.SolverError, match=r"rank 1.*killed"):
        fpsens.gradient(duct, duct.x0, "push", callback=kill)
    assert not left_after(mark)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "SIGKILL"])
def test_nothing_outlives_the_script(folder, mark, how):
    script = (
        "import signal, sys, fpsens\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "duct = fpsens.load(sys.argv[1])\nprint(flush=True)\n"
        "fpsens.solve(duct, tol=0, max_iter=10**6, accelerate=False)"
    )
    command = [sys.executable, "-c", script, folder]
    # Without `env` it would get what another test's MPI_Init has set, and mpiexec would refuse.
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ) as process:
        assert process.stdout.readline()
        assert len(marked(mark)) > 4
        process.send_signal(how)
        try:
            assert process.wait(30) != 0
        finally:
            process.kill()
    assert not left_after(mark)


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("MPI_SUM", "MPI_PROD", r"(?s)duct\.f:48.*not through MPI_PROD"),
        ("OWN = 0", "CALL MPI_STARTALL(0, ISTAT, IERR)", r"line 43: MPI_STARTALL is not among"),
        ("RATE = PACK(1)", "RATE = 1 + ME", "rate gets another value on rank 1"),
    ],
    ids=["an operation", "persistent requests", "a design that differs"],
)
def test_refusals_have_their_line(folder, mark, tmp_path, old, new, told):
    (source := tmp_path / "duct.f").write_text(SOURCE.read_text().replace(old, new))
    with pytest.raises(fpsens.Error, match=told):
        fpsens.wrap(source, **NAMES, ranks=1 if "PROD" in new else 2)
    assert not left_after(mark, 0)
