"""What promotion to double precision changes is refused, and what it leaves alone is not."""

import numpy as np
import pytest

import fpsens
from fpsens.compiler.adapter import adapt
from fpsens.compiler.read.program import Program
from fpsens.compiler.read.promotion import require_same_constants
from fpsens.compiler.read.reader import Dialect, read
from fpsens.compiler.read.sharing import suspects
from fpsens.compiler.write.driver import trial_program
from fpsens.compiler.write.primal import Copy
from fpsens.wrapping.building.linking import Compiler
from fpsens.wrapping.building.stages import tasks_of
from fpsens.wrapping.building.unpromoted import require_same_program
from fpsens.wrapping.options import checked_options
from fpsens.wrapping.process.launch import Inputs, Launch
from fpsens.wrapping.process.solver import Compiled
from fpsens.wrapping.sources.preprocessor import preprocess
from support.fortran import adapter, line_of, wrap_text


def parsed(folder, text):
    (path := folder / "a.f90").write_text(text.replace("; ", "\n") + "\n")
    program = Program([read(path, Dialect(), preprocess)])
    return program, [unit for top in program.units for unit in top.family()]


def routine(body):
    return f"subroutine s(x, y); {body}; end"


def blocks(one, other):
    return f"subroutine a; common /c/ {one}; end; subroutine b; common /c/ {other}; end"


CONSTANTS = {
    "n = int(0.3/0.1)": "2: .* 3 in single precision, but 2",
    "parameter (h = 0.1); n = 0.3/h": "3: .* 3 in single precision, but 2",
    "parameter (n = 0.3/0.1)": "2: .* 3 in single",
    "real w(floor(0.3/0.1))": "2: .* 3 in single",
    "do i = 1, 0.3/0.1; end do": "2: .* 3 in single",
    "if (x > 0 .and. 0.1 > 0.1d0) y = 1": "2: .* True in single precision, but False",
    "if (1. + 1e-10 - 1.) 1, 1, 1; 1 continue": "2: .* False in single",
}


@pytest.mark.parametrize("body", CONSTANTS)
def test_a_constant_that_changes_is_refused(tmp_path, body):
    with pytest.raises(fpsens.BuildError, match=rf"a\.f90, line {CONSTANTS[body]}"):
        require_same_constants(*parsed(tmp_path, routine(body)))


def test_constants_that_stay_are_not(tmp_path):
    body = "n = nint(0.3/0.1) + int(0.3d0/0.1d0) + int(x/0.1) + 7/2; y = 0.3/0.1"
    body += "; if (0.1 < 0.2 .and. x > 0.1 .and. epsilon(x) < 1e-10) n = 2.**3"
    require_same_constants(*parsed(tmp_path, routine(body)))


SUSPECTS = {
    "block data; common /c/ i(2), d; data d /2./; end; " + routine("common /c/ r(2), e; y = e"): (
        6,
        "E no longer lies where D",
    ),
    blocks("i(2), u(4); u = 1", "r(3), v; v = 1"): (6, "V no longer lies where U"),
    blocks("r(2), u; u = 1", "i(4), v; v = 1"): (6, "V comes to lie where U"),
    blocks("w(1); w(3) = 1", "i(2), v; v = 1"): (6, "V no longer lies where W"),
    blocks("r(2), d; r = 1", "i(2), e; i = 1"): (6, "I shares other bytes with R"),
    routine("integer i(9); call t(i(2))") + "; subroutine t(w); end": (
        3,
        "INTEGER*4 that is given",
    ),
    routine("i = transfer(x, i)"): (2, "TRANSFER is given other bytes"),
    routine("call outside(2*x)"): (2, "OUTSIDE is given other bytes"),
    routine("read (7, end=1) (x, i=1, 2); 1 continue"): (2, "READ takes eight bytes"),
    blocks("i(2), d; d = 1", "j, k, e; e = 1"): None,
    blocks("r(4), n; r = n", "p, q(3), m; q = m"): None,
    routine("read (7, *) x; read (7, fmt=1) y; read (7) n; call outside(n)"): None,
}


@pytest.mark.parametrize("text", SUSPECTS, ids=range(len(SUSPECTS)))
def test_storage_that_may_change_is_found(tmp_path, text):
    found = [(statement.line, cause) for statement, cause in suspects(*parsed(tmp_path, text))]
    if expected := SUSPECTS[text]:
        assert found[0][0] == expected[0]
        assert expected[1] in found[0][1]
    else:
        assert not found


def solver(init, step="", more=""):
    """Its step scales by C, which the set-up gives."""
    step = f"{step}; z = z/2 + c*x(1)"
    return (adapter(step, init=f"h = 0.1; {init}", shared="common c, h") + more).replace("; ", "\n")


def compare(folder, text):
    """As `wrap` does, without the time that derivatives take."""
    (path := folder / "a.f90").write_text(text)
    options = checked_options([path], (), (), (), True)
    adapted = adapt(files := [read(path, options.dialect, preprocess)], True)
    compiler = Compiler(options, Copy(adapted, (), True), folder)
    program = compiler.link_quickly(trial_program(tasks_of(adapted.heads)))
    compiled = Compiled(program, "step", False, ())
    require_same_program(files, options, compiled, Launch.here(Inputs(), False))


PUT = "subroutine put(a); common /w/ i(2), u; u = a; end; "
GET = "subroutine get(a); common /w/ r(2), v; a = v; end; "
BITS = "function one(); equivalence (r, k); k = 1065353216; one = r; end; "
HALVES = "function two(); real r(2); real*8 d; equivalence (r, d); d = 2; two = r(2); end; "
CHANGED = {
    "integer": (solver("if (h > 0) n = 0.3/h; c = n"), "0.3/h", "3 in single precision, but 2"),
    "comparison in the step": (
        solver(
            "", "c = 1; if (h < 0) then; else if (nz > 0 .and. 3*h .le. 0.3) then; c = 2; endif"
        ),
        "3*h",
        "True in single precision, but False",
    ),
    "single-precision adapter": (
        solver("c = 0; do i = 1, 0.7/h; c = c + 1; end do").replace("real(8) z", "real z"),
        "0.7/h",
        "7 in single precision, but 6",
    ),
    "moved": (solver("call put(h); call get(c)", more=PUT + GET), "r(2), v", "V no longer lies"),
    "bits": (solver("c = one()", more=BITS), "equivalence", "shares other bytes"),
    "halves": (solver("c = two()", more=HALVES), "real", "shares other bytes"),
}
SCRATCH = "subroutine half(a); common /w/ r(2), v; v = a/2; a = v; end; "
DOUBLED = "subroutine own(a); a = a/3; end; "
UNCHANGED = {
    "a table is looked up at a node": solver("k = 0.3/h; c = k*h + (0.3 - k*h)"),
    "scratch is moved": solver("call put(h); c = 1; call half(c)", more=PUT + SCRATCH),
    "the adapter counts on promotion": solver(
        "call put(h); c = 1; call half(c); call own(x(1))", more=PUT + SCRATCH + DOUBLED
    ),
    "single precision is too coarse": solver("c = ((1 + h*1e-6) - 1)*1e7; if (c < 0) stop"),
}


@pytest.mark.parametrize("case", CHANGED)
def test_a_change_of_values_is_refused_with_its_line(tmp_path, case):
    text, culprit, told = CHANGED[case]
    with pytest.raises(fpsens.BuildError, match=told) as caught:
        compare(tmp_path, text)
    line = int(str(caught.value).split()[2].rstrip(":"))
    assert culprit in text.split("\n")[line - 1]


@pytest.mark.parametrize("case", UNCHANGED)
def test_its_harmless_neighbours_are_not(tmp_path, case):
    compare(tmp_path, UNCHANGED[case])


def test_each_input_is_compared_although_the_build_is_cached(cache, tmp_path):
    text = solver("read *, h; c = int(0.3/h)")
    for name, given in {"good": "0.125", "bad": "0.1"}.items():
        (tmp_path / name).write_text(given)
    problem = wrap_text(tmp_path, text, stdin=tmp_path / "good")
    assert fpsens.gradient(problem, [1.0]).gradient == pytest.approx(np.array([4.0]))
    with pytest.raises(fpsens.BuildError, match=f"line {line_of(text, '0.3/h')}: A whole number"):
        wrap_text(tmp_path, text, stdin=tmp_path / "bad")
