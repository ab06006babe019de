"""OpenMP loops keep their threads, and give what one thread does."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.wrapping.building import parts
from support.fortran import adapter, wrap_text
from support.processes import MARK, marked
from support.whole import wrapped

pytestmark = pytest.mark.usefixtures("cache")


@pytest.fixture
def directed(tmp_path, monkeypatch):
    """By the ending of each file of generated code, the directives in it."""
    found, files = {}, parts.Code.files

    def noting(code, with_values):
        made = files(code, with_values)
        found.update({name: text.count("!$omp parallel do") for name, text in made.items()})
        return made

    monkeypatch.setattr(parts.Code, "files", noting)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setenv("OMP_WAIT_POLICY", "passive")
    monkeypatch.setenv(MARK, f"threads {tmp_path}")
    return found


def threads_of_solvers():
    solvers = [n for n, (line, _) in marked(os.environ[MARK]).items() if "fpsens-solver" in line]
    # One more watches the channel.
    return {len(list(Path(f"/proc/{number}/task").iterdir())) - 1 for number in solvers}


def test_a_whole_program(tmp_path, monkeypatch, directed):
    names = ["rate", "heat"], ["u(3,4)", "sum(u**2)"]
    problem, original = wrapped("shared", tmp_path, monkeypatch, *names, flags="-fopenmp")
    assert threads_of_solvers() == {3}
    original.assert_matches(problem, shift=0.05)
    # The loop with ATOMIC has no threads. The program's own loop stands twice, for the last pass.
    assert directed["fps_warm.f90"] == 2 + 2
    assert directed["fps_code_t.f90"] == (2 + 2) * len(["values", "tangent"])
    # The stencil has none in the adjoint.
    assert directed["fps_code_b.f90"] == (2 + 1) * len(["values", "forward", "backward"])
    assert directed["fps_code_b_d.f90"] == 0


SWEEP = """
subroutine sweep(n, z, x)
  real(8) z(n), x(2), old(n), t
  old = z
  !$omp parallel do private(t)
  do 10 i = 2, n
    t = sin({}(i - 1))
    z(i) = x(1)*t/3 + x(2)
10 continue
  z(1) = x(2)
end
"""


def exact(x, count=40):
    z = [x[1]]
    while len(z) < count:
        z.append(x[0] * np.sin(z[-1]) / 3 + x[1])
    return np.sum(z)


@pytest.mark.parametrize(("read", "threads"), [("old", 3), ("z", 1)], ids=["Jacobi", "a race"])
def test_an_adapter(tmp_path, directed, read, threads):
    step = adapter("call sweep(nz, z, x)", "y(1) = sum(z)", x0=(0.8, 0.4), nz=40)
    problem = wrap_text(tmp_path, SWEEP.format(read) + step, flags="-fopenmp")
    x = problem.x0
    slopes = [exact(x + 1e-20j * e).imag / 1e-20 for e in np.eye(2)]
    assert_allclose(fpsens.gradient(problem, x).gradient, slopes, rtol=1e-7)
    assert threads_of_solvers() == {threads}
