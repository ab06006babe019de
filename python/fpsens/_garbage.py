"""Python's collector of cycles, which costs a third of the time that a large tree takes to make."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 200_000


@contextmanager
def collected_rarely() -> Iterator[None]:
    usual = gc.get_threshold()
    # Of threads that overlap here, the first puts the user's own setting back.
    if is_first := 0 < usual[0] < _NEW_OBJECTS:
        gc.set_threshold(_NEW_OBJECTS, *usual[1:])
    try:
        yield
    finally:
        if is_first:
            gc.set_threshold(*usual)
