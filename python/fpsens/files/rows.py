"""Split the lines of a table into cells and numbers, whichever way it was saved."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from ..errors import InputError
from .text import number

_COMMENT = re.compile(
    r"^\s*(?:[#!%]|//)(?![A-Z/0]+[!?]|N/A).*|\s(?:[#!%]|//)(?![A-Z/0]+[!?]|N/A).*"
)
_BRACKETS = str.maketrans("()[]{}", "      ")
# By whether a comma separates: a cell, quoted or not, or the gap of an empty one.
_CELL = {
    True: re.compile(r'"[^"]*"|[^\s,;|=]+|(?<=[,;])\s*(?=[,;])'),
    False: re.compile(r'"[^"]*"|[^\s;|=]+|(?<=;)\s*(?=;)'),
}
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[edED][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([,.'\u2019 ])[0-9]{3}(?:\1[0-9]{3})*([.,][0-9]+)?")
_THOUSAND = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACED_THOUSAND = re.compile(r"(?<![^;])([-+]?[0-9]{1,3}(?: [0-9]{3})+(?:,[0-9]+)?)(?![^;])")
_BRACKETED = re.compile(r"(?<![^\s,;\"])\(([0-9]*[.,]?[0-9]+)\)(?![^\s,;\"])")
_PLACEHOLDER = re.compile(r"[.\u2026]+|[-\u2014]+")
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity|n/?a|null|none)|#.*|\*{3,}|\?+", re.I)
_MISTYPED = re.compile(r"[-+]?[0-9.,+-]*(?:[^0-9.,+/:-][0-9.,+-]*){0,2}")


@dataclass(frozen=True)
class Row:
    """A line that holds something."""

    line: int  # counted from 1
    text: str
    cells: list[str]
    values: list[float | None]  # None for a word; NaN for dots or dashes in a number's place
    label: str = ""  # what a column of text says of it

    @property
    def numbers(self) -> list[float]:
        """The numbers that it starts with."""
        return [v for v in takewhile(lambda v: v is not None, self.values) if v is not None]

    @property
    def is_numeric(self) -> bool:
        return None not in self.values

    @property
    def is_damaged(self) -> bool:
        """Whether it looks like numbers with a slip among them, rather than like prose."""
        words = [c for c, v in zip(self.cells, self.values, strict=True) if v is None]
        return bool(words) and all(map(_is_slip, words))

    def __str__(self) -> str:
        return f"line {self.line} ({self.text.strip()[:60]!r})"


def _is_slip(word: str) -> bool:
    if not word or _NOT_FINITE.fullmatch(word):
        return True
    return len(word) < 40 and bool(re.search("[0-9]", word) and _MISTYPED.fullmatch(word))


def split_rows(text: str, source: str, *, lone_comma: bool | None = None) -> list[Row]:
    """The lines of a text, less blank ones, rules and comments.

    Where every line reads like ``1,5``, ``lone_comma`` says whether that is one number (True)
    or two (False); None asks the header, and refuses the file if that does not tell.
    """
    raw = text.split("\n")
    lines = {k: line for k, line in enumerate(map(_bare, raw)) if re.search(r"[^\s,;|=:\"-]", line)}
    decimal = _has_decimal_commas(lines, source, lone_comma)
    rows = []
    for k, line in lines.items():
        cells = [cell.strip("\"' \t") for cell in _CELL[not decimal].findall(line.strip(",; \t"))]
        if any(cells):
            rows.append(Row(k + 1, raw[k], cells, [_value(cell) for cell in cells]))
    if columns := _text_columns(rows, decimal):
        rows = _without_text_columns(rows, *columns, source)
    _refuse_mixed_marks(rows, source)
    return rows


def refuse_brackets(rows: list[Row], source: str, tolerated: int = 0) -> None:
    """Old tables put doubtful numbers in parentheses, and spreadsheets negative ones."""
    numeric = [row for row in rows if row.is_numeric]
    bracketed = [row for row in numeric if "(" in row.text and _BRACKETED.search(row.text)]
    if len(bracketed) > tolerated and not any(v < 0 for row in numeric for v in row.numbers):
        raise InputError(
            f"Cannot read {source}: the parentheses in {bracketed[0]} may mean a negative "
            f"number. Remove them, and write a minus sign if they do."
        )


def _text_columns(rows: list[Row], decimal: bool) -> tuple[str, tuple[bool, ...]] | None:
    """The separator, and which columns are numbers, if most rows mix numbers and text alike."""
    plain = sum(row.is_numeric for row in rows)
    for separator in "" if plain > 1 else "=;|\t: " if decimal else "=;|\t,: ":
        fields = [_fields(row.text, separator) for row in rows]
        patterns = Counter(map(_pattern, fields))
        mixed = [(n, pattern) for pattern, n in patterns.items() if len(set(pattern)) == 2]
        count, pattern = max(mixed, default=(0, ()))
        if not count or 2 * count < len(rows) - 2:
            continue
        model = next(line for line in fields if _pattern(line) == pattern)
        # Neither a title with a number in it nor a faulty number makes a column of text.
        if count == 1 and (plain or not all(pattern[1:])):
            return None
        words = [field for field in model if field and _value(field) is None]
        return None if any(_is_slip(w) and not is_name(w) for w in words) else (separator, pattern)
    return None


def _without_text_columns(
    rows: list[Row], separator: str, pattern: tuple[bool, ...], source: str
) -> list[Row]:
    """The rows less their columns of names or remarks, as in ``alpha = 1.25``."""
    result: list[Row] = []
    lines = [_fields(row.text, separator) for row in rows]
    first = next(k for k, line in enumerate(lines) if _pattern(line) == pattern)
    for k, (row, line) in enumerate(zip(rows, lines, strict=True)):
        cells = [field for field, numeric in zip(line, pattern, strict=False) if numeric]
        values = [_value(cell) for cell in cells]
        if len(line) == len(pattern) and None not in values:
            result.append(Row(row.line, row.text, cells, values, line[pattern.index(False)]))
            continue
        slipped = any(
            _is_slip(cell) or re.search(r"\s[-+]?[0-9]*[.,][0-9]", cell) for cell in cells
        )
        # Further up, an empty cell only pads a title.
        faulty = (slipped and k >= first - 1) or (k > first and separator != " ")
        if len(line) == len(pattern) and faulty and not row.text.startswith("sep="):
            raise InputError(
                f"Cannot read {source}: {row} lacks a finite number. Correct or remove it."
            )
        result.append(Row(row.line, row.text, [row.text], [None]))
    return result


def _pattern(fields: list[str]) -> tuple[bool, ...]:
    return tuple(_value(field) is not None for field in fields)


def is_name(word: str) -> bool:
    """Whether a word is like x1, and so a name rather than a mistyped number."""
    return bool(re.fullmatch(r"[A-Za-z]{1,2}_?[0-9]+", word))


def _fields(line: str, separator: str) -> list[str]:
    line = _COMMENT.sub("", line, count=1).strip(" |")[:100_000]  # within the csv module's limit
    fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _bare(line: str) -> str:
    line = _COMMENT.sub("", line, count=1).translate(_BRACKETS).strip()
    if ";" in line:
        line = _SPACED_THOUSAND.sub(lambda match: match[0].replace(" ", ""), line)
    # A spreadsheet that took the whole line for one cell puts it in quotes.
    if re.fullmatch(r'"[^"]*"[,;]*', line) and _value(line.strip('",;')) is None:
        return line.rstrip(",;").strip('"')
    return line


def _value(cell: str) -> float | None:
    value = number(cell.strip("()"))
    if value is not None:
        return value
    if _PLACEHOLDER.fullmatch(cell):
        return math.nan
    if _DECIMAL_COMMA.fullmatch(cell):
        return number(cell.replace(",", "."))
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != (grouped[2] or "x")[0]:
        return number(cell.replace(grouped[1], "").replace(",", "."))
    return None


def _has_decimal_commas(lines: dict[int, str], source: str, lone_comma: bool | None) -> bool:
    """Whether the commas outside quotes lie within numbers rather than between them."""
    within = between = 0
    unclear = []
    for k, line in lines.items():
        if "," not in line:
            continue
        cells = _CELL[False].findall(line)
        if _value(_CELL[True].findall(line.strip(",; \t"))[-1].strip("\"'")) is None:
            continue  # prose
        marked = [cell for cell in cells if "," in cell and cell[0] != '"']
        if not marked or (len(cells) > 1 and None not in map(_value, marked)):
            within += bool(marked)
        elif len(cells) == 1 and _DECIMAL_COMMA.fullmatch(cells[0]):
            unclear.append(k)
        else:
            between += 1
    if within or between or not unclear:
        return within > between
    if lone_comma is not None:
        return lone_comma
    body = [line for k, line in lines.items() if k >= unclear[0]]
    if any(number(line) is not None or re.search(",0[0-9]", line) for line in body):
        return True
    header = [line for k, line in lines.items() if k < unclear[0]]
    if header and (header[-1].count(",") == 1 or len(header[-1].split()) == 1):
        return "," not in header[-1]
    raise InputError(
        f"Cannot read {source}: line {unclear[0] + 1} ({lines[unclear[0]]!r:.60}) may be one "
        f"number with a decimal comma, or two numbers. Write decimal points, or separate "
        f"numbers by spaces or semicolons."
    )


def _refuse_mixed_marks(rows: list[Row], source: str) -> None:
    """1,234 among decimal points, or 1.234 among decimal commas, may mean a thousand."""
    if not any("," in cell for row in rows for cell in row.cells):
        return
    numeric = [(row, cell) for row in rows if row.is_numeric for cell in row.cells]
    # A cell's decimal mark is the last mark in it.
    marks = {
        max(".,", key=cell.rfind)
        for _, cell in numeric
        if re.search("[.,][0-9]", cell) and not _THOUSAND.fullmatch(cell)
    }
    doubtful = [(row, cell) for row, cell in numeric if _THOUSAND.fullmatch(cell)]
    marks = marks or {cell[-4] for _, cell in doubtful}
    for row, cell in doubtful:
        if marks - {cell[-4]}:
            raise InputError(
                f"Cannot read {source}: {cell} in {row} may have a decimal mark or a thousands "
                f"separator, as the file has both points and commas. Use one decimal mark, and "
                f"no thousands separators."
            )
