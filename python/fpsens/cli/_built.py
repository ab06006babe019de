"""What `run`, `check` and `optimize` share: a built folder, a design and weights."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import as_design, listed
from ..errors import InputError
from ..files.tables import read_vector
from ..files.text import number, printable
from ..problem import Array, Problem
from ..wrapping import load
from ..wrapping.folders import read
from ._options import add_ranks

#: A name may hold commas and blanks, as psi(9, 9) does, so only the = tells where it ends.
_PAIR = re.compile(r"([^=]+?)\s*=\s*([^,\s]*)[,\s]*")
_ROUTINE = re.compile(r"^\w+:")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="what `fpsens wrap` built")
    parser.add_argument(
        "-x",
        "--x",
        "--design",
        nargs="+",
        metavar="DESIGN",
        help="numbers, NAME=VALUE pairs, or a text, CSV or .npy file (default: the solver's own)",
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="show what the solver prints")
    add_ranks(parser)


def problem_and_design(arguments: argparse.Namespace) -> tuple[Problem, Array]:
    problem = load(
        arguments.folder,
        output=arguments.verbose,
        ranks=arguments.ranks,
        launcher=arguments.launcher,
    )
    for note in getattr(problem, "notes", ()):
        print(f"fpsens: {printable(note)}", file=sys.stderr)
    given = vector(arguments.x, problem.design_names, problem.x0, "--x") if arguments.x else None
    return problem, as_design(problem, given)


def warn_if_unverified(folder: str) -> None:
    if not read(Path(folder)).verified:
        print("fpsens: this build has not passed its checks: do not trust it.", file=sys.stderr)


def weights(problem: Problem, words: list[str] | None) -> Any:
    if not words:
        return None
    names = problem.response_names
    name = spelled(" ".join(words), names)
    return name if name in names else vector(words, names, np.zeros(len(names)), "--weights")


def spelled(name: str, names: Sequence[str]) -> str:
    """As the problem has it, if just one of its names differs only in case, blanks or routine."""
    if name in names:
        return name
    wanted = "".join(name.split()).casefold()
    plain = {known: "".join(known.split()).casefold() for known in names}
    found = [known for known in names if plain[known] == wanted]
    found = found or [known for known in names if _ROUTINE.sub("", plain[known]) == wanted]
    return found[0] if len(found) == 1 else name


def vector(words: Sequence[str], names: Sequence[str], default: Array, flag: str) -> Array:
    """From numbers, from a file, or from NAME=VALUE pairs that change ``default``."""
    text = " ".join(words).strip("[] ")
    items = [item for item in re.split(r"[,\s]+", text) if item]
    if items and None not in (numbers := [number(item) for item in items]):
        return np.array(numbers)
    if len(words) == 1 and os.path.exists(words[0]):
        return read_vector(words[0], names)
    values, rest = default.copy(), text
    while True:
        pair = _PAIR.match(rest)
        name = spelled(pair[1], names) if pair else rest
        if not pair or name not in names or (value := number(pair[2])) is None:
            raise InputError(
                f"Cannot read {pair[0].strip(', ') if pair else rest!r:.60} in {flag}. "
                f"{_suggestion(name, names)}Give {len(names)} finite numbers, a file that exists, "
                f"or NAME=VALUE with a name from {listed(names)}."
            )
        values[names.index(name)] = value
        if not (rest := rest[pair.end() :]):
            return values


def _suggestion(name: str, names: Sequence[str]) -> str:
    folded = {known.casefold(): known for known in names}
    close = [] if name in names else get_close_matches(name.casefold()[:200], folded)
    return f"Did you mean {' or '.join(folded[known] for known in close)}? " if close else ""
