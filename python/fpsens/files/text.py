"""The one place that reads and decodes users' files, and knows how numbers are spelt."""

from __future__ import annotations

import codecs
import math
import os
import re
import stat
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from ..errors import InputError
from ..problem import Array
from .memory import require_memory

_PARSED = 10  # bytes of memory for each byte of a file, while it is split into lines and words
_CHUNK = 50_000  # lines converted at once, which bounds the memory for their words
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Line ends, typographic minus signs and spaces, and marks that only editors see.
_PLAIN = {
    "\r\n": "\n",
    "\r": "\n",
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("\u00a0\u2009\u202f\f", " "),
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Fortran writes D for E, and leaves the letter out of a three-digit exponent.
_NUMBER = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[edq]([-+]?[0-9]+))?", re.I)
_BARE_EXPONENT = re.compile(r"([-+]?[0-9]?\.[0-9]+)([-+][123][0-9]{2})")


def read_bytes(path: str | os.PathLike[str], most: int) -> bytes:
    """The contents of a file that holds something, and at most ``most`` bytes."""
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        data = b""
        if status.st_size <= most:
            needed = _PARSED * status.st_size
            require_memory(needed, f"Reading {path}", "Check that it is the file you meant")
            with Path(path).open("rb") as file:
                # A pipe tells no size, and may never end.
                data = file.read(status.st_size or min(most, 2**28) + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the name and the folder.") from None
    if status.st_size > most or (not status.st_size and len(data) > min(most, 2**28)):
        raise InputError(
            f"{path} is larger than the limit of {most // 2**20:,} MiB for this kind of file. "
            f"Check that it is the file you meant."
        )
    if not data:
        raise InputError(f"{path} is empty. Check that it was saved completely.")
    return data


def decode(data: bytes, source: str) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or a Western code page."""
    text = decode_if_text(data)
    if text is None:
        raise not_text(source)
    return text


def not_text(source: str) -> InputError:
    return InputError(
        f"{source} is not a text file. If it is compressed or a spreadsheet, "
        "unpack it or save it as text."
    )


def decode_if_text(data: bytes) -> str | None:
    """As `decode`, but None for binary data."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and len(head) / 3 < head.count(0) <= len(head) / 2:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only garble a title.
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    text = text.rstrip("\0")
    if "\0" in text or re.search("[\x01-\x06]", text[:4000]):
        return None
    for fancy, plain in _PLAIN.items():
        text = text.replace(fancy, plain)
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def printable(text: object) -> str:
    """Users' text without the control characters that a terminal or a parser would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def number(word: str) -> float | None:
    """The value of a word as C or Fortran would write it, or None."""
    match = _NUMBER.fullmatch(word) or _BARE_EXPONENT.fullmatch(word)
    value = float(f"{match[1]}e{match[2] or 0}") if match else math.inf
    return value if math.isfinite(value) else None


def stream_of_numbers(
    text: str, complain: Callable[[int, str], NoReturn], repeats: int = 0
) -> Array:
    """Every number of a text whose lines mean nothing; ``complain`` gets a bad line and word.

    Repeat counts, as in 3*0.5, may stand for ``repeats`` numbers in all.
    """
    pieces = [np.empty(0)]
    lines = text.split("\n")
    for start in range(0, len(lines), _CHUNK):
        chunk = lines[start : start + _CHUNK]
        try:
            piece = np.array(" ".join(chunk).split(), dtype=np.float64)
            if not np.isfinite(piece).all():
                raise ValueError
        except ValueError:
            piece, repeats = _list_directed(chunk, start, complain, repeats)
        pieces.append(piece)
    return np.concatenate(pieces)


def _list_directed(
    lines: list[str], start: int, complain: Callable[[int, str], NoReturn], repeats: int
) -> tuple[Array, int]:
    """Numbers as Fortran's list-directed output has them, and how many repeats are left."""
    values, counts = [], []
    for index, line in enumerate(lines, start):
        for word in line.replace(",", " ").split():
            count, _, spelt = word.rpartition("*")
            value = number(spelt)
            if value is None or not re.fullmatch("[0-9]{0,8}", count) or int(count or 0) > repeats:
                complain(index, word)
            values.append(value)
            counts.append(int(count or 1))
            repeats -= int(count or 0)
    return np.repeat(np.array(values), np.array(counts, dtype=np.intp)), repeats


def block_of_numbers(
    lines: Sequence[str], columns: int, complain: Callable[[int], NoReturn]
) -> Array:
    """The first ``columns`` numbers of each line; ``complain`` gets the index of a bad one."""
    if not lines:
        return np.empty((0, columns))
    try:
        block = np.loadtxt(lines, usecols=range(columns), ndmin=2, comments=None)
        if len(block) == len(lines) and np.isfinite(block).all():
            return block
    except ValueError:
        pass
    block = np.empty((len(lines), columns))
    for index, line in enumerate(lines):
        values = [number(word) for word in re.split(r",?\s+", line.strip())[:columns]]
        if len(values) < columns or None in values:
            complain(index)
        block[index] = values
    return block
