"""Some cells of the matrix."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array, strips

_CHUNK_CELLS = 100_000


@dataclass(frozen=True)
class Cells:
    """In row order, so the levels of a categorical cell are consecutive."""

    rows: Array  # (n_cells,)
    columns: Array  # (n_cells,)

    @property
    def index(self) -> tuple[Array, Array]:
        return self.rows, self.columns

    def pick(self, matrix: Array) -> Array:
        """Their values in float64, whatever the matrix's type."""
        return matrix[self.index].astype(np.float64, copy=False)


def cells_where(mask: Array) -> Cells:
    return Cells(*np.nonzero(mask))


def chunks_where(mask: Array) -> Iterator[Cells]:
    """The same cells, a few rows at a time, which keeps temporaries small."""
    for strip in strips(mask.shape, _CHUNK_CELLS):
        rows, columns = np.nonzero(mask[strip])
        if len(rows):
            yield Cells(rows + strip.start, columns)
