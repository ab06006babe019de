"""Flags that take a list of numbers, with ranges, and may stand just before a command's SOURCE."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Sequence
from typing import Any

from ..errors import InputError

MOST_VALUES = 10_000
# The step of a range that gives none.
_STEPS = {"--mach": 0.05, "--alpha": 1.0, "--lift": 0.1, "--weight": 1.0}
# Four or five digits are a NACA name: no angle, Mach number or lift is as large.
_SOURCE = re.compile(r"[0-9]{4,5}|(?!(?:[-+0-9.,:e]|nan|inf)*$).*", re.I | re.S)


class Numbers(argparse.Action):
    """Keeps a flag's words. A last one that is no number goes to ``after_numbers`` instead."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        if len(values) > 1 and _SOURCE.fullmatch(values[-1]):
            *values, word = values
            namespace.after_numbers = (*namespace.after_numbers, word)
        setattr(namespace, self.dest, values)


def expanded(words: Sequence[str], flag: str) -> list[float]:
    """Numbers and ranges FIRST:LAST[:STEP], apart or between commas."""
    values: list[float] = []
    step = _STEPS[flag]
    for item in [item for word in words for item in word.split(",") if item] or words:
        try:
            parts = [float(part) for part in item.split(":")]
        except ValueError:
            parts = []
        if not 1 <= len(parts) <= 3 or not all(map(math.isfinite, parts)):
            raise InputError(
                f"{flag} takes finite numbers and ranges FIRST:LAST:STEP, not {item!r:.60}."
            )
        values += parts if len(parts) == 1 else _range(f"{flag} {item:.60}", *[*parts, step][:3])
    return values


def _range(given: str, first: float, last: float, step: float) -> list[float]:
    if not step:
        raise InputError(f"The step of {given} is zero. Write FIRST:LAST:STEP.")
    steps = abs((last - first) / step) + 1e-9
    if first != last and steps < 1:
        raise InputError(f"The step of {given} is longer than its range. Write FIRST:LAST:STEP.")
    if not steps < MOST_VALUES:
        raise InputError(f"{given} has more than {MOST_VALUES:,} values. Use a longer step.")
    step = math.copysign(step, last - first)
    return [round(first + k * step, 12) + 0.0 for k in range(int(steps) + 1)]
