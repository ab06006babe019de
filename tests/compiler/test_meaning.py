"""What promotion, or leaving OpenMP out, would change is refused. Nothing is compiled here."""

import pytest

import fpsens
from fpsens.compiler.read.clauses import require_idle_clauses
from fpsens.compiler.read.program import Program
from fpsens.compiler.read.promotion import require_same_constants, require_same_overlap
from fpsens.compiler.read.reader import Dialect, read
from fpsens.wrapping.building.preprocessor import preprocess


def examine(folder, text, name="a.f90", flags=("-fopenmp",)):
    (path := folder / name).write_text(text.replace("; ", "\n") + "\n")
    program = Program([read(path, Dialect(flags=flags), preprocess)])
    units = [unit for top in program.units for unit in top.family()]
    require_same_overlap([program.scope(unit) for unit in units])
    require_same_constants(program, units)
    require_idle_clauses(program, units)


def routine(body):
    return f"subroutine s(x, y); {body}; end"


def parallel(clauses, body):
    return f"!$omp parallel {clauses}; {body}; !$omp end parallel"


def loop(clauses, body):
    return f"!$omp parallel do {clauses}; do i = 1, 3; {body}; end do"


def blocks(one, other):
    return f"subroutine a; common /c/ {one}; end; subroutine b; common /c/ {other}; end"


HALVE = "; subroutine halve(a, b); b = a/2; end"
#: With the line and the cause.
CHANGED = {
    "block data; common /c/ i(2), d; data d /2./; end; "
    + routine("common /c/ r(2), e; y = e"): "6: .* E no longer lies where D",
    blocks("i(2), u(4); u = 1", "r(3), v; v = 1"): "6: .* V no longer lies where U",
    blocks("r(2), u; u = 1", "i(4), v; v = 1"): "6: .* V comes to lie where U",
    blocks("w(1); w(3) = 1", "i(2), v; v = 1"): "6: .* V no longer lies where W",
    routine("n = int(0.3/0.1)"): "2: .* 3 in single precision, but 2",
    routine("parameter (h = 0.1); n = 0.3/h"): "3: .* 3 in single precision, but 2",
    routine("parameter (n = 0.3/0.1)"): "2: .* 3 in single",
    routine("real w(floor(0.3/0.1))"): "2: .* 3 in single",
    routine("do i = 1, 0.3/0.1; end do"): "2: .* 3 in single",
    routine("if (x > 0 .and. 0.1 > 0.1d0) y = 1"): "2: .* True in single precision, but False",
    routine("if (1. + 1e-10 - 1.) 1, 1, 1; 1 continue"): "2: .* False in single",
    routine(parallel("reduction(+:y)", "y = x")): "3: .*REDUCTION at a.f90:2",
    routine(loop("reduction(+:y)", "y = 2*y + x")): "4: .*REDUCTION",
    routine(loop("reduction(+:y)", "y = x - y")): "4: .*REDUCTION",
    routine("y = 1; " + loop("reduction(+:y)", "y = y + 1; x = y")): "6: .*REDUCTION",
    routine(parallel("firstprivate(t)", "t = t*x") + "; y = t"): "2: .*T is private.* a.f90:5",
    routine(loop("&; !$omp& private(t)", "t = x") + "; if (x > 0) t = 1; y = t"): "2: .*f90:8",
    routine(loop("default(private)", "t = x") + "; call halve(t, y)") + HALVE: "2: .*T is",
    routine(loop("private(t)", "call halve(x, t)") + "; y = t") + HALVE: "2: .*T is",
    routine(loop("", "y = i") + "; y = i"): "2: .*I is private",
    routine(loop("private(x)", "x = i")): "2: .*X is private.* after the return",
    routine(f"do k = 1, 2; y = t; {loop('private(t)', 't = x')}; end do"): "4: .*a.f90:3",
    routine(f"1 y = t; {loop('private(t)', 't = x')}; if (y > 0) goto 1"): "3: .*a.f90:2",
    routine(f"do k = 1, 2; {parallel('firstprivate(t)', 't = t*x')}; end do"): "3: .*T is",
    "module m; real t; contains; function f(); f = t; end function; end module; "
    + routine("use m; " + loop("private(t)", "t = x")): "10: .*a.f90:5",
}
UNCHANGED = [
    blocks("i(2), d; d = 1", "j, k, e; e = 1"),
    blocks("r(4), n; r = n", "p, q(3), m; q = m"),
    blocks("r(2), d; d = 1", "i(2), e; i = 1"),
    routine("n = nint(0.3/0.1) + int(0.3d0/0.1d0) + int(x/0.1) + 7/2; y = 0.3/0.1"),
    routine("if (0.1 < 0.2 .and. x > 0.1 .and. epsilon(x) < 1e-10) n = 2.**3"),
    routine(loop("reduction(+:y)", "if (x > 0) y = x + (y - 1)")),
    routine(loop("reduction(max:y)", "y = amax1(y, x); if (x > y) y = x")),
    routine("y = 0; k = 1; " + loop("reduction(+:y)", "call halve(x, y)")) + HALVE,
    routine(loop("private(t)", "t = x") + "; t = 2; do i = 1, 2; y = t*i; end do"),
    routine(loop("private(t)", "t = x") + "; call halve(x, t); y = t") + HALVE,
    routine(loop("firstprivate(x)", "call halve(x, y)")) + HALVE,
    routine(loop("firstprivate(t) lastprivate(t, i)", "t = t*x") + "; y = t*i"),
    routine("; ".join([loop("private(t)", "if (x > 0) t = x; if (x > 0) y = t")] * 2)),
    routine(parallel("private(t)", "!$omp do; do i = 1, 2; t = i; end do; y = t")),
]


@pytest.mark.parametrize("text", CHANGED, ids=range(len(CHANGED)))
def test_a_change_of_meaning_is_refused(tmp_path, text):
    with pytest.raises(fpsens.BuildError, match=rf"a\.f90, line {CHANGED[text]}"):
        examine(tmp_path, text)


@pytest.mark.parametrize("text", UNCHANGED, ids=range(len(UNCHANGED)))
def test_its_harmless_neighbours_are_not(tmp_path, text):
    examine(tmp_path, text)


def test_clauses_count_in_fixed_form_and_only_with_openmp(tmp_path):
    lines = ["SUBROUTINE S(Y)", "DO 1 I = 1, 2", "T = I", "Y = T", "END"]
    text = "      {}; C$OMP PARALLEL DO; C$OMP+PRIVATE(T);       {};     1 {};       {};       {}"
    examine(tmp_path, text.format(*lines), "a.f", ())
    with pytest.raises(fpsens.BuildError, match=r"line 2: .*T is private.* a\.f:6"):
        examine(tmp_path, text.format(*lines), "a.f")
