import importlib
import os

import pytest

SUBJECT = '''"""The {name} subject.

Measured by ``counting``.
"""
import os
from figures import Figure
{setting}
def measure(quick):
    threads = os.environ["OMP_NUM_THREADS"]
    text = f"{answer}, threads {{threads}}, quick {{quick}}"
    return [Figure("a | b", text)]
'''


@pytest.fixture
def run():
    return importlib.import_module("run")


def write(folder, name, answer, setting=""):
    (folder / f"{name}.py").write_text(SUBJECT.format(name=name, answer=answer, setting=setting))


def test_sections_are_replaced_one_by_one_and_survive_a_failure(run, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "PAGE", page := tmp_path / "performance.md")
    write(tmp_path, "first", 42)
    write(tmp_path, "second", 7, "THREADS = 2")
    (tmp_path / "helper.py").write_text("raise SystemExit(1)")
    assert run.main([], tmp_path) == 0
    before = page.read_text()
    assert "## The first subject\n" in before and "Measured by `counting`." in before
    assert r"| a \| b | 42, threads 1, quick False |" in before
    assert "| 7, threads 2, quick False |" in before
    assert "first` on 1 core of" in before

    write(tmp_path, "first", 100)
    write(tmp_path, "second", 8, "raise RuntimeError")
    assert run.main(["--quick", "first"], tmp_path) == 0
    assert run.main(["second"], tmp_path) == 1
    assert page.read_text() == before
    assert run.main(["first"], tmp_path) == 0
    old, new = "42, threads 1, quick False", "100, threads 1, quick False"
    assert page.read_text() == before.replace(old, new)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="no affinity on this system")
def test_a_subject_has_one_core(run, tmp_path):
    write(tmp_path, "only", 1, "assert len(os.sched_getaffinity(0)) == 1")
    assert run.main(["--quick", "--page", str(tmp_path / "page.md")], tmp_path) == 0
    assert "quick True" in (tmp_path / "page.md").read_text()


def test_an_unknown_subject_is_named(run, capsys):
    with pytest.raises(SystemExit):
        run.main(["nothing"])
    assert "no subject 'nothing'" in capsys.readouterr().err
