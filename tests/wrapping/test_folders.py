"""The cache, built folders and the commands, all on the adapter that --template writes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.cli import main
from fpsens.wrapping import assembly, caching
from support.fortran import differences

FPSENS = [sys.executable, "-m", "fpsens"]


def value(x):
    z = np.zeros(3)
    for _ in range(100):
        z = x[0] + x[1] * np.cos(z) / [1, 2, 3]
    return z @ z


@pytest.fixture(scope="module")
def source(cache, tmp_path_factory):
    """The template, with an include, after one build was killed and two more ran at once."""
    path = tmp_path_factory.mktemp("template") / "adapter.f"
    assert main(["wrap", "--template", str(path)]) == 0
    path.write_text(path.read_text().replace("        nz = 3\n", "        include 'length.h'\n"))
    path.with_name("length.h").write_text("      nz = 3\n")
    before = set(cache.glob("builds/*"))

    def started(name):
        command = [*FPSENS, "wrap", path, "-o", path.with_name(name), "--response-names", "energy"]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | scratch)

    scratch = {"TMPDIR": str(tmp_path_factory.mktemp("scratch"))}
    killed = started("never")
    while killed.poll() is None and not set(cache.glob("builds/*.lock")) - before:
        time.sleep(0.02)
    killed.send_signal(signal.SIGKILL)
    assert killed.wait() == -signal.SIGKILL
    assert [process.wait() for process in [started("built"), started("twin")]] == [0, 0]
    return path


@pytest.fixture
def built(source, tmp_path):
    return shutil.copytree(source.with_name("built"), tmp_path / "my solver")


@pytest.fixture
def rebuilds(monkeypatch):
    class Rebuilt(Exception):
        pass

    def build(*_):
        raise Rebuilt

    def rebuilds(*sources, **options):
        try:
            fpsens.wrap(*sources, **options)
        except Rebuilt:
            return True
        return False

    monkeypatch.setattr(assembly, "build", build)
    return rebuilds


def test_interrupted_and_concurrent_builds(source):
    assert not source.with_name("never").exists()
    one, other = (fpsens.load(source.with_name(name)) for name in ("built", "twin"))
    assert one.identity() == other.identity()
    assert fpsens.check(one).passed


def test_the_cache_goes_by_content(source, tmp_path, rebuilds, monkeypatch):
    moved = shutil.copytree(source.parent, tmp_path / "elsewhere") / source.name
    assert not rebuilds(moved)
    assert rebuilds(moved, flags="-O1")
    moved.with_name("length.h").write_text("      nz = 4\n")
    assert rebuilds(moved)
    monkeypatch.setattr(caching, "toolchain", lambda _: "another gfortran")
    assert rebuilds(source)


def test_a_damaged_entry_is_built_again(source, cache, tmp_path, rebuilds, monkeypatch):
    copy = shutil.copytree(cache / "builds", tmp_path / "builds")
    monkeypatch.setenv("FPSENS_CACHE", str(tmp_path))
    assert not rebuilds(source)
    for program in copy.glob("*/fpsens-solver-*"):
        program.write_bytes(program.read_bytes()[:1000])
    assert rebuilds(source)


def test_a_folder_needs_no_tools(built, monkeypatch, tmp_path):
    for name in ("PATH", "JAVA_HOME", "TAPENADE_HOME", "FPSENS_CACHE"):
        monkeypatch.setenv(name, str(tmp_path / "nothing"))
    problem = fpsens.load(built)
    shutil.rmtree(built)
    result = fpsens.gradient(problem, [0.9, 0.4], "energy")
    assert_allclose(result.gradient, differences(value, [0.9, 0.4]), rtol=1e-7)


def test_saving_keeps_other_files(source, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for names in (["a", "b"], ["c", "d"]):
        fpsens.wrap(source, folder=tmp_path, design_names=names)
    assert fpsens.load(tmp_path).design_names == ("c", "d")
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "fpsens.json").write_text('{"mine": 1}')
    with pytest.raises(fpsens.InputError, match="left as it is"):
        fpsens.wrap(source, folder=tmp_path)
    assert (tmp_path / "fpsens.json").read_text() == '{"mine": 1}'


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"format": 5}, "newer fpsens"),
        ({"machine": "Darwin arm64"}, "built for 'Darwin arm64'"),
        ({"sha256": "0" * 64}, "incomplete or damaged"),
        ({"variables": 3}, "incomplete or damaged"),
        ({"inputs": []}, "incomplete or damaged"),
        ({"kind": None}, "not written by fpsens"),
    ],
)
def test_a_strange_folder_is_refused(built, change, told):
    manifest = built / "fpsens.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(fpsens.InputError, match=told):
        fpsens.load(built)


@pytest.mark.parametrize(
    "design", [["-0.9,0.4"], ["-9e-1", "0.4"], ["x(1)=-0.9,x(2)=0.4"], ["x.csv"], ["x.npy"]]
)
def test_run_takes_the_design_in_any_form(built, design, capsys, monkeypatch):
    monkeypatch.chdir(built.parent)
    np.save("x.npy", [-0.9, 0.4])
    (built.parent / "x.csv").write_text("x(2),0.4\nx(1),-0.9\n")
    assert main(["run", str(built), "--json", "--x", *design]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["y"], [value([-0.9, 0.4])], rtol=1e-7)


def test_run_gives_derivatives(built, capsys):
    def answer(*flags):
        assert main(["run", str(built), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    x = np.array([1, 0.5])
    slopes = differences(value, x)
    assert_allclose(answer("--gradient", "--weights", "energy")["gradient"], slopes, rtol=1e-7)
    assert_allclose(answer("--jacobian")["jacobian"], [slopes], rtol=1e-7)
    curvature = differences(lambda at: differences(value, at), x)
    assert_allclose(answer("--hessian", "--weights", "-2")["hessian"], -2 * curvature, rtol=1e-6)


def test_exit_statuses(built, source, capsys):
    assert main(["check", str(built), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["passed"] is True
    assert main(["run", str(built), "--max-iter", "1"]) == 1
    for words, told in [
        (["run", str(built), "--x", "1,2,3"], "length 2"),
        (["run", str(built), "--x", "absent.csv"], "a file that exists"),
        (["run", str(built), "--weights", "drag"], "energy"),
        (["run", str(built.parent)], "holds no built solver"),
        (["wrap", str(source)], "-o built"),
        (["wrap", "--template", str(source)], "left as it is"),
    ]:
        assert main(words) == 2
        assert told in capsys.readouterr().err
