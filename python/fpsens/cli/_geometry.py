"""The flags that describe an airfoil, for every command that takes one."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..problems import Airfoil
from ..problems.geometry import DEFAULT_CELLS

_SOURCE = "naca0012"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """SOURCE, and the flags of its mesh and of its forces."""
    parser.add_argument(
        "source",
        nargs="?",
        default=_SOURCE,
        metavar="SOURCE",
        help="a NACA name of 4 or 5 digits, a file of coordinates, or an SU2, Gmsh or Plot3D mesh "
        f"(default {_SOURCE})",
    )
    parser.set_defaults(after_numbers=())
    add = parser.add_argument_group("mesh").add_argument
    add("--cells", type=int, metavar="N", help=f"cells around a section (default {DEFAULT_CELLS})")
    for flag, what in (
        ("--walls", "walls"),
        ("--far-field", "far field"),
        ("--forces-on", "the walls whose forces count"),
    ):
        add(
            flag,
            nargs="+",
            action="extend",
            metavar="NAME",
            help=f"the boundaries of a mesh file that are {what}, by name or number",
        )
    add("--chord", type=float, metavar="LENGTH", help="reference length (default: the section's)")
    add(
        "--moment-center",
        nargs=2,
        type=float,
        metavar=("X", "Y"),
        help="reference point of the moment (default: the quarter chord)",
    )
    add(
        "--smooth-shocks",
        action="store_true",
        help="spread shocks over several cells, so that derivatives follow the trend of the forces",
    )


def find_source(arguments: argparse.Namespace) -> None:
    """Take as SOURCE the word that a list of numbers has left over."""
    for word in arguments.after_numbers:
        if arguments.source is not _SOURCE:
            raise InputError(f"{word!r:.60} is no number, and {arguments.source} is the source.")
        arguments.source = word


def airfoil(arguments: argparse.Namespace, bumps: int = 0, *, fixed_lift: bool = False) -> Airfoil:
    """The problem that the flags of `add_arguments` describe."""
    names = "cells", "walls", "far_field", "forces_on", "chord", "moment_center", "smooth_shocks"
    options = {name: getattr(arguments, name) for name in names}
    return Airfoil(arguments.source, bumps=bumps, fixed_lift=fixed_lift, **options)


def check_outputs(source: str, outputs: Iterable[str | os.PathLike[str] | None]) -> None:
    """Refuse, before any work, files that cannot be written or would replace one another."""
    taken = {os.path.realpath(source): "the source"} if os.path.isfile(source) else {}
    for output in outputs:
        if output is None:
            continue
        path = Path(os.path.realpath(output))
        if str(path) in taken:
            raise InputError(
                f"Writing {output} would replace {taken[str(path)]}. Name another file."
            )
        if (
            os.path.isdir(path)
            or not os.path.isdir(path.parent)
            or not os.access(path.parent, os.W_OK)
        ):
            raise InputError(f"Cannot write {output}. Name a file in a folder you can write to.")
        taken[str(path)] = "another output"
