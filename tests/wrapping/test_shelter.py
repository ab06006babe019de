"""A sheltered program does what it does unsheltered, and the user's files stay as they were."""

import os
import random
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from dataclasses import replace

import pytest

from fpsens.wrapping.building.linking import native_source
from fpsens.wrapping.process.launch import Inputs, Launch
from support.fortran import SOLVERS


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """With and without our functions."""
    folder = tmp_path_factory.mktemp("programs")
    (folder / "ours.c").write_bytes(native_source("files.c"))
    for words in (
        ["-c", SOLVERS / "files.f90"],
        ["files.o", "-o", "plain"],
        ["files.o", "-O2", "-Wall", "-Werror", "ours.c", "-o", "ours"],
    ):
        subprocess.run(["gfortran", *words], cwd=folder, check=True)
    return folder


@pytest.fixture
def top(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    return lay_out(tmp_path / "project")


def lay_out(top):
    shutil.rmtree(top, ignore_errors=True)
    for folder in ("run/out", "data/deep"):
        (top / folder).mkdir(parents=True)
    for name in ("run/in", "run/old.log", "run/out/old", "data/grid", "data/deep/table"):
        (top / name).write_text(f"this is {name}\n")
    links = {"near": "../data/grid", "far": top / "data/deep", "loose": "../data/none", "o": "o"}
    for name, target in links.items():
        (top / "run" / name).symlink_to(target)
    return top


def snapshot(top):
    def described(path):
        status = path.lstat()
        return status.st_ctime_ns, status.st_mode, path.is_file() and path.read_bytes()

    return {path: described(path) for path in (top, *top.rglob("*"))}


def run(program, launch, script):
    """What it prints, and the names that it has opened and read."""
    lines = "".join(" ".join(f'"{word}"' for word in (*line, "-")[:3]) + "\n" for line in script)
    with ExitStack() as stack:
        record = stack.enter_context(tempfile.TemporaryFile())
        printed = subprocess.run(
            [program],
            input=lines,
            cwd=launch.working_folder(stack),
            env={**os.environ, "FPSENS_FILES": str(record.fileno())},
            pass_fds=[record.fileno()],
            text=True,
            capture_output=True,
            check=True,
        ).stdout.splitlines()
        record.seek(0)
        entries = record.read().decode().split("\0")
    assert len(printed) >= len(script)
    return printed, *({entry[1:] for entry in entries if entry[:1] == what} for what in "or")


def sheltered(top):
    return Launch(str(top / "run"), Inputs(), sheltered=True)


def assert_same_and_harmless(programs, top, script):
    before = snapshot(top)
    printed, opened, read = run(programs / "ours", sheltered(top), script)
    assert snapshot(top) == before
    assert not os.listdir(tempfile.gettempdir())
    plain = run(programs / "plain", Launch(str(top / "run"), Inputs()), script)[0]
    assert list(zip(script, printed, strict=False)) == list(zip(script, plain, strict=False))
    lay_out(top)
    return opened, read


def test_random_work_on_files(programs, top):
    names = ["in", "./in", "old.log", "new", "out/old", "out/new", "../data/grid", "near", "loose"]
    names += ["far/table", "far/../grid", "absent/new", "in/new", "o", "@/in", "out/../new"]
    names += [top / "run/in", top / "data/new", f"/dev/..{top}/run/old.log"]
    for seed in range(15):
        pick = random.Random(seed).choice
        script = []
        for _ in range(40):
            name, plain = pick(names), [name for name in names if name != "@/in"]
            opening = pick(["read", "read", "write", "append", "reread", "delete"])
            script += [
                pick(
                    [(opening, name, pick(["old", "new", "replace", "unknown"]))] * 6
                    + [("inquire", pick(plain), "size"), ("unlink", pick(plain))]
                    + [(pick(["rename", "symlink"]), pick(plain), pick(plain))]
                )
            ]
        script += [("read", name, "old") for name in names]
        assert_same_and_harmless(programs, top, script)


def test_folders_devices_and_commands(programs, top):
    script = [
        *[("inquire", name) for name in ("out", "out/.", "far/", "absent/", "/", "/dev/null")],
        ("write", "/dev/null", "old"),
        ("write", "out", "unknown"),
        ("scratch", "kept"),
        ("link", "in", "twin"),
        ("append", "twin", "old"),
        ("inquire", "in", "size"),
        ("chmod", "old.log", "u+x"),
        ("system", "rm -f *.log; mkdir -p made/here && cp near made/here/grid; echo 1 >>near"),
        ("write", "old.log", "new"),
        ("read", "made/here/grid", "old"),
        ("inquire", "../data/grid", "size"),
        ("system", "echo 2 > out/more; exit 3"),
        ("read", "out/more", "old"),
        ("chdir", "far"),
        ("read", "table", "old"),
        ("delete", "../grid", "old"),
        ("chdir", "absent"),
    ]
    assert assert_same_and_harmless(programs, top, script)[1] == {"far/table"}


def test_only_input_is_recorded_and_its_copies_are_enough(programs, top):
    script = [
        ("read", "in", "unknown"),
        ("write", "in", "old"),
        ("read", "../data/grid", "old"),
        ("read", top / "data/deep/table", "old"),
        ("reread", "old.log", "unknown"),
        ("write", "out/old", "unknown"),
        ("read", "out/old", "old"),
        ("write", "new", "new"),
        ("read", "new", "old"),
        ("delete", top / "data/grid", "old"),
    ]
    printed, opened, read = run(programs / "ours", sheltered(top), script)
    inputs = sheltered(top).with_copies(opened, read)
    assert inputs.files == {"in": b"this is run/in\n", "../data/grid": b"this is data/grid\n"}
    (top / "run/in").write_text("changed since\n")
    before, stored = snapshot(top), replace(sheltered(top), inputs=inputs)
    again, *record = run(programs / "ours", stored, script)
    assert again == printed
    assert stored.with_copies(*record) == inputs
    unseen = [("inquire", name) for name in ("old.log", "../" * 40 + f"{top}/run/old.log"[1:])]
    assert all(line.split()[2] == "F" for line in run(programs / "ours", stored, unseen)[0])
    assert snapshot(top) == before
