"""How a fit shares its cores: among BLAS's threads on large data, and among the columns of trees and kernels."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

from tuner.multiview.arrays import LARGE_CELLS

Value = TypeVar("Value")

_MOST_THREADS = 8  # more would only wait for Python's lock

_controller = cache(ThreadpoolController)
_threads: ContextVar[int] = ContextVar("threads", default=1)


def threads_for(n_cells: int) -> AbstractContextManager[Any]:
    """One thread for small data: more gain nothing there, and on a busy machine they cost tenfold."""
    return _controller().limit(limits=1) if n_cells < LARGE_CELLS else nullcontext()


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    token = _threads.set(min(count, _MOST_THREADS))
    try:
        yield
    finally:
        _threads.reset(token)


def in_threads(calls: Iterable[Callable[[], Value]]) -> Iterator[Value]:
    """Their results in order. `calls` is read in this thread, so it may draw random numbers as it goes.

    The caller keeps BLAS to one thread meanwhile.
    """
    count = _threads.get()
    if count <= 1:
        yield from (call() for call in calls)
        return
    pool, pending = ThreadPoolExecutor(count), deque[Future[Value]]()
    try:
        for call in calls:
            pending.append(pool.submit(call))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
