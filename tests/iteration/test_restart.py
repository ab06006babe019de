"""Saved results, warm starts and checkpoints."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsens
from fpsens.problems import Bratu
from support.contraction import random_contraction

PROBLEM = random_contraction(0, slowest=0.97, pairs=30)
EXACT = PROBLEM.exact(PROBLEM.x0)[1][0]
BOTH = pytest.mark.parametrize("accelerate", [True, False])


def gradient(x=None, **options):
    return fpsens.gradient(PROBLEM, x, "y0", **options)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "no suffix"
    result = fpsens.hessian_vector(PROBLEM, None, [1, 0, 0], "y0")
    result.save(path)
    return path, result


def test_a_result_comes_back_whole(saved):
    path, result = saved
    np.testing.assert_equal(asdict(fpsens.Result.load(path)), asdict(result))
    assert os.listdir(path.parent) == [path.name]


def test_format_1_still_opens_and_can_be_continued():
    result = fpsens.Result.load(Path(__file__).parent / "result-format-1.npz")
    assert result.gradient[0] == pytest.approx(0.7402697535, abs=1e-3)
    finer = fpsens.gradient(Bratu(), result.x, start=result)
    assert finer.gradient[0] == pytest.approx(0.7402697535, abs=1e-8)


@given(place=st.floats(0, 0.999), cut=st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(saved, place, cut):
    path, result = saved
    data = bytearray(path.read_bytes())
    index = int(place * len(data))
    data[index] ^= 0x5A
    damaged = path.parent.parent / "damaged"
    damaged.write_bytes(data[:index] if cut else data)
    try:
        np.testing.assert_equal(asdict(fpsens.Result.load(damaged)), asdict(result))
    except fpsens.InputError as error:
        assert "damaged" in str(error)


def test_missing_foreign_and_newer_files_are_told_apart(saved, tmp_path):
    with pytest.raises(fpsens.InputError, match="Cannot read"):
        fpsens.Result.load(tmp_path / "missing")
    with pytest.raises(fpsens.InputError, match="Cannot write"):
        saved[1].save(tmp_path / "missing" / "result")
    np.savez(tmp_path / "foreign.npz", header=np.array([print], dtype=object))
    with pytest.raises(fpsens.InputError, match="not an fpsens result"):
        fpsens.Result.load(tmp_path / "foreign.npz")
    header = json.dumps({"format": "fpsens result", "version": 99}).encode()
    np.savez(tmp_path / "newer.npz", header=np.frombuffer(header, dtype=np.uint8))
    with pytest.raises(fpsens.InputError, match="Upgrade fpsens"):
        fpsens.Result.load(tmp_path / "newer.npz")


def test_a_continued_plain_run_is_the_longer_run():
    plain = {"tol": 0, "strict": False, "schedule": "piggyback", "accelerate": False}
    continued = gradient(max_iter=30, start=gradient(max_iter=20, **plain), **plain)
    assert np.array_equal(continued.gradient, gradient(max_iter=50, **plain).gradient)


@BOTH
def test_warm_starts_save_work_and_leave_the_start_unchanged(accelerate):
    cold = gradient(accelerate=accelerate)
    before = cold.state.copy(), cold.adjoint.copy()
    assert gradient(start=cold, accelerate=accelerate).iterations == 0
    assert fpsens.solve(PROBLEM, start=cold, accelerate=accelerate).iterations == 0
    x = PROBLEM.x0 + 1e-5
    warm = gradient(x, start=cold, accelerate=accelerate)
    assert warm.iterations < cold.iterations
    assert warm.gradient == pytest.approx(PROBLEM.exact(x)[1][0], rel=1e-7)
    np.testing.assert_equal((cold.state, cold.adjoint), before)


@BOTH
def test_a_start_is_never_trusted_beyond_what_it_verified(accelerate):
    loose = gradient(tol=1e-3, accelerate=accelerate)
    tight = gradient(tol=1e-10, start=loose, accelerate=accelerate)
    assert np.abs(tight.gradient - EXACT).max() <= 1e-10 * np.abs(EXACT).max()
    other = fpsens.gradient(PROBLEM, None, "y1", start=tight, accelerate=accelerate)
    assert other.gradient == pytest.approx(PROBLEM.exact(PROBLEM.x0)[1][1], rel=1e-7)
    tight.state += 1e-3
    assert gradient(start=tight, accelerate=accelerate).gradient == pytest.approx(EXACT, rel=1e-7)


def test_a_start_of_another_size_is_refused():
    with pytest.raises(fpsens.InputError, match="start has a state of"):
        gradient(start=fpsens.solve(random_contraction(1, pairs=2)))


@BOTH
def test_ctrl_c_leaves_a_checkpoint_that_resumes(tmp_path, accelerate):
    options = {"checkpoint": tmp_path / "run", "accelerate": accelerate}
    whole = gradient(accelerate=accelerate)

    def interrupt(result):
        if result.iterations == int(0.7 * whole.iterations):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gradient(callback=interrupt, **options)
    resumed = gradient(**options)
    assert resumed.iterations < whole.iterations
    assert resumed.gradient == pytest.approx(EXACT, rel=1e-7)
    assert gradient(**options).iterations == 0


KILLED = """
import os, signal, sys, time
from support.contraction import random_contraction
import fpsens

def die(result):
    if result.iterations == 100:
        time.sleep(0.25)
    if result.iterations == 150:
        os.kill(os.getpid(), signal.SIGKILL)

fpsens.gradient(random_contraction(0, slowest=0.97, pairs=30), None, "y0", checkpoint=sys.argv[1],
                callback=die, tol=0, max_iter=200, schedule="piggyback", accelerate=False)
"""


def test_a_killed_run_resumes_to_the_same_answer(tmp_path):
    tests = Path(__file__).parents[1]
    killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path / "run"], cwd=tests)
    assert killed.returncode == -signal.SIGKILL
    options = {"tol": 0, "max_iter": 200, "schedule": "piggyback", "accelerate": False}
    resumed = gradient(checkpoint=tmp_path / "run", strict=False, **options)
    assert np.array_equal(resumed.gradient, gradient(strict=False, **options).gradient)
    assert resumed.iterations < 200


def test_a_checkpoint_of_something_else_is_refused_and_kept(tmp_path):
    path = tmp_path / "run"
    gradient(checkpoint=path)
    data = path.read_bytes()
    with pytest.raises(fpsens.InputError, match="another problem"):
        fpsens.solve(random_contraction(1, slowest=0.97, pairs=30), PROBLEM.x0, checkpoint=path)
    with pytest.raises(fpsens.InputError, match="another design"):
        gradient([0, 0, 0], checkpoint=path)
    assert path.read_bytes() == data
    path.write_bytes(data[:500])
    with pytest.raises(fpsens.InputError, match="truncated"):
        gradient(checkpoint=path)
    assert path.read_bytes() == data[:500]
