"""`inspect`, `wrap`, `run` and `check` on a whole program whose answers are known."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.cli import main

LEGACY = Path(__file__).parents[2] / "examples/legacy"
PROGRAM = """program wall
dimension t(50)
open (1, file='wall.inp')
read (1, *) n, source, tol
t = 0
do
  change = 0
  do i = 2, n - 1
    old = t(i)
    t(i) = (t(i - 1) + t(i + 1) + source**2)/2
    change = max(change, abs(t(i) - old))
  end do
  if (change < tol) exit
end do
peak = maxval(t)
print *, source, peak
end
"""


def said(capsys, *words, status=0):
    assert main(words) == status
    return capsys.readouterr()


def test_the_command_that_inspect_suggests_works(cache, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("wall.f90").write_text(PROGRAM)
    unread = said(capsys, "inspect", "wall.f90").out
    assert "wall.f90:6" in unread and "source" in unread and "need a run" in unread
    Path("wall.inp").write_text("5 3 1e-6\n")
    found = json.loads(said(capsys, "inspect", "wall.f90", "--json").out)
    assert (found["loop"], found["state"]) == ("wall.f90:6", ["t"])
    # The tolerance reaches no output, and the echo of the input does not follow the state.
    assert [(offer["name"], offer["values"]) for offer in found["inputs"]] == [("source", [3])]
    assert [offer["name"] for offer in found["outputs"]] == ["peak"]

    built = said(capsys, *shlex.split(found["command"])[1:])
    assert "nz = 5" in built.out and "Differentiating" in built.err
    # A parabola: the peak is 2 source**2.
    result = json.loads(said(capsys, "run", "wall", "--hessian", "--json", "--state", "t.npz").out)
    assert_allclose([result["y"][0], *result["gradient"], *result["hessian"][0]], [18, 12, 4])
    assert_allclose(np.load("t.npz")["t"][:6], [0, 13.5, 18, 13.5, 0, 0])
    assert "differences by source" in said(capsys, "check", "wall", "--program", "-x", "2").out

    Path("wall.inp").write_text("7 3 1e-6\n")
    stale = said(capsys, "run", "wall", "--json")
    assert "wrap it again" in stale.err and json.loads(stale.out)["y"] == pytest.approx([18])
    shutil.move("wall", "moved")
    again = fpsens.wrap("wall.f90", design="source", responses="peak")
    assert fpsens.solve(again, [3]).y == pytest.approx([4.5 * 9])

    manifest = Path("moved/fpsens.json")
    manifest.write_text(manifest.read_text().replace('"period": 1', '"period": 2'))
    assert "damaged" in said(capsys, "run", "moved", status=2).err


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"design": ["cond"]}, "Name both"),
        ({"design": [3], "responses": ["t"]}, "list of Fortran names"),
        ({"design": "cond", "responses": "t", "loop": 2.5}, "FILE:LINE"),
    ],
)
def test_bad_names_are_refused(tapenade, options, reason):
    with pytest.raises(fpsens.InputError, match=reason):
        fpsens.wrap(LEGACY / "plate.f", **options)


NESTED = """program p
  type cell
    real(8) :: old = 0, new = 0
  end type
  type(cell) :: c(9, 9, 9)
  real(8) :: load = 2
  do iteration = 1, 100
    change = 0
    do k = 1, 9
      do j = 1, 9
        do i = 1, 9
          c(i, j, k)%new = load
          change = max(change, abs(load - c(i, j, k)%old))
          c(i, j, k)%old = (c(i, j, k)%old + c(i, j, k)%new)/2
        end do
      end do
    end do
    if (change < 1e-9) exit
  end do
  print *, c(1, 1, 1)%old
end
"""


def test_inspect_tells_inner_loops_and_components_apart(cache, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("nested.f90").write_text(NESTED)
    found = json.loads(said(capsys, "inspect", "nested.f90", "--json").out)
    tested = [loop.partition(": ")[0] for loop in found["loops"] if "by a test" in loop]
    assert (tested, found["state"]) == (["nested.f90:7"], ["c%old"])
