"""Find the wall shape whose small-disturbance flow comes nearest to a target speed."""

from __future__ import annotations

import argparse
from typing import Any

from ...files.tables import read_vector
from ...problems import Potential
from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-n", "--n", type=int, help="cells along a side (default 32, or the target's length)")
    add("--mach", type=float, default=0.0, help="below 1 (default 0)")
    add("--eta1", type=float, default=1.0, help="the weight of the shape's square (default 1)")
    add("--eta2", type=float, default=0.0, help="the weight of speed times shape (default 0)")
    add("--target", metavar="FILE", help="the speed wanted at each midpoint of the wall")
    add("--modifier", type=int, choices=(1, 2), help="P1 or P2, for defect-correction or gmres")
    common.add_design(parser)
    common.add_method(parser, "newton-cg; with --modifier, defect-correction", "1e-8", "none")


def run(arguments: argparse.Namespace) -> int:
    target = None if arguments.target is None else read_vector(arguments.target)
    usual = 32 if target is None else len(target)
    n = usual if arguments.n is None else arguments.n
    problem = Potential(n, arguments.mach, arguments.eta1, arguments.eta2, target=target)
    splitting: dict[str, Any] = {}
    if arguments.modifier:
        splitting = {
            "method": "defect-correction",
            "modifier": problem.modifier(arguments.modifier),
        }
    return common.run_vector(problem, arguments, inputs=[arguments.target], **splitting)
