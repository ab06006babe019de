"""Put the columns of a section's table in the usual order, by what its header calls them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...files.rows import Row
from ...problem import Array

# A heading such as x, Y/c, yu, x_lower or "upper y".
_AXIS = re.compile(r"(?<![a-z])([xyz])(?:[ulc]|up|lo|upper|lower|coord\w*|pos)?(?![a-z])", re.I)
# Lines of units may follow a header, and rows of counts or a title made of numbers precede it.
_NEAREST_LINES, _LEADING_ROWS = 3, 4


def axis_named(heading: str) -> str:
    """The letter x, y for a height, whether that is called y or z, or "?"."""
    match = _AXIS.search(heading)
    return match[1].lower().replace("z", "y") if match else "?"


def in_usual_order(rows: list[Row], width: int, text: str) -> list[Row]:
    """With x before its y, and other columns last. Without a header that fits, as they are."""
    numeric = [row for row in rows if row.is_numeric and len(row.values) == width]
    table = np.nan_to_num([row.numbers for row in numeric[_LEADING_ROWS:]])
    if len(table) < 2:
        return rows
    # From the text itself, since a header may be marked as a remark.
    above = text.split("\n")[: numeric[_LEADING_ROWS - 1].line]
    points = {row.text for row in rows[: len(above)] if len(row.numbers) == width}
    headers = [line for line in above if line not in points and re.search("[A-Za-z]", line)]
    readings = (axes for line in headers[::-1][:_NEAREST_LINES] for axes in _readings(line, width))
    order = next(filter(None, (_order(axes, table) for axes in readings)), None)
    return rows if order is None else [_reordered(row, order) for row in rows]


def _readings(header: str, width: int) -> Iterator[str]:
    """The ways to give each column of numbers an axis. Columns of text have headings too."""
    bare = re.sub(r"\([^)]*\)|\[[^]]*\]", "", header[:1000]).strip("#!%/,; \t")
    for separator in (";", "\t", ",", None):
        axes = "".join(map(axis_named, bare.split(separator)))
        named = axes.replace("?", "")
        for part in (named, *(axes[k : k + width] for k in range(len(axes)))):
            if len(part) == width and part.replace("?", "") == named:
                yield part


def _order(axes: str, table: Array) -> list[int] | None:
    """None if the numbers belie the reading, as they do that of a title like "Clark Y, x and y"."""
    low, high = np.quantile(table, [0.1, 0.9], axis=0)  # a slip does not count
    spans = high - low
    xs, ys = ([k for k in np.flatnonzero(spans).tolist() if axes[k] == name] for name in "xy")
    if not ys or len(xs) not in (1, len(ys)) or spans[xs].min() <= spans[ys].max():
        return None
    others = [k for k in range(len(axes)) if k not in xs + ys]
    counts = np.median(np.diff(table, axis=0), axis=0) == 1
    # Any other column that is neither constant nor the points' numbers may be a surface.
    if counts[ys].any() or (spans[others] * ~counts[others]).any():
        return None
    pairs = xs + ys if len(xs) == 1 else [k for pair in zip(xs, ys, strict=True) for k in pair]
    return pairs + others


def _reordered(row: Row, order: list[int]) -> Row:
    """Also a point with a remark or a slip in it, which must still look like its neighbours."""
    places = np.arange(len(row.values))
    numbers = np.flatnonzero([value is not None for value in row.values])
    if len(places) == len(order) or len(row.numbers) == len(order):
        places[: len(order)] = order
    elif len(numbers) == len(order):
        places[numbers] = numbers[order]
    return replace(
        row, cells=[row.cells[k] for k in places], values=[row.values[k] for k in places]
    )
