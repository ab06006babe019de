"""Turn files of either source form into statements, with their includes in place."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from ...errors import InputError
from ...files.text import decode, read_bytes
from . import mpi, openmp, vendors
from .text import Statement, hide, reveal

_FIXED = {".f", ".for", ".ftn", ".f77", ".fpp"}
_FREE = {".f90", ".f95", ".f03", ".f08", ".f18"}
SUFFIXES = _FIXED | _FREE
_LARGEST = 64 * 2**20
_INCLUDE = re.compile(r"include('0[0-9a-f]*')")
_SPECIAL = re.compile(r"""['"!;]|(?<=[(,/*=xX])\s*(\d+) *[hH]""")

#: File name, line number and text.
Line = tuple[str, int, str]


@dataclass(frozen=True)
class Dialect:
    """What the compiler's flags say about reading."""

    compiler: str = "gfortran"
    include_dirs: tuple[Path, ...] = ()
    flags: tuple[str, ...] = ()
    #: The files that have a dialect of their own.
    exceptions: tuple[tuple[Path, Dialect], ...] = ()
    #: Whether the compiler is MPI's, whose header is then not read: see `mpi`.
    has_mpi: bool = False

    def of(self, path: Path) -> Dialect:
        return dict(self.exceptions).get(path, self)

    def columns(self) -> int | None:
        given = re.findall(r"-ffixed-line-length-(\w+)", " ".join(self.flags)) or ["72"]
        return (int(given[-1]) or None) if given[-1].isdigit() else None

    @property
    def has_openmp(self) -> bool:
        given = [flag for flag in self.flags if flag in ("-fopenmp", "-fno-openmp")]
        return given[-1:] == ["-fopenmp"]

    def is_fixed(self, path: Path) -> bool:
        if forms := [flag for flag in self.flags if flag in ("-ffixed-form", "-ffree-form")]:
            return forms[-1] == "-ffixed-form"
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(
                f"{path} is not named like a Fortran source (.f, .for, .F, .f90, .F90, ...). "
                "Include files are found by themselves, and compiled code goes in `libraries`."
            )
        return path.suffix.lower() in _FIXED


#: Runs the C preprocessor on a file, and returns what it prints, line markers included.
Preprocessor = Callable[[Path, Dialect], str]


def read(path: Path, dialect: Dialect, preprocess: Preprocessor) -> list[Statement]:
    """The statements of a source file."""
    lines, dialect = _lines(path), dialect.of(path)
    fixed = dialect.is_fixed(path)
    marked = path.suffix != path.suffix.lower() or path.suffix == ".fpp" or "-cpp" in dialect.flags
    defines = any(flag.startswith("-D") for flag in dialect.flags)
    if any(text.startswith("#") for _, _, text in lines) or (marked and defines):
        lines = _marked_lines(path, preprocess(path, dialect))
        lines = list(_with_header_included(lines)) if dialect.has_mpi else lines
    return list(_with_includes(lines, fixed, dialect, (path,)))


def _lines(path: Path) -> list[Line]:
    if path.is_file() and not path.stat().st_size:
        return []
    text = decode(read_bytes(path, _LARGEST), str(path))
    return [(path.name, number, line) for number, line in enumerate(text.split("\n"), 1)]


def _marked_lines(path: Path, printed: str) -> list[Line]:
    lines, name, number = [], path.name, 1
    for line in printed.replace("\r", "").split("\n"):
        if marker := re.match(r'# (\d+) "(.*)"', line):
            number, name = int(marker[1]), Path(marker[2]).name
        else:
            lines.append((name, number, "" if line.startswith("#") else line))
            number += 1
    return lines


def _with_header_included(lines: list[Line]) -> Iterator[Line]:
    """An INCLUDE in place of what the preprocessor has taken from MPI's header."""
    before = lines[0]
    for is_header, part in groupby(lines, lambda line: bool(mpi.FILE.fullmatch(line[0]))):
        found = [(*before[:2], f"      include '{mpi.HEADER}'")] if is_header else list(part)
        yield from found
        before = found[-1]


def _with_includes(
    lines: list[Line], fixed: bool, dialect: Dialect, trail: tuple[Path, ...]
) -> Iterator[Statement]:
    lines = list(_standardised(lines, fixed, dialect, trail))
    joined = _join_fixed(lines, dialect) if fixed else _join_free(lines)
    directives = openmp.directives(lines, fixed, dialect.columns()) if dialect.has_openmp else {}
    for name, number, raw in joined:
        for piece in _pieces(raw):
            label, rest = re.fullmatch(r"(\d{0,5}) ?(.*)", piece).groups()  # type: ignore[union-attr]
            statement = Statement(vendors.respelled(rest), name, number, int(label or 0), fixed)
            if before := directives.pop((name, number), None):
                statement = replace(statement, directives=before)
            if included := _INCLUDE.fullmatch(statement.text):
                wanted = reveal(included[1])[1:-1]
                yield from _included(wanted, statement, dialect, trail)
            elif rest:
                yield statement


def _standardised(
    lines: list[Line], fixed: bool, dialect: Dialect, trail: tuple[Path, ...]
) -> Iterator[Line]:
    """With OpenMP's conditional lines as code, and without the directives of other compilers."""
    for name, number, line in lines:
        line = openmp.without_sentinel(line, fixed) if dialect.has_openmp else line
        visible = line[: dialect.columns()] if fixed else line
        if found := vendors.included(visible):
            file, is_comment = found
            if not is_comment or _find_include(file, dialect, trail):
                yield name, number, f"include '{file}'"
        elif line.startswith("$"):
            vendors.check_metacommand(visible, name, number)
        else:
            yield name, number, line


def _included(
    name: str, where: Statement, dialect: Dialect, trail: tuple[Path, ...]
) -> Iterable[Statement]:
    if dialect.has_mpi and Path(name).name.lower() == mpi.HEADER:
        return [replace(where, spaced=f"use {mpi.FROM_HEADER}")]
    found = _find_include(name, dialect, trail)
    if found is None and name.lower() == "omp_lib.h":
        return [replace(where, spaced=text) for text in openmp.HEADER]
    if found is None:
        remedy = mpi.remedy_for([name], "Name its folder in `include_dirs` (-I).")
        raise where.fault(f"Cannot find the include file {name}. {remedy}")
    if any(found.samefile(path) for path in trail):
        raise where.fault(f"{name} includes itself. Remove this line.")
    return _with_includes(_lines(found), where.fixed, dialect, (*trail, found))


def _find_include(name: str, dialect: Dialect, trail: tuple[Path, ...]) -> Path | None:
    folders = [*(path.parent for path in reversed(trail)), *dialect.include_dirs]
    exact = [folder / spelling for spelling in vendors.file_names(name) for folder in folders]
    # Sources from systems that ignore case rarely spell the name as the file does.
    loose = (
        path
        for wanted in exact
        if os.path.isdir(wanted.parent)
        for path in sorted(wanted.parent.iterdir())
        if path.name.lower() == wanted.name.lower()
    )
    return next((path for paths in (exact, loose) for path in paths if os.path.isfile(path)), None)


def _join_fixed(lines: Iterable[Line], dialect: Dialect) -> list[Line]:
    """Each statement with its label in front and a line end before each continuation."""
    joined: list[Line] = []
    width = dialect.columns()
    debugging = "-fd-lines-as-code" in dialect.flags
    for name, number, line in lines:
        if re.match(r"[dD](?![a-zA-Z])", line):
            line = " " + line[1:] if debugging else ""
        if tab := re.match(r"([ \d]{0,5})\t([1-9]?)", line):
            line = f"{tab[1]:5}{tab[2]:1}{line[tab.end() :]}"
        line = line[:width].ljust(width or 6)
        if not line.strip() or line[0] in "cC*!" or re.match(r"(\s{0,4}|\s{6,})!", line):
            continue
        if re.match(r"\s*include\s*['\"]", line, re.I):
            joined.append((name, number, line))
        elif not re.fullmatch(r"[ \d]*", line[:5]):
            raise Statement(hide(line.strip()), name, number).fault(
                "In fixed form, columns 1 to 5 hold only a label. Start the statement in column "
                "7, or name the file .f90 if it is in free form."
            )
        elif line[5] not in " 0" and joined:
            joined[-1] = (*joined[-1][:2], f"{joined[-1][2]}\n{line[6:]}")
        else:
            joined.append((name, number, f"{line[:5].replace(' ', '')} {line[6:]}"))
    return joined


def _join_free(lines: Iterable[Line]) -> list[Line]:
    joined: list[Line] = []
    continued, quote = False, ""
    for name, number, line in lines:
        if not line.strip() or line.lstrip().startswith("!"):
            continue
        if continued:
            line = re.sub(r"^\s*&", "", line)
        line, quote = _uncommented(line, quote)
        goes_on = line.rstrip().endswith("&")
        line = line.rstrip().removesuffix("&")
        if continued:
            joined[-1] = (*joined[-1][:2], joined[-1][2] + line)
        else:
            joined.append((name, number, line))
        continued, quote = goes_on, quote if goes_on else ""
    return joined


def _uncommented(line: str, quote: str) -> tuple[str, str]:
    """A free-form line without its comment, and the quote that is still open at its end."""
    at = 0
    while mark := _SPECIAL.search(line, at):
        at = mark.end()
        if quote:
            quote = "" if quote == mark[0] else quote
        elif mark[0] == "!":
            return line[: mark.start()], quote
        elif mark[0] in "'\"":
            quote = mark[0]
        elif mark[1] and line[mark.start() - 1] in "(,/":
            # The letters of a Hollerith constant.
            at += int(mark[1])
    return line, quote


def _pieces(raw: str) -> list[str]:
    """The statements of a joined line, without comments and with their constants hidden."""
    pieces, at = [""], 0
    while found := _SPECIAL.search(raw, at):
        pieces[-1] += raw[at : found.start()].lower()
        mark, at = found[0], found.end()
        if mark == "!":
            at = (raw + "\n").index("\n", at)
        elif mark == ";":
            pieces.append("")
        elif found[1] and not _takes_hollerith(pieces[-1]):
            pieces[-1] += mark.lower()
        else:
            letters = rf"(?:\n*[^\n]){{0,{int(found[1] or 0)}}}"
            rest = re.compile(letters if found[1] else rf"(?:[^{mark}]|{mark}{mark})*{mark}?")
            end = rest.match(raw, at).end()  # type: ignore[union-attr]
            pieces[-1] += hide((mark.lstrip() + raw[at:end]).replace("\n", ""))
            at = end
    pieces[-1] += raw[at:].lower()
    return [" ".join(piece.replace("\n", "").split()) for piece in pieces]


def _takes_hollerith(before: str) -> bool:
    """Whether 4H after this starts a constant: it does not in REAL*4 H or in X4H."""
    squeezed = "".join(before.split())
    if squeezed.endswith("*"):
        return bool(re.match(r"\d*data.*/", squeezed))
    return not squeezed.endswith("x") or bool(re.match(r"\d+format\(", squeezed))
