"""MPI's names, however a program asks for them.

Each of mpif.h, `use mpi` and `use mpi_f08` becomes the use of a module of ours. For the reader that
module is a stand-in, with the constants of the user's MPI. For the compiler it passes on MPI's own,
but for MPI_REAL and its like, which have to follow the promotion of single precision.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from .text import Statement, assignment, mentions
from .units import Unit, nesting, parse_units, procedure_header

HEADER = "mpif.h"
NEEDS_RANKS = "This is an MPI program: say how many `ranks` (--ranks) it is to run on."
FILE = re.compile(r"(.*/)?(mpif(-[\w-]+)?\.h|mpi(_f08)?(_ext)?\.mod)", re.I)
#: Each module of ours, with the statement by which it gets MPI's names.
FROM_HEADER = "fps_mpif"
_MODULES = {FROM_HEADER: f"include '{HEADER}'", "fps_mpi": "use mpi", "fps_mpi_f08": "use mpi_f08"}
_PROMOTED = dict.fromkeys(("mpi_real", "mpi_real4"), "mpi_double_precision")
_PROMOTED |= dict.fromkeys(("mpi_complex", "mpi_complex8"), "mpi_double_complex")
_PROMOTED |= {"mpi_2real": "mpi_2double_precision"}
#: What lowering asks for, whether or not the program names it.
_NEEDED = {"mpi_request_null", "mpi_source", "mpi_tag", "mpi_status_size", "mpi_undefined"}
#: The types that mpi_f08 gives to handles, each with the names of its constants.
_HANDLES = {
    "comm": "comm_(world|self|null)",
    "request": "request_null",
    "op": "max|min|sum|prod|[lb](and|or|xor)|(max|min)loc|replace|op_null",
    "group": "group_(null|empty)",
    "info": "info_(null|env)",
    "errhandler": "errors_(are_fatal|return)|errhandler_null",
    "file": "file_null",
    "win": "win_null",
    "datatype": r"2?(real|integer|double_precision|(double_)?complex|logical)\d*|character|byte"
    "|packed|double|float|int|long|char|datatype_null",
}
_UNIT_START = re.compile(r"(module|program|blockdata|submodule\(.*\))\w*")


def remedy_for(missing: Iterable[str], usual: str) -> str:
    """What to do about missing include files or .mod files."""
    return NEEDS_RANKS if any(map(FILE.fullmatch, missing)) else usual


def is_stand_in(unit: Unit) -> bool:
    return unit.is_module and unit.name in _MODULES


def with_stand_ins(
    files: Sequence[Sequence[Statement]], constants: Mapping[str, int], promote: bool
) -> list[list[Statement]]:
    """In ``files`` each include of the header is the use of `FROM_HEADER` already."""
    own = {unit.name for file in files for unit in parse_units(file) if unit.is_module}
    uses = re.compile(r"use(?:, ?\w+)? ?(?::: ?)?(mpi|mpi_f08) ?(,.*)?")

    def renamed(statement: Statement) -> Statement:
        found = uses.fullmatch(statement.spaced)
        if not found or found[1] in own:
            return statement
        return replace(statement, spaced=f"use fps_{found[1]}{found[2] or ''}")

    named = set(_NEEDED).union(*(mentions(s.text) for f in files for s in f if "mpi_" in s.text))
    values = {
        name: constants[_PROMOTED.get(name, name) if promote else name]
        for name in sorted((named | _PROMOTED.keys()) & constants.keys())
    }
    texts = [text for module in _MODULES for text in _stand_in(module, values)]
    ours = [Statement(text, HEADER, 1) for text in texts]
    return [*(_hoisted(list(map(renamed, file))) for file in files), ours]


def _hoisted(statements: list[Statement]) -> list[Statement]:
    """An include may stand anywhere among the declarations, but a USE must come first."""
    result: list[Statement] = []
    for statement in statements:
        is_ours = statement.text == f"use{FROM_HEADER}"
        result.insert(_start_of_unit(result) if is_ours else len(result), statement)
    return result


def _start_of_unit(before: list[Statement]) -> int:
    depth = 0
    for at in reversed(range(len(before))):
        text = before[at].text
        depth = max(depth - nesting(text), 0)
        if depth or nesting(text) or assignment(text):
            continue
        # A main program needs no heading.
        is_end = re.fullmatch(r"end((subroutine|function|module|blockdata)\w*)?", text)
        unit = Unit("module", "", before[at])
        if is_end or _UNIT_START.fullmatch(text) or procedure_header(before[at], unit):
            return at + 1
    return 0


def _stand_in(module: str, values: Mapping[str, int]) -> Iterator[str]:
    is_typed = module.endswith("f08")
    yield f"module {module}"
    for handle in _HANDLES if is_typed else ():
        yield from (f"type mpi_{handle}", "integer :: mpi_val", "end type")
    for name, value in values.items():
        handles = (h for h, names in _HANDLES.items() if re.fullmatch(f"mpi_({names})", name))
        if is_typed and (handle := next(handles, "")):
            yield f"type(mpi_{handle}), parameter :: {name} = mpi_{handle}({value})"
        else:
            yield f"integer, parameter :: {name} = {value}"
    yield "double precision, external :: mpi_wtime, mpi_wtick"
    if is_typed:
        yield from ("type mpi_status", "integer :: mpi_source, mpi_tag, mpi_error", "end type")
        yield from _comparisons()
    yield "end module"


def _comparisons() -> Iterator[str]:
    relations = {"same": "==", "other": "/="}
    for name, relation in relations.items():
        listed = ", ".join(f"fps_{name}_{handle}" for handle in _HANDLES)
        yield from (f"interface operator({relation})", f"procedure {listed}", "end interface")
    yield "contains"
    for name, relation in relations.items():
        for handle in _HANDLES:
            yield f"elemental logical function fps_{name}_{handle}(a, b) result(holds)"
            yield f"type(mpi_{handle}), intent(in) :: a, b"
            yield from (f"holds = a%mpi_val {relation} b%mpi_val", "end function")


def for_compiler(module: Unit, name: str, promote: bool) -> list[str]:
    """What is compiled for a stand-in, as a module of this name."""
    declared = ((re.search(r"::(\w+)=", s.text), s.spaced) for s in module.body)
    own = {found[1]: text for found, text in declared if found and found[1] in _PROMOTED}
    own = own if promote else {}
    lines = [f"module {name}_all", _MODULES[module.name], "end module", f"module {name}"]
    lines.append(", ".join([f"use {name}_all", *(f"fps_single_{n} => {n}" for n in own)]))
    return [*lines, *own.values(), "end module"]
