"""The options that every call takes."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np

from .._arguments import as_count, as_number
from ..errors import InputError
from ..problem import Array
from ..result import Result

SCHEDULES = ("auto", "piggyback", "two-phase")


class Keywords(TypedDict, total=False):
    tol: float
    atol: float | None
    max_iter: int | None
    schedule: str
    accelerate: bool | str
    start: Result | None
    strict: bool
    callback: Callable[[Result], object] | None
    progress: bool
    checkpoint: str | os.PathLike[str] | None
    executor: Executor | None


@dataclass(frozen=True)
class Options:
    tol: float = 1e-8
    atol: float | None = None
    max_iter: int | None = None
    schedule: str = "auto"
    accelerate: bool | str = True
    start: Result | None = None
    strict: bool = True
    callback: Callable[[Result], object] | None = None
    progress: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    executor: Executor | None = None

    @classmethod
    def parse(cls, keywords: Mapping[str, Any]) -> Options:
        """Check what the caller gave."""
        known = [field.name for field in fields(cls)]
        given = dict(keywords)
        for name, value in keywords.items():
            if name not in known:
                raise InputError(f"There is no option {name!r}. The options: {', '.join(known)}.")
            if value is None and getattr(cls, name) is None:
                continue
            if name in ("tol", "atol"):
                given[name] = as_number(value, name, least=0)
            elif name == "max_iter":
                given[name] = as_count(value, name)
            elif not _EXPECTED[name][0](value):
                raise InputError(f"{name} must be {_EXPECTED[name][1]}, not {value!r:.60}.")
        return cls(**given)

    @property
    def fixed(self) -> bool:
        """Whether the caller wants a number of updates, not an accuracy."""
        return self.tol == 0 and not self.atol and self.max_iter is not None

    @property
    def accelerates_state(self) -> bool:
        return bool(self.accelerate) and self.accelerate != "derivatives"

    def allowed(self, answer: Array) -> float:
        """The error that the caller accepts in an answer."""
        return max(self.tol * float(np.abs(answer).max()), self.atol or 0.0)


_SWITCH = (lambda value: value is None or isinstance(value, int | np.bool_), "True or False")
_EXPECTED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "schedule": (
        lambda value: isinstance(value, str) and value in SCHEDULES,
        "'auto', 'piggyback' or 'two-phase'",
    ),
    "accelerate": (
        lambda value: value == "derivatives" if isinstance(value, str) else _SWITCH[0](value),
        "'derivatives', True or False",
    ),
    "strict": (lambda value: isinstance(value, int | np.bool_), "True or False"),
    "progress": _SWITCH,
    "start": (lambda value: isinstance(value, Result), "an earlier Result"),
    "callback": (callable, "a function of the result so far"),
    "checkpoint": (lambda value: isinstance(value, str | os.PathLike), "a file's path"),
    "executor": (lambda value: hasattr(value, "submit"), "a concurrent.futures executor"),
}
