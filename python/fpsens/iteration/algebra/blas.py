"""Keep BLAS's threads asleep: once woken they spin, and take cores from the kernels."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Limit:
    """The setting is the whole process's, so the last thread to leave restores it."""

    def __init__(self) -> None:
        self._pools: list[tuple[Any, int]] | None = None
        self.reset()

    def reset(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        self._change(+1)
        try:
            yield
        finally:
            self._change(-1)

    def _change(self, holders: int) -> None:
        with self._lock:
            if self._pools is None:
                from threadpoolctl import ThreadpoolController

                found = ThreadpoolController().select(user_api="blas").lib_controllers
                self._pools = [(pool, 1) for pool in found]
            if self._holders == 0:
                self._pools = [(pool, pool.num_threads or 1) for pool, _ in self._pools]
            self._holders += holders
            for pool, threads in self._pools:
                if threads > 1:
                    pool.set_num_threads(1 if self._holders else threads)


serial_blas = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.reset)
