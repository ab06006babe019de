"""Building a program of 8,000 lines.

The program is generated, and nearly all of its lines are executable. It has a fifth of its
routines in the loop, two fifths in set-up, and the rest in output and in options that the input
does not choose. One set-up routine in ten follows the design. Each build is timed once, with its
checks. The first has an empty cache, and the others follow a change of one line.
"""

from __future__ import annotations

import os
import tempfile
import time
from pathlib import Path
from unittest import mock

from figures import Figure

import fpsens
from fpsens.tapenade.locate import find_tapenade

THREADS = 2

_ROUTINE = """\
subroutine {name}{k}()
  use shared
  implicit none
  integer :: i
  double precision :: left, right, mean, slope, weight

  do i = 2, n - 1
    left = ({read}(i - 1) + {read}(i))/2
    right = ({read}(i + 1) + {read}(i))/2
    mean = (left + right)/2
    slope = (right - left)*{k}
    if (mean > 1d2) then
      weight = 1/(1 + mean**2)
    else
      weight = exp(-mean**2/{k})
    end if
    weight = weight + slope**2/(1 + slope**2)
    {last}
  end do
end subroutine
"""
_MAIN = """\
module shared
  integer, parameter :: n = 40
  double precision :: u(n) = 0, source(n), grid(n), fixed(n) = 0, shaped(n) = 0, load, total
  integer :: model
end module
program plant
  use shared
  double precision :: change, new(n)
  read *, load, model
  grid = [(i/40d0, i = 1, n)]
{set_up}
  do iteration = 1, 1000
    source = fixed + shaped
{loop}
    if (model == 2) then
{options}
    end if
    new = (u(n:1:-1) + source)/3
    change = maxval(abs(new - u))
    u = new
    if (change < 1d-10) exit
  end do
  total = sum(u)
{output}
end program
"""
#: For each kind of routine: its place, its share in hundredths, what it reads, and its last line.
_KINDS = {
    "table": ("set_up", 36, "grid", "fixed(i) = fixed(i) + 1d-3*weight"),
    "shape": ("set_up", 4, "grid", "shaped(i) = shaped(i) + 1d-2*weight*load"),
    "term": ("loop", 20, "u", "source(i) = source(i) + 1d-3*weight"),
    "option": ("options", 20, "u", "source(i) = source(i) - 1d-3*weight"),
    "report": ("output", 20, "u", "if (i == 2) print *, weight"),
}


def _program(routines: int) -> str:
    calls, texts = {place: "" for place, *_ in _KINDS.values()}, []
    for name, (place, share, read, last) in _KINDS.items():
        for k in range(1, max(routines * share // 100, 1) + 1):
            calls[place] += f"  call {name}{k}\n"
            texts.append(_ROUTINE.format(name=name, k=k, read=read, last=last))
    return _MAIN.format(**calls) + "".join(texts)


def measure(quick: bool) -> list[Figure]:
    text, home, figures = _program(10 if quick else 380), str(find_tapenade().home), []
    versions = {f"First build of {text.count(chr(10)):,} lines": text}
    for what, old in (
        ("the design does not reach", "fixed(i) + 1"),
        ("follows it", "shaped(i) + 1"),
    ):
        text = text.replace(old, f"{old[:-1]}2", 1)
        versions[f"After a change in set-up that {what}"] = text
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.dict(os.environ, FPSENS_CACHE=scratch, TAPENADE_HOME=home),
    ):
        source, stdin = Path(scratch, "plant.f90"), Path(scratch, "input")
        stdin.write_text("1.5 1\n")
        for name, version in versions.items():
            source.write_text(version)
            began, used = time.perf_counter(), sum(os.times()[:4])
            fpsens.wrap([source], design=["load"], responses=["total"], stdin=stdin)
            seconds, used = time.perf_counter() - began, sum(os.times()[:4]) - used
            figures.append(Figure(name, f"{seconds:.0f} s, and {used:.0f} s of processor time"))
    return figures
