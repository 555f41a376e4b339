"""How far a long step has got, and the time that is left, on standard error."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")

_SECONDS_IN_A_TERMINAL, _SECONDS_IN_A_LOG = 1.0, 10.0  # between two messages, and before the first

_is_shown: ContextVar[bool] = ContextVar("is_shown", default=False)


@contextmanager
def showing_progress(shown: bool) -> Iterator[None]:
    token = _is_shown.set(shown)
    try:
        yield
    finally:
        _is_shown.reset(token)


def time_left(seconds_so_far: float, done: int, total: int) -> str:
    seconds = seconds_so_far * (total - done) / done
    return f"about {seconds:.0f} s left" if seconds < 100 else f"about {seconds / 60:.0f} min left"


def tracked(items: Sequence[Item], title: str) -> Iterator[Item]:
    """The items, which should take about equally long. A quick loop says nothing."""
    if not _is_shown.get():
        yield from items
        return
    in_place, width = sys.stderr.isatty(), 0
    began = spoke = monotonic()
    try:
        for done, item in enumerate(items):
            if done and (now := monotonic()) - spoke >= (
                _SECONDS_IN_A_TERMINAL if in_place else _SECONDS_IN_A_LOG
            ):
                line, spoke = (
                    f"{title}: {done / len(items):.0%}, {time_left(now - began, done, len(items))}",
                    now,
                )
                width = max(width, len(line))
                print(f"\r{line:{width}}" if in_place else line + "\n", end="", file=sys.stderr, flush=True)
            yield item
    finally:
        if in_place and width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
