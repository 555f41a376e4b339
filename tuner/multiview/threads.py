"""How many threads BLAS gets."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from tuner.multiview.data import Data

_SMALL_CELLS = 1_000_000

_controller = cache(ThreadpoolController)


def threads_for(data: Data) -> AbstractContextManager[Any]:
    """One thread for small data: more gain nothing there, and on a busy machine they cost tenfold."""
    return _controller().limit(limits=1) if data.values.size < _SMALL_CELLS else nullcontext()
