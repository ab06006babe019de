"""Results on standard output, as tables or as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..files.text import printable
from ..result import ANSWERS, Result


def print_json(record: Mapping[str, Any]) -> None:
    """Strict JSON: arrays become lists, and NaN and infinity become null."""
    print(json.dumps(_plain(record), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_record(result: Result) -> dict[str, Any]:
    """What `--json` prints of a result, under the names of its fields."""
    names = ["converged", "message", "design_names", "response_names", "x", *ANSWERS]
    names += ["asymmetry", "error", "iterations", "sweeps", "notes"]
    return {name: value for name in names if (value := getattr(result, name)) is not None}


def table(rows: Iterable[Sequence[Any]]) -> str:
    """Aligned columns: the first on the left, the others on the right."""
    cells = [[f"{c:.9g}" if isinstance(c, float) else printable(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells]
    return "\n".join("  ".join(line).rstrip() for line in lines)


def result_text(result: Result, ranked: bool = False, error_of: str = "") -> str:
    """Every answer of a result with its estimated error, as tables."""
    designs, responses = result.design_names, result.response_names
    parts = []

    def add(title: str, name: str, rows: Sequence[str], columns: Sequence[str], data: Any) -> None:
        lines = np.reshape(data, (len(rows), -1)).tolist()
        body = [[row, *line] for row, line in zip(rows, lines, strict=True)]
        heading = f"{printable(title)} (estimated error {result.error[name]:.1e}{error_of})"
        parts.append(f"{heading}\n{table([['', *columns], *body] if columns else body)}")

    add("Responses", "y", responses, (), result.y)
    if result.value is not None and np.ndim(result.value) == 0 and len(responses) > 1:
        add("Weighted value", "value", ["value"], (), result.value)
    if result.tangent is not None:
        add("Tangent", "tangent", responses, (), np.transpose(result.tangent))
    if result.gradient is not None:
        add("Gradient", "gradient", designs, (), np.transpose(result.gradient))
    if result.jacobian is not None:
        add("Jacobian", "jacobian", responses, designs, result.jacobian)
    if result.hessian_vector is not None:
        add("Hessian product", "hessian_vector", designs, (), np.transpose(result.hessian_vector))
    if result.hessian is not None:
        add("Hessian", "hessian", designs, designs, result.hessian)
    if result.tensor is not None:
        for response, hessian in zip(responses, result.tensor, strict=True):
            add(f"Hessian of {response}", "tensor", designs, designs, hessian)
    parts += _ranking_text(result) if ranked else ()
    return "\n\n".join([*parts, "\n".join(map(printable, [result.message, *result.notes]))])


def _ranking_text(result: Result) -> Iterator[str]:
    from ..report.ranking import COLUMNS

    for response, ranking in result.ranking().items():
        rows = [
            [name, *("-" if math.isnan(value) else f"{value:.6g}" for value in values)]
            for name, *values in ranking.rows()
        ]
        heading = f"Inputs by their relative effect on {printable(response)}"
        yield "\n".join([heading, table([["", *COLUMNS], *rows]), *map(printable, ranking.notes)])


def print_result(result: Result, as_json: bool, *, ranked: bool = False, **more: Any) -> None:
    """Print a result; ``more`` joins the JSON record."""
    if not as_json:
        print(result_text(result, ranked))
        return
    if ranked:
        more["ranking"] = {name: asdict(ranking) for name, ranking in result.ranking().items()}
    print_json(result_record(result) | more)
