"""Which OpenMP regions are rewritten. What they then compute is held in test_language.py."""

import pytest

import fpsens
from fpsens.compiler.read.clauses import privatised
from fpsens.compiler.read.program import Program
from fpsens.compiler.read.reader import Dialect, read
from fpsens.wrapping.sources.preprocessor import preprocess


def declared(folder, text, name="a.f90", flags=("-fopenmp",)):
    """The names that get variables of their own."""
    (path := folder / name).write_text(text.replace("; ", "\n") + "\n")
    program = Program(files := [read(path, Dialect(flags=flags), preprocess)])
    (file,) = privatised(files, program, program.units)
    added = (s.text.partition("::")[2].partition("(")[0] for s in file if s not in files[0])
    return {name for name in added if name and not name.startswith("fps_")}


def loop(clauses, body, threads=1):
    return f"!$omp parallel do num_threads({threads}) {clauses}; do i = 1, 3; {body}; end do"


PRIVATE = {
    loop("private(t)", "t = x; y = t") + "; do i = 1, 2; y = y*i; end do": "",
    "; ".join([loop("private(t)", "t = x")] * 2): "",
    loop("firstprivate(t) lastprivate(t, i)", "t = t*x") + "; y = t*i": "",
    "real, pointer :: p; " + loop("firstprivate(p)", "p = x"): "",
    loop("&; !$omp& private(t)", "t = x") + "; y = t": "t",
    loop("private(x)", "x = i") + "; y = i": "x i",
    loop("default(private) shared(y)", "t = f(x); y = t") + "; y = t": "t x",
    "common /c/ a, b; " + loop("private(/c/)", "a = 1; b = 2"): "a b",
    f"!$omp parallel private(t); t = 1; {loop('private(t)', 't = 2')}; !$omp end parallel": "t",
    "block; real u; " + loop("reduction(+:u)", "u = u + 1") + "; end block": "u",
}


@pytest.mark.parametrize("body", PRIVATE, ids=range(len(PRIVATE)))
def test_only_clauses_that_may_matter_are_written_out(tmp_path, body):
    assert declared(tmp_path, f"subroutine s(x, y); {body}; end") == set(PRIVATE[body].split())


def test_a_loop_that_keeps_its_threads_gets_all_its_private_variables(tmp_path):
    body = loop("private(t)", "t = x; y(i) = t", threads=2)
    assert declared(tmp_path, f"subroutine s(x, y); real y(3); {body}; end") == {"i", "t"}


def test_clauses_count_in_fixed_form_and_only_with_openmp(tmp_path):
    lines = ["SUBROUTINE S(Y)", "DO 1 I = 1, 2", "T = I", "Y = T", "END"]
    text = "      {}; C$OMP PARALLEL DO; C$OMP+PRIVATE(T);       {};     1 {};       {};       {}"
    assert not declared(tmp_path, text.format(*lines), "a.f", ())
    assert declared(tmp_path, text.format(*lines), "a.f") == {"i", "t"}


def test_a_reduction_of_the_users_own_is_refused(tmp_path):
    with pytest.raises(fpsens.BuildError, match=r"a\.f90, line 2: Y .* Write out this reduction"):
        declared(tmp_path, f"subroutine s(y); {loop('reduction(mine:y)', 'y = 1')}; end")
