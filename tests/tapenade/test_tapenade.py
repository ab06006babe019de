"""Finding, installing and driving Tapenade, and the script that regenerates built-in code."""

import io
import json
import platform
import runpy
import tarfile
from pathlib import Path

import pytest

import fpsens
from fpsens.cli import main
from fpsens.tapenade.differentiate import Job, differentiate
from fpsens.tapenade.locate import find_tapenade

REGENERATE = Path(__file__).parents[2] / "tools" / "tapenade" / "regenerate.py"
KERNEL = """\
module kernel
  implicit none
contains
  subroutine residual(z, w)
    real(8), intent(in) :: z(4)
    real(8), intent(out) :: w(4)
    integer :: i
    do i = 1, 4
      w(i) = sin(z(i))
    end do
  end subroutine
end module
"""
TARGET = """\
sources = ["kernel.f90"]
[[variant]]
mode = "adjoint"
suffix = "_b"
heads = ["residual(w)/(z)"]
"""


@pytest.fixture
def bare(tapenade, tmp_path, monkeypatch):
    """A machine with Java, but with no Tapenade anywhere."""
    monkeypatch.setenv("JAVA_HOME", str(Path(tapenade.command()[0]).parents[1]))
    monkeypatch.setenv("FPSENS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.delenv("TAPENADE_HOME", raising=False)
    return tmp_path


def archive_of(path, names):
    with tarfile.open(path, "w") as tar:
        for name in names:
            tar.addfile(tarfile.TarInfo(name), io.BytesIO())
    return str(path)


def test_install_takes_only_tapenades_folder(bare, tapenade, capsys):
    assert main(["tapenade", "status"]) == 1
    assert "fpsens tapenade install" in capsys.readouterr().out
    with tarfile.open(bare / "mine.tar", "w") as tar:
        tar.add(tapenade.home, "package/tapenade_3.16")
        tar.addfile(tarfile.TarInfo("package/other.py"), io.BytesIO())
    assert main(["tapenade", "install", str(bare / "mine.tar"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["revision"] == tapenade.revision()
    assert [path.name for path in (bare / "cache").iterdir()] == ["tapenade"]
    assert not list(bare.rglob("other.py"))
    assert main(["tapenade", "status"]) == 0


@pytest.mark.parametrize(
    ("names", "told"),
    [
        (["notes.txt"], "holds no Tapenade"),
        (["hydro_smash-1.3.0/t/build/libs/tapenade-3.16.jar"], "not the published"),
        (["t/build/libs/tapenade-3.16.jar", "t/../../stray"], "outside its own folder"),
        (["t/build/libs/tapenade-3.16.jar"], "does not run as Inria's"),
    ],
)
def test_a_bad_archive_installs_nothing(bare, names, told, capsys):
    assert main(["tapenade", "install", archive_of(bare / "bad.tar", names)]) == 2
    assert told in capsys.readouterr().err
    assert not list((bare / "cache").iterdir())


def test_the_users_own_copy_is_found(bare, tapenade, monkeypatch):
    (bare / "bin").mkdir()
    (bare / "bin" / "tapenade").symlink_to(tapenade.launcher)
    assert (find_tapenade().home, find_tapenade().origin) == (tapenade.home.resolve(), "the PATH")
    monkeypatch.setenv("TAPENADE_HOME", str(bare / "cache"))
    with pytest.raises(fpsens.BuildError, match="has no bin/tapenade"):
        find_tapenade()


def test_plain_words_without_java_or_on_another_machine(bare, monkeypatch, capsys):
    monkeypatch.delenv("JAVA_HOME")
    assert main(["tapenade", "install"]) == 2
    assert "needs Java" in capsys.readouterr().err
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    assert main(["tapenade", "install"]) == 2
    assert "x86-64 Linux only" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("integer :: i", "integer :: i i)", "Syntax error at line 7 in kernel.f90"),
        ("subroutine residual", "subroutine other", "residual: not found"),
        ("w(i) = sin(z(i))", "call flux(z, w)", "(?s)flux.*has no source"),
        ("    do i", "    entry again(z, w)\n    do i", "drops ENTRY"),
    ],
)
def test_faults_after_which_tapenade_goes_on(cache, tapenade, tmp_path, old, new, told):
    (tmp_path / "kernel.f90").write_text(KERNEL.replace(old, new))
    with pytest.raises(fpsens.BuildError, match=told):
        differentiate(
            tapenade, Job("tangent", ["residual(w)/(z)"], "_d"), [tmp_path / "kernel.f90"]
        )


def test_regeneration(cache, tmp_path, capsys):
    regenerate = runpy.run_path(str(REGENERATE))["main"]
    (targets := tmp_path / "tools" / "tapenade" / "targets").mkdir(parents=True)
    (targets / "toy.toml").write_text(TARGET)
    (tmp_path / "kernel.f90").write_text(KERNEL)
    written = tmp_path / "fortran" / "generated" / "toy" / "kernel_b.f90"
    assert regenerate([], tmp_path) == 0
    assert "Tapenade 3.16\n" in written.read_text()
    assert regenerate(["--check"], tmp_path) == 0
    written.write_text(edited := written.read_text().replace("COS", "SIN"))
    assert regenerate(["toy", "--check"], tmp_path) == 1
    assert written.read_text() == edited
    (tmp_path / "kernel.f90").write_text(KERNEL.replace("w(i) =", "if (z(i) > 0) w(i) ="))
    assert regenerate([], tmp_path) == 2
    assert "pushes to the stack in a loop" in capsys.readouterr().err


def test_a_tape_is_seen_through_calls():
    taped_loops = runpy.run_path(str(REGENERATE))["taped_loops"]
    code = (
        "SUBROUTINE FLUX_B(a)\nCALL PUSHREAL8(a)\nEND SUBROUTINE FLUX_B\n"
        "SUBROUTINE EDGES_B(a)\nCALL FLUX_B(a)\nDO i=1,n\nCALL FLUX_B(a)\nEND DO\nEND SUBROUTINE\n"
    )
    assert taped_loops({"a.f90": code}) == ["edges_b: call flux_b(a)"]
    assert taped_loops({"a.f90": code}, ["edges"]) == []


def test_a_tangent_passes_through_the_stack_however_deep_the_calls(cache, tapenade, tmp_path):
    calls = {
        "top": "call forward(z)\ncall backward(w)",
        "forward": "call keep(z)",
        "backward": "call use(w)",
        "keep": "call pushreal8array(z, 2)\ncall pushreal8(c)",
        "use": "call popreal8(c)\ncall popreal8array(z, 2)\nw = c*z(1)*z(2)",
    }
    dummies = {"top": "z, w", "forward": "z", "keep": "z"}
    (source := tmp_path / "sweeps.f90").write_text(
        "".join(
            f"subroutine {name}({dummies.get(name, 'w')})\nreal*8 z(2), w, c\n{body}\nend\n"
            for name, body in calls.items()
        )
    )
    job = Job("tangent", ["top(w)/(z)"], "_d", of_adjoint=True)
    (code,) = differentiate(tapenade, job, [source]).files.values()
    # Nothing varies c, but stack.c expects its tangent all the same.
    assert "PUSHREAL8_D(c, cd)" in code and "POPREAL8ARRAY_D(z, zd, 2)" in code
