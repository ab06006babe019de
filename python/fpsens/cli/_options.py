"""Flags that several commands share."""

from __future__ import annotations

import argparse
import re
import sys
from typing import Any

from ..iteration.options import SCHEDULES


class Parser(argparse.ArgumentParser):
    """Takes -1e-3 and -1:1 for values; argparse itself takes them for flags."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._negative_number_matcher = re.compile(r"-[\d.]")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE.html", help="write a self-contained page")


def add_engine_options(parser: argparse.ArgumentParser) -> None:
    """The options of every call, as flags."""
    group = parser.add_argument_group("accuracy and iteration")
    add = group.add_argument
    add("--tol", type=float, default=1e-8, help="relative accuracy of the answers (default 1e-8)")
    add("--atol", type=float, help="absolute accuracy that is also good enough")
    add("--max-iter", type=int, metavar="N", help="give up after N updates")
    add("--schedule", choices=SCHEDULES, default="auto", help="when the derivatives start")
    add("--no-accelerate", action="store_true", help="use the plain iteration")
    add("--plain-state", action="store_true", help="accelerate the derivatives only")
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")


def engine_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `fpsens.solve` and its kin, from the flags of `add_engine_options`."""
    return {
        "tol": arguments.tol,
        "atol": arguments.atol,
        "max_iter": arguments.max_iter,
        "schedule": arguments.schedule,
        "accelerate": not arguments.no_accelerate
        and ("derivatives" if arguments.plain_state else True),
        "checkpoint": arguments.checkpoint,
        "progress": show_progress(),
    }


def show_progress() -> bool:
    return sys.stderr.isatty()


def add_ranks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ranks", type=int, metavar="N", help="for an MPI program: how many")
    parser.add_argument(
        "--launcher", metavar="COMMAND", help="what starts them, as in --launcher='srun --mpi=pmix'"
    )
