"""Read vectors and tables of numbers from text, CSV and .npy files."""

from __future__ import annotations

import io
import math
import os
import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from .._arguments import as_array, listed
from ..errors import InputError
from ..problem import Array
from .memory import within_memory
from .rows import Row, is_name, refuse_brackets, split_rows
from .text import decode, number, read_bytes

MOST_BYTES = 2**28
_SMALLER = "Save it as .npy, or check that it is the file you meant"
_SAMPLE = 100  # lines
NPY_MARK = b"\x93NUMPY"
_DESIGNATOR = re.compile(r"\b[A-Za-z]\w*(?:[:%][A-Za-z]\w*|\([-\d, ]+\))+")


@within_memory("Reading that table", _SMALLER)
def read_table(path: str | os.PathLike[str], names: Sequence[str] | None = None) -> Array:
    """The numbers in a file as a matrix, with a row for each line. Headers are skipped.

    Columns that the header calls by ``names`` are put in that order.
    """
    source, data = str(path), read_bytes(path, MOST_BYTES)
    if data.startswith(NPY_MARK):
        array = parse_npy(data, source)
        return array.reshape(len(array), -1)
    text = decode(data, source)
    if long := _long_table(text, source):
        header, table = long
    else:
        header, rows = _body(split_rows(text, source), source)
        table = _matrix(rows, source)
    table = _without_index(table, header)
    if header is None or names is None or len(names) != table.shape[1]:
        return table
    return np.ascontiguousarray(_in_order(table.T, _labels(header, len(names)), names, source).T)


@within_memory("Reading that vector", _SMALLER)
def read_vector(path: str | os.PathLike[str], names: Sequence[str] | None = None) -> Array:
    """The numbers in a file as a vector: a row, a column, or a name or index before each value.

    With ``names``, the length is checked, and values that the file names are put in that order.
    """
    source, data = str(path), read_bytes(path, MOST_BYTES)
    labels: list[str] = []
    if data.startswith(NPY_MARK):
        array = parse_npy(data, source)
        if array.size != max(array.shape):
            _refuse(source, f"it holds an array of shape {array.shape}", "Save one vector")
        vector = array.ravel()
    else:
        vector, labels = _text_vector(_as_words(decode(data, source), names), source, names)
    if names is None:
        return vector
    if len(vector) != len(names):
        cause = f"it holds {len(vector)} numbers, but the length must be {len(names)}"
        _refuse(source, cause, f"Give one for each of {listed(names)}")
    return _in_order(vector, labels, names, source)


def parse_npy(data: bytes, source: str) -> Array:
    """A vector or matrix of finite numbers. The header is checked before anything is allocated."""
    file, npy = io.BytesIO(data), np.lib.format
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, fortran, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
            file
        )
    except Exception:  # numpy lets the errors of Python's own parser through
        _refuse(source, "its .npy header is damaged", "Save it again")
    if kind.kind not in "biuf":
        _refuse(source, f"it holds {kind} data", "Save an array of real numbers")
    if len(shape) > 2 or min(shape, default=1) < 1:
        _refuse(source, f"it holds an array of shape {shape}", "Save a vector or a matrix")
    if len(data) - file.tell() < math.prod(shape) * kind.itemsize:
        _refuse(source, "it is truncated", "Save it again")
    flat = np.frombuffer(data, kind, math.prod(shape), file.tell())
    return as_array(flat.reshape(shape or 1, order="F" if fortran else "C"), source)


def _refuse(source: str, cause: str, remedy: str) -> NoReturn:
    raise InputError(f"Cannot read {source}: {cause}. {remedy}.")


def _long_table(text: str, source: str) -> tuple[Row | None, Array] | None:
    """Header and numbers by numpy's far quicker reader, if it reads the first lines as we do."""
    lines = text.split("\n")
    if len(lines) < 10 * _SAMPLE:
        return None
    try:
        header, rows = _body(split_rows("\n".join(lines[:_SAMPLE]), source), source)
        separator = next((mark for mark in ";," if mark in rows[0].text), None)
        table = np.loadtxt(lines[rows[0].line - 1 :], delimiter=separator, ndmin=2, comments=None)
        agrees = np.array_equal(table[: len(rows)], _matrix(rows, source))
    except ValueError:
        return None
    return (header, table) if agrees and np.isfinite(table).all() else None


def _text_vector(text: str, source: str, names: Sequence[str] | None) -> tuple[Array, list[str]]:
    """The values, and the names that the file gives them."""
    if (long := _long_table(text, source)) and long[1].shape[1] == 1:
        return long[1].ravel(), []
    # A vector has one column, so several lines like 1,5 hold decimal commas, or else an index.
    pairs = re.findall(r"^[ \t]*([-+]?[0-9]*),[0-9]+[ \t]*$", text, re.M)
    lone_comma: bool | None = True
    if len(pairs) == 1 or (len(pairs) > 2 and _is_index([number(first) for first in pairs])):
        lone_comma = None
    if len(pairs) == 1 and names is not None:
        lone_comma = len(names) != 2 or len(re.findall(r"^[ \t]*[-+]?[0-9]", text, re.M)) > 1
    header, rows = _body(split_rows(text, source, lone_comma=lone_comma), source)
    labels = [row.label for row in rows] if rows[0].label else []
    widths = [len(row.values) for row in rows]
    flat = np.array([value for row in rows for value in row.values])
    if len(rows) == 1 or max(widths) == 1:
        if len(rows) == 1 and header and not (labels and len(flat) == 1):
            flat = _without_index(flat[None], header)[0]
            labels = _labels(header, len(flat))
        return flat, labels
    if set(widths) == {2} and _is_index(flat[::2].tolist()) and len(names or "") != len(flat):
        return flat[1::2], []
    # Fortran and numpy wrap a long vector over lines; only the last may be shorter.
    wrapped = len(set(widths[:-1])) == 1 and widths[-1] <= widths[0] and not labels
    if wrapped and (len(flat) == len(names) if names else 2 < widths[0] > widths[-1]):
        return flat, []
    _matrix(rows, source)
    cause = f"it holds a table of {len(rows)} rows and {widths[0]} columns"
    _refuse(source, cause, "Give one row or one column of numbers")


def _is_index(values: list[float | None]) -> bool:
    return values in (list(range(len(values))), list(range(1, len(values) + 1)))


def _labels(header: Row, count: int) -> list[str]:
    """The header's names, which may hold spaces and brackets if something else parts them."""
    for separator in (";", "\t", ",", None):
        words = [word.strip("\"' ") for word in header.text.strip(",; \t").split(separator)]
        if len(words) == count:
            return words
    return []


def _as_words(text: str, names: Sequence[str] | None) -> str:
    """With names such as psi(9,9) or setup:re spelt so that no separator splits them."""
    known = {_key(name) for name in names or () if re.search("[,:%]", name)}

    def word(found: re.Match[str]) -> str:
        if _key(found[0]) not in known:
            return found[0]
        return re.sub(r"\W+", "_", found[0].replace("-", "minus")).strip("_")

    return _DESIGNATOR.sub(word, text) if known else text


def _key(name: str) -> str:
    """A name without case and punctuation, but for what tells a(1,11) from a(11,1) or a(-1,11)."""
    signed = re.sub(r"(?<=[(,])\s*-(?=\d)", "minus", name.casefold())
    return "".join(re.findall(r"[^\W_]|\|", re.sub(r"(?<=\d)[\W_]+(?=\d)", "|", signed)))


def _in_order(vector: Array, labels: list[str], names: Sequence[str], source: str) -> Array:
    given, wanted = ([_key(name) for name in each] for each in (labels, names))
    position = {label: k for k, label in enumerate(given)}
    if len(set(wanted)) == len(wanted) and position.keys() == set(wanted):
        return vector[[position[name] for name in wanted]]
    known = set(wanted)
    for label, key, name in zip(labels, given, wanted, strict=False):
        if key != name and key in known:
            cause = f"it has {label!r:.40} in another's place, and not all of its names are known"
            _refuse(source, cause, f"Use the names {listed(names)}")
    return vector


def _body(rows: list[Row], source: str) -> tuple[Row | None, list[Row]]:
    """The last line of the header, and the rows of numbers."""
    refuse_brackets(rows, source)
    numeric = [k for k, row in enumerate(rows) if row.is_numeric]
    if not numeric:
        seen = f", as {rows[-1]} shows" if rows else ""
        _refuse(source, f"it holds no row of numbers{seen}", "Give numbers as text, CSV or .npy")
    first, last = numeric[0], numeric[-1]
    for k in range(max(first - 1, 0), min(last + 2, len(rows))):
        row = rows[k]
        if first <= k <= last:
            bad = any(value is None or math.isnan(value) for value in row.values)
        else:
            bad = _is_faulty_row(row, len(rows[first].values))
        if bad:
            remedy = "Correct it, or put # before it if it is a remark"
            _refuse(source, f"{row} is not a row of finite numbers", remedy)
    if rows[last].label.casefold() in ("total", "sum") and last > first:
        _refuse(source, f"{rows[last]} looks like a sum of the other rows", "Remove it")
    header = rows[first - 1] if first else None
    # pandas heads unnamed columns with their numbers.
    if last > first and re.match(r"\s*[,;]0(?:[,;]1|\s*$)", rows[first].text):
        header, first = rows[first], first + 1
    return header, rows[first : last + 1]


def _is_faulty_row(row: Row, width: int) -> bool:
    """A slip in the first or last row must not pass for a title or a footnote."""
    numbers = [value for value in row.values if value is not None]
    if len(row.values) > width:
        fractional = any(not value.is_integer() for value in numbers)
        return len(row.values) == width + 1 and len(numbers) == width and fractional
    return bool(row.numbers) or (row.is_damaged and not all(map(is_name, row.cells)))


def _matrix(rows: list[Row], source: str) -> Array:
    width = len(rows[len(rows) // 2 if len(rows) > 2 else 0].values)
    for row in rows:
        if len(row.values) != width:
            cause = f"{row} has {len(row.values)} numbers where other rows have {width}"
            _refuse(source, cause, "Give every row the same columns")
    return np.array([row.values for row in rows], dtype=np.float64)


def _without_index(matrix: Array, header: Row | None) -> Array:
    """Drop the row numbers that pandas and R write under an empty heading."""
    unnamed = header is not None and re.match(r'\s*(?:"")?[,;]', header.text)
    indexed = unnamed and matrix.shape[1] > 1 and _is_index(matrix[:, 0].tolist())
    return matrix[:, 1:] if indexed else matrix
