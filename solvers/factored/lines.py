"""A sparse matrix line by line, and passes over it in threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numba
import numpy as np

from solvers.arrays import Array
from solvers.factored import kernels, simd

_CHUNK_WORK = 40_000  # entries; a chunk must take far longer than handing it to a thread
_MOST_CHUNKS = 64
_LINE_WORK = 4  # what a line costs by itself, in entries


@dataclass(frozen=True)
class Lines:
    """The rows of a matrix, or its columns: as SciPy's CSR, but a cell may repeat, and each entry has a view."""

    starts: Array  # (n_lines + 1,)
    indices: Array  # (n_entries,), int32
    values: Array  # (n_entries,), float32
    views: Array  # (n_entries,), int8

    @classmethod
    def of(cls, n_lines: int, parts: list[tuple[Array, Array, Array]]) -> Self:
        """Each view gives its entries' lines, indices and values."""
        starts = np.zeros(n_lines + 1, np.int64)
        for lines, _, _ in parts:
            starts[1:] += np.bincount(lines, minlength=n_lines).cumsum()
        out = tuple(np.empty(starts[-1], dtype) for dtype in (np.int32, np.float32, np.int8))
        places = starts.copy()
        for view, (lines, indices, values) in enumerate(parts):
            typed = lines.astype(np.int32, copy=False), indices.astype(np.int32, copy=False)
            kernels.sort_by_line(*typed, values.astype(np.float32, copy=False), view, places, out)
        return cls(starts, *out)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def counts(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def chunks(self) -> list[tuple[int, int]]:
        """Runs of lines with about equal work. They do not depend on the threads, so neither do the results."""
        work = self.starts + _LINE_WORK * np.arange(len(self.starts))
        n_chunks = int(np.clip(work[-1] // _CHUNK_WORK, 1, _MOST_CHUNKS))
        return list(
            pairwise(np.unique(np.searchsorted(work, np.linspace(0, work[-1], n_chunks + 1))).tolist())
        )

    def run(self, kernel: Callable[..., Any], *arguments: Any, values: Array | None = None) -> list[Any]:
        """The kernel's result for each chunk. `values` may stand in for the matrix's own."""
        matrix = self.starts, self.indices, self.values if values is None else values
        return in_threads(lambda chunk: kernel(*chunk, *matrix, *arguments), self.chunks)

    def times(self, values: Array, other: Array) -> Array:
        """The matrix with these values, times a dense one that `simd.zeros` made."""
        out = simd.zeros(len(self), other.shape[1])
        self.run(kernels.multiply, other, out, values=values)
        return out


def thread_count() -> int:
    """As NUMBA_NUM_THREADS says, by default one a core. The engine gives each worker process its share."""
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    items = list(items)
    n_threads = min(thread_count(), len(items))
    if n_threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(function, items))
