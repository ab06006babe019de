"""Sources that cannot be built, each told with its file, line, cause and remedy."""

import subprocess

import pytest
from numpy.testing import assert_allclose

import fpsens
from support.fortran import adapter, line_of, wrap_text

pytestmark = pytest.mark.usefixtures("cache")

STEP = "z = x(1)*cos(z)"
RELAX = "subroutine relax(u)\nreal(8) u(2)\nu = u/2\nend\n"
NO_MPI = "say how many `ranks`"


def sharing(opening):
    call = "call mpi_bcast(u, 2, mpi_real8, 0, mpi_comm_world, ierr)"
    share = f"subroutine share(u)\n{opening}\nreal(8) u(2)\ninteger ierr\n{call}\nend\n"
    return share + adapter("call share(z)")


REFUSED = {
    "syntax": (adapter("z = x(1)*(z"), "z = x(1)*(z", "The compiler says: .*Mend"),
    "undeclared": (
        "subroutine relax\nimplicit none\nomega = 1\nend\n" + adapter("call relax"),
        "omega",
        "omega.* has no IMPLICIT type",
    ),
    "module": (adapter(STEP, shared="use grid"), "use grid", "Add the file that defines"),
    "include": (adapter(STEP, shared="include 'a.inc'"), "include", "a.inc.*include_dirs"),
    "no end": (adapter(STEP) + "subroutine cut(a)\n", "cut(a)", "has no END"),
    "twice": (adapter("call relax(z)") + RELAX + RELAX.upper(), "RELAX", "also defined at"),
    "mpi": (
        adapter("call mpi_allreduce(x, z, 1, 2, 3, 4, ierr)"),
        "mpi_allreduce",
        f"MPI_ALLREDUCE moves data.*{NO_MPI}",
    ),
    "mpif.h": (sharing("include 'mpif.h'"), "mpif.h", NO_MPI),
    "mpi module": (sharing("use mpi"), "use mpi", NO_MPI),
    "mpi constant": (sharing("use mpi\nimplicit none"), "mpi_bcast", NO_MPI),
    "mpi type": (sharing("use mpi_f08\nimplicit none\ntype(mpi_comm) c"), "type(mpi", NO_MPI),
    "directive": ("$STORAGE:2\n" + adapter(STEP), "STORAGE", "directive of another compiler"),
    "late pointer": (
        adapter("pointer p; target t\nt = x(1)\ndo i = 1, 2\nif (i > 1) z = p\np => t\nend do"),
        "z = p",
        "pointer whose target cannot be followed",
    ),
    "equivalence": (
        adapter("real(8) a\nequivalence (a, k)\na = z(1)\nz(2) = k"),
        "real(8) a",
        "EQUIVALENCE.* cannot be differentiated safely",
    ),
    "promoted common": (
        adapter("common /c/ i, j, a\nz = a*x(1) + i + j", init="call fill")
        + "subroutine fill\ncommon /c/ skip(2), b\nb = 1\nend\n",
        "common /c/ skip",
        "promoted to double, where B no longer lies where A",
    ),
    "promoted constant": (adapter("z = int(0.3/0.1)*x(1)"), "0.3/0.1", "3 in single precision"),
    "argument type": (
        adapter("call halve(nz)") + "subroutine halve(a)\na = a/2\nend\n",
        "call halve",
        "HALVE is given INTEGER.* for A",
    ),
    "argument count": (
        adapter("call halve(z, x)") + "subroutine halve(a)\na = a/2\nend\n",
        "call halve",
        "HALVE is given 2 arguments",
    ),
    "random": (adapter("call random_number(z)"), "random_number", "not repeatable"),
    "signature": (
        adapter(STEP).replace("fps_step(nz, nx, z, x)", "fps_step(z, x)"),
        "fps_step",
        r"must be subroutine fps_step\(nz, nx, z, x\)",
    ),
    "both forms": (
        adapter(STEP) + "subroutine fps_residual(nz, nx, z, x, w)\nend\n",
        "fps_residual",
        "both fps_step and fps_residual",
    ),
    "no source": (adapter("call smooth(z, x)"), "call smooth", "SMOOTH has no source.* Add its"),
    "quad": (adapter("real*16 q\nq = z(1)\nq = q*q\nz = q*x(1)"), "q = z", r"REAL\*16"),
    "no derivative": (adapter("z = gamma(x(1))"), "gamma", "no derivative of GAMMA"),
    "not linked": (adapter(STEP, init="call banner"), "call banner", "BANNER .* in no library"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_the_line_and_the_cause(tmp_path, case):
    text, culprit, told = REFUSED[case]
    with pytest.raises(fpsens.BuildError, match=told) as caught:
        wrap_text(tmp_path, text)
    assert f"solver.f90:{line_of(text, culprit)}" in str(caught.value)


def test_mpi_is_named_where_the_preprocessor_misses_its_header(tmp_path):
    with pytest.raises(fpsens.BuildError, match=rf"(?s)solver\.f90:\d.*mpif\.h.*{NO_MPI}"):
        wrap_text(tmp_path, sharing('#include "mpif.h"'))


def test_an_array_that_grows_by_assignment_is_refused_with_its_line(tmp_path):
    text = adapter("real(8), allocatable :: w(:)\nw = z\nw = [w, x]\nz = product(w)")
    with pytest.raises(fpsens.BuildError, match="keep the same size") as caught:
        wrap_text(tmp_path, text)
    assert f"solver.f90:{line_of(text, '[w, x]')}" in str(caught.value)


def test_missing_adapter_routines_are_listed(tmp_path):
    with pytest.raises(fpsens.BuildError, match=r"(?s)fps_sizes.*fps_response.*--template"):
        wrap_text(tmp_path, "program alone\nend\n")


def test_free_form_under_a_fixed_name(tmp_path):
    with pytest.raises(fpsens.BuildError, match=r"solver\.f, line 1: .*name the file \.f90"):
        wrap_text(tmp_path, adapter(STEP), name="solver.f")


def test_unpromoted_arrays_of_the_adapter_must_be_double(tmp_path):
    with pytest.raises(fpsens.BuildError, match="Z must be declared as double precision"):
        wrap_text(tmp_path, adapter(STEP).replace("real(8)", "real"), promote=False)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"sources": []}, "Name the solver's"),
        ({"sources": ["absent.f"]}, "no source file absent.f"),
        ({"sources": [3]}, "strings or paths"),
        ({"sources": ["notes.txt"]}, "not named like a Fortran source"),
        ({"sources": ["object.f"]}, "not a text file"),
        ({"include_dirs": ["absent"]}, "include folder"),
        ({"flags": ["-fdefault-integer-8"]}, "changes sizes"),
        ({"flags": "other.f"}, "no compiler flag"),
        ({"libraries": ["absent.a"]}, "no library file"),
        ({"design_names": ["a", "a"]}, "different, non-empty"),
        ({"folder": "notes.txt"}, "is a file"),
    ],
)
def test_bad_arguments(tmp_path, monkeypatch, options, told):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "solver.f90").write_text(adapter(STEP))
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "object.f").write_bytes(b"\x7fELF\x02\x01\x01\x00" * 9)
    with pytest.raises(fpsens.InputError, match=told):
        fpsens.wrap(**{"sources": ["solver.f90"]} | options)


def test_a_library_may_serve_where_no_derivative_passes(tmp_path):
    (tmp_path / "table.c").write_text("double table_(int *k) { return 0.25 * *k; }")
    subprocess.run(
        ["cc", "-shared", "-fPIC", "table.c", "-o", "libtable.so"], cwd=tmp_path, check=True
    )
    text = adapter("real(8) table\nz = z/2 + x(1)*table(3)")
    problem = wrap_text(tmp_path, text, libraries=["table"], flags=[f"-L{tmp_path}"])
    assert_allclose(fpsens.gradient(problem, [1.0]).gradient, [1.5])


def test_two_names_for_one_storage_are_told_apart_from_sections_that_interleave(tmp_path):
    text = """module grid
real(8), target :: both(2, 2), flow(2)
real(8), pointer :: odd(:), even(:), other(:)
end module
""" + adapter(
        "odd = z; even = x(1); flow = odd*even; z = other",
        init="odd => both(1, :); even => both(2, :); other => flow",
        shared="use grid",
    )
    with pytest.raises(fpsens.BuildError, match=r"OTHER, in module GRID .* points into FLOW"):
        wrap_text(tmp_path, text)
