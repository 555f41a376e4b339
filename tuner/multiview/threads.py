"""How many threads BLAS gets."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

from tuner.multiview.arrays import LARGE_CELLS

_controller = cache(ThreadpoolController)


def threads_for(n_cells: int) -> AbstractContextManager[Any]:
    """One thread for small data: more gain nothing there, and on a busy machine they cost tenfold."""
    return _controller().limit(limits=1) if n_cells < LARGE_CELLS else nullcontext()
