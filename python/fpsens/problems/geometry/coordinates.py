"""Read and write the coordinates of a section."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable
from itertools import groupby
from typing import NoReturn

import numpy as np

from ...errors import InputError
from ...files.atomic import replacing
from ...files.rows import Row, refuse_brackets, split_rows
from ...files.text import printable
from ...problem import Array
from .headings import axis_named, in_usual_order
from .outline import MOST_POINTS, section_from_points
from .section import Section

MOST_CHARACTERS = 2**24
_FEWEST_ROWS = 4  # fewer rows of numbers, set apart by text, belong to that text


def write_selig(path: str | os.PathLike[str], points: Array, title: str) -> None:
    """Write a title line, then x and y from the trailing edge over the top and back."""
    heading = " ".join(printable(title).split())
    # Other programs take a title that starts with a number for a point.
    heading = heading if heading[:1].isalpha() else f"Section {heading}"
    rows = "".join(f"{x:14.11f} {y:14.11f}\n" for x, y in points)
    with replacing(path) as file:
        file.write(f"{heading}\n{rows}".encode())


def section_from_array(table: Array, source: str) -> Section:
    """A row for each point, or a row of x and a row of y."""
    if table.ndim != 2 or min(table.shape) < 2:
        _refuse(source, f"it has shape {table.shape}", "Give an array of shape (points, 2)")
    across = len(table) <= 4 < table.shape[1]
    word = "column" if across else "row"
    return _from_table(table.T if across else table, source, lambda k: f"{word} {k}", [])


def read_section(text: str, source: str) -> Section:
    """The section in a Selig, Lednicer or spreadsheet table."""
    if len(text) > MOST_CHARACTERS or text.count("\n") > 3 * MOST_POINTS:
        cause = f"it is beyond the limit of {MOST_POINTS:,} points or {MOST_CHARACTERS >> 20} MiB"
        _refuse(source, cause, "Thin it; if it is a mesh, save it as SU2, Gmsh or Plot3D")
    rows = split_rows(text, source, lone_comma=False)
    refuse_brackets(rows, source, tolerated=4)
    numeric = [row for row in rows if row.is_numeric and len(row.values) > 1]
    if len(numeric) == 2 and len(numeric[0].values) == len(numeric[1].values) > 4:
        if [axis_named(row.label) for row in numeric] == ["y", "x"]:
            numeric.reverse()
        return section_from_array(np.array([row.numbers for row in numeric]), source)
    if len(numeric) < _FEWEST_ROWS:
        _refuse(
            source,
            f"it has {len(numeric)} lines that hold x and y",
            "Give a point on each line, or a mesh in SU2, Gmsh or Plot3D format",
        )
    width = Counter(len(row.values) for row in numeric).most_common(1)[0][0]
    notes: list[str] = []
    data = _data_rows(in_usual_order(rows, width, text), width, source, notes)
    data = _without_heading(data, width, source, notes)
    table = np.array([row.numbers[:width] for row in data])
    return _from_table(table, source, lambda k: f"line {data[k].line}", notes)


def _refuse(source: str, cause: str, remedy: str) -> NoReturn:
    raise InputError(f"Cannot use {source} as a section: {cause}. {remedy}.")


def _data_rows(rows: list[Row], width: int, source: str, notes: list[str]) -> list[Row]:
    """The rows of points, without the titles before, the captions between and the prose after."""

    def is_point(k: int) -> bool:
        row = rows[k]
        if row.is_numeric:
            return len(row.values) == width
        # A remark may follow a point, but prose may also start with whole numbers.
        spelt = "".join(row.cells[:width])
        inside = 0 < k < len(rows) - 1 and rows[k - 1].is_numeric and rows[k + 1].is_numeric
        decimal = "." in spelt or "," in spelt or spelt in ("10", "00")
        return len(row.numbers) == width and (inside or decimal)

    def is_slip(k: int) -> bool:
        row = rows[k]
        if row.is_numeric:  # whole numbers alone count points, or are a title
            return any(not value.is_integer() for value in row.numbers if not np.isnan(value))
        return len(row.cells) == width and (bool(row.numbers) or row.is_damaged)

    runs = [list(run) for point, run in groupby(range(len(rows)), is_point) if point]
    long = [run for run in runs if len(run) >= _FEWEST_ROWS] or runs
    first, last = long[0][0], long[-1][-1]
    chord = np.ptp(np.nan_to_num([rows[k].numbers[0] for k in long[-1][2:]] or [0.0]))
    for k in range(max(first - 1, 0), min(last + 2, len(rows))):
        if is_point(k):
            continue
        if first < k < last:
            caption = not rows[k].is_numeric or not rows[k + 1].numbers[:1] or _turns(rows, k)
            bad = is_slip(k) or rows[k].is_damaged or not caption
        else:
            beyond = k - 1 if k < first else k + 1
            cuts_points_off = 0 <= beyond < len(rows) and is_point(beyond)
            slip = is_slip(k) or (rows[k].is_numeric and k > last)
            neighbour = rows[first if k < first else last]
            bad = (slip and cuts_points_off) or _is_faulty_point(rows[k], neighbour, chord, slip)
        if bad:
            _refuse(source, f"{rows[k]} should hold {width} numbers", "Correct or remove it")
    if skipped := [rows[k] for run in runs for k in run if not first <= k <= last]:
        notes.append(f"Took {skipped[0]} as part of the text around the points.")
    return [rows[k] for k in range(first, last + 1) if is_point(k)]


def _turns(rows: list[Row], k: int) -> bool:
    """Whether a row of whole numbers lies between two surfaces, where it may count the next."""
    x = [
        row.numbers[0] for row in rows[max(k - 2, 0) : k + 3] if row.numbers and row is not rows[k]
    ]
    return len(x) == 4 and not (x[0] < x[1] < x[2] < x[3] or x[0] > x[1] > x[2] > x[3])


def _is_faulty_point(row: Row, point: Row, chord: float, slip: bool) -> bool:
    """Whether a row beside the first or last point is another, rather than a title or a date."""
    width = len(point.numbers)
    found = [value for value in row.values if value is not None]
    if not found or len(row.values) > width + 1:
        return False
    near = [abs(a - b) <= 0.15 * chord for a, b in zip(found, point.numbers, strict=False)]
    if len(found) >= width:
        return not row.is_numeric and all(near) and "." in row.text.replace(",", ".")
    if row.numbers and row.text.lstrip()[0] not in ",;":
        return slip and near[0]
    return slip and abs(found[-1] - point.numbers[-1]) <= 0.15 * chord


def _without_heading(data: list[Row], width: int, source: str, notes: list[str]) -> list[Row]:
    """Drop the first rows where they are Lednicer's counts or a title made of numbers."""
    if width != 2 or len(data) < 10:
        return data
    table = np.array([row.numbers[:2] for row in data])
    for row in data:
        if row.numbers == [999, 999]:
            _refuse(source, f"{row} starts a second element", "Mesh several with another tool")
    rest = table[4:][~np.isnan(table[4:]).any(axis=1)]
    for k, row in enumerate(data[:4]):
        (x, y), follow = table[k], len(table) - k - 1
        counts = x.is_integer() and y.is_integer() and min(x, y) > 2
        if counts and x + y == follow and (table[k] != table[-1]).any():
            continue
        if not len(rest) or _is_first_point(row, table[k + 1], rest):
            return data[k:]
        if counts and max(x, y) < 2 * min(x, y) and x + y > follow:
            left, right = rest[:, 0].min(), rest[:, 0].max()
            if table[k + 1, 0] <= left < table[-1, 0] < right - 1e-3 * (right - left):
                cause = f"{row} announces {x + y:.0f} points, but {follow} follow"
                _refuse(source, cause, "Check whether the file is truncated")
        notes.append(f"Took {row} as a title, not a point.")
    return data[4:]


def _is_first_point(row: Row, following: Array, rest: Array) -> bool:
    """Whether a row belongs to the outline. With a slip in it, it does, and is refused later."""
    point = np.array(row.numbers[:2])
    (x, y), chord = point, np.ptp(rest[:, 0])
    if np.isnan([point, following]).any() or (point == rest[-1]).all():
        return True
    left, right = rest[:, 0].min(), rest[:, 0].max()
    at_edge = abs(x - left) < 0.15 * chord or abs(x - right) < 0.15 * chord
    level = abs(y - following[1]) < 0.08 * chord
    if not all(re.fullmatch(r"[-+]?[0-9]+\.?", cell) for cell in row.cells[:2]):
        return bool(at_edge or level)
    outermost = not min(left, following[0]) < x < max(right, following[0]) - 0.02 * chord
    return bool(level and (y == 0 or (at_edge and outermost)))


def _from_table(
    table: Array, source: str, label: Callable[[int], str], notes: list[str]
) -> Section:
    pairs = _columns(table, source)
    points = np.vstack([table[:, pair] for pair in pairs])
    given = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(given) < len(points):
        first = label(int(np.argmax(np.isnan(table).any(axis=1))))
        notes.append(
            f"Skipped {len(points) - len(given)} point(s) left blank, the first at {first}."
        )
    return section_from_points(
        points[given], source, lambda k: label(int(given[k]) % len(table)), tuple(notes)
    )


def _columns(table: Array, source: str) -> list[list[int]]:
    """The columns of x and y: one pair for a whole outline, or one for each surface."""
    kept = list(range(table.shape[1]))
    for column in (kept[-1], 0):
        counts = (np.diff(table[:, column]) == 1).all() and table[0, column] in (0, 1)
        if len(kept) > 2 and counts:
            kept.remove(column)  # the points' numbers
            break
    for column in kept[::-1]:
        if len(kept) > 2 and (table[:, column] == table[0, column]).all():
            kept.remove(column)  # a third coordinate, or the curve's number
    steps = np.diff(table[:, kept[0]])
    one_way = not ((steps > 0).any() and (steps < 0).any())
    if len(kept) == 2:
        return [kept]
    if len(kept) == 3 and one_way:
        return [kept[:2], kept[::2]]
    if len(kept) == 4 and one_way:
        return [kept[:2], kept[2:]]
    _refuse(
        source,
        f"it is ambiguous which of its {table.shape[1]} columns are x and y",
        "Give x and y; x, upper y and lower y; or x and y of each surface side by side",
    )
