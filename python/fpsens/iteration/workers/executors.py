"""Run tasks on any executor, so that its workers share the cores and its failures are clear."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from ..._cores import cores
from ..._native import openmp
from ..._progress import progress_bar
from ...errors import InputError, SolverError
from ..algebra.blas import serial_blas

T = TypeVar("T")

_SECONDS_BETWEEN_CALLS = 0.25
_UNSENDABLE = (pickle.PicklingError, TypeError, AttributeError)
_REMEDY = (
    "Define the problem's class and functions at the top level of a module that the workers can "
    "import, or use a ThreadPoolExecutor."
)


def worker_count(executor: Executor) -> int | None:
    """How many tasks run at once. The standard pools, mpi4py's and loky's all tell it this way."""
    count = getattr(executor, "_max_workers", None)
    return count if isinstance(count, int) and count > 0 else None


def in_parallel(
    executor: Executor | None,
    function: Callable[..., T],
    tasks: Iterable[Sequence[Any]],
    *,
    progress: bool = False,
    meanwhile: Callable[[], None] = lambda: None,
) -> list[T]:
    """``function(*task)`` for each task, in order. ``meanwhile`` is called during the wait."""
    tasks = list(tasks)
    if executor is None or not tasks:
        return [function(*task) for task in tasks]
    sharers = min(worker_count(executor) or len(tasks), len(tasks))
    futures: list[Future[T]] = []
    # Threads of a pool would otherwise undo each other's limits on BLAS, which are process-wide.
    with serial_blas():
        try:
            for task in tasks:
                futures.append(_submit(executor, sharers, function, task))
            return [_awaited(future, meanwhile) for future in _shown(futures, progress)]
        except BrokenExecutor as error:
            raise SolverError(
                "A worker died before it finished. It may have crashed or run out of memory, or "
                "the script may lack `if __name__ == '__main__':`. Try a new executor with fewer "
                "workers, or run without one to see the cause."
            ) from error
        except _UNSENDABLE as error:
            if "pickle" in str(error).lower():
                _packed(function, tasks[0])
            raise
        finally:
            for future in futures:
                future.cancel()


def _awaited(future: Future[T], meanwhile: Callable[[], None]) -> T:
    while not future.done():
        # Not `wait`, which knows only the standard library's own futures.
        with suppress(TimeoutError):
            future.exception(timeout=_SECONDS_BETWEEN_CALLS)
        if not future.done():
            meanwhile()
    return future.result()


def _submit(
    executor: Executor, sharers: int, function: Callable[..., T], task: Sequence[Any]
) -> Future[T]:
    from concurrent.futures.process import ProcessPoolExecutor

    # This pool loses a worker, and with it the cause, over a task that cannot be unpickled.
    packed = _packed(function, task) if isinstance(executor, ProcessPoolExecutor) else None
    try:
        if packed:
            return executor.submit(_unpack_and_work, sharers, packed)
        return executor.submit(_work, sharers, function, task)
    except RuntimeError as error:
        if "shutdown" not in str(error):
            raise
        raise InputError(f"The executor takes no work ({error}). Give one that is open.") from error


def _packed(function: Callable[..., Any], task: Sequence[Any]) -> bytes:
    try:
        return pickle.dumps((function, task))
    except _UNSENDABLE as error:
        raise InputError(f"The work cannot be sent to workers ({error}). {_REMEDY}") from error


def _unpack_and_work(sharers: int, packed: bytes) -> Any:
    try:
        function, task = pickle.loads(packed)
    except (AttributeError, ModuleNotFoundError) as error:
        raise InputError(f"A worker cannot load the work ({error}). {_REMEDY}") from error
    return _work(sharers, function, task)


def _work(sharers: int, function: Callable[..., T], task: Sequence[Any]) -> T:
    with _share_of_cores(sharers):
        return function(*task)


@contextmanager
def _share_of_cores(sharers: int) -> Iterator[None]:
    """Keep this worker to its part of the machine, unless the user has set a number of threads."""
    with ExitStack() as stack:
        if not os.environ.get("OMP_NUM_THREADS"):
            stack.enter_context(serial_blas())
            if library := openmp():
                before = library.omp_get_max_threads()
                library.omp_set_num_threads(max(1, min(before, cores() // sharers)))
                stack.callback(library.omp_set_num_threads, before)
        yield


def _shown(futures: list[Future[T]], progress: bool) -> Iterable[Future[T]]:
    return progress_bar(futures, desc="workers", unit="task") if progress else futures
