"""What `run`, `check` and `optimize` share: a built folder, a design and weights."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import as_design, listed
from ..errors import InputError
from ..files.tables import read_vector
from ..files.text import number
from ..problem import Array, Problem
from ..wrapping import load
from ..wrapping.folders import read


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="what `fpsens wrap` built")
    parser.add_argument(
        "-x",
        "--x",
        "--design",
        nargs="+",
        metavar="DESIGN",
        help="numbers, NAME=VALUE pairs, or a text, CSV or .npy file (default: fps_init's)",
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="show what the solver prints")


def problem_and_design(arguments: argparse.Namespace) -> tuple[Problem, Array]:
    problem = load(arguments.folder, output=arguments.verbose)
    given = vector(arguments.x, problem.design_names, problem.x0, "--x") if arguments.x else None
    return problem, as_design(problem, given)


def warn_if_unverified(folder: str) -> None:
    if not read(Path(folder)).verified:
        print("fpsens: this build has not passed its checks: do not trust it.", file=sys.stderr)


def weights(problem: Problem, words: list[str] | None) -> Any:
    names = problem.response_names
    if not words or (words[0] in names and not words[1:]):
        return words and words[0]
    return vector(words, names, np.zeros(len(names)), "--weights")


def vector(words: Sequence[str], names: Sequence[str], default: Array, flag: str) -> Array:
    """From numbers, from a file, or from NAME=VALUE pairs that change ``default``."""
    items = [item for item in re.split(r"[,\s]+", " ".join(words).strip("[] ")) if item]
    if items and None not in (numbers := [number(item) for item in items]):
        return np.array(numbers)
    if len(words) == 1 and os.path.exists(words[0]):
        return read_vector(words[0], names)
    values = default.copy()
    for item in items or [""]:
        name, _, text = item.rpartition("=")
        if name not in names or (value := number(text)) is None:
            raise InputError(
                f"Cannot read {item!r:.60} in {flag}. Give {len(names)} finite numbers, a file "
                f"that exists, or NAME=VALUE with a name from {listed(names)}."
            )
        values[names.index(name)] = value
    return values
