"""The signals that stop a run, and handlers for them that a fork does not inherit."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
SIGNAL_SPREAD_SECONDS = 1.0  # a scheduler signals a job's processes one by one, in any order

_replaced: list[dict[int, Any]] = []
_forking = threading.local()


@contextmanager
def handling(numbers: Iterable[int], handler: Any) -> Iterator[dict[int, Any]]:
    """Handle these signals in this process, but not in its forks. Yields the earlier handlers."""
    earlier = {number: signal.signal(number, handler) for number in numbers}
    if earlier:
        _replaced.append(earlier)
    try:
        yield earlier
    finally:
        _restore(earlier)
        if earlier in _replaced:
            _replaced.pop()


def _restore(handlers: Mapping[int, Any]) -> None:
    for number, handler in handlers.items():
        signal.signal(number, handler)


def _before_fork() -> None:
    """Python would drop a signal that reached the child before its handlers are restored."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_fork() -> None:
    while _replaced:
        _restore(_replaced.pop())
    _after_fork()


if hasattr(os, "register_at_fork") and hasattr(signal, "pthread_sigmask"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_fork)
