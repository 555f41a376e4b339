"""The views stacked into one matrix, and the data term of the objective on it.

Matrices inside the package are features × samples, with each view's columns grouped by loss, so that every
view and every run of one loss is contiguous in memory.

The sparse blocks are minimised out: min_s α|s| + w·f(x + s) is a loss of x whose slope is w·f' clipped to ±α
(the Huber loss, when f is squared). The algorithms see only that loss, and S is recovered at the end.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from solvers.arrays import Array, copy_transposed, inner
from solvers.inputs import Penalties, View, columns_by_loss, per_view
from solvers.losses import CellLoss, Squared
from solvers.unfoldings import TensorPenalties, unfoldings_of

CHUNK_CELLS = 32_768  # a chunk and its temporaries stay in the L2 cache


@dataclass(frozen=True)
class Segment:
    """Consecutive features of one view that share a loss."""

    rows: slice
    view: int
    loss: CellLoss
    weight: float


@dataclass(frozen=True)
class Block:
    """A trace-norm term. `view` is None for the shared block."""

    rows: slice
    penalty: float
    view: int | None

    @property
    def height(self) -> int:
        return self.rows.stop - self.rows.start


class Problem:
    def __init__(
        self,
        views: Sequence[View],
        penalties: Penalties,
        intercept: bool,
        tensor: TensorPenalties | None = None,
    ) -> None:
        _check_views(views)
        self.intercept = intercept
        self.shape = (sum(view._cells.shape[1] for view in views), len(views[0]._cells))
        self.dtype: np.dtype = np.dtype(np.float64)  # of the arithmetic; the targets may have fewer digits
        self.targets: Array = np.empty(self.shape, np.result_type(*(view._cells for view in views)))
        self.observed: Array = np.empty(self.shape, dtype=bool)
        self.segments: list[Segment] = []
        self.view_rows: list[slice] = []
        self.column_rows: list[Array] = []  # for each view, the row that holds each of its columns
        for view in views:
            self._stack(view)
        self.sparse = per_view("sparse", penalties.sparse, len(views))
        self.blocks = self._live_blocks(penalties)
        self.unfoldings = unfoldings_of(tensor, *self.shape)

    def _stack(self, view: View) -> None:
        index = len(self.view_rows)
        first = start = self.view_rows[-1].stop if self.view_rows else 0
        column_rows = np.empty(view._cells.shape[1], dtype=np.intp)
        for loss, columns in columns_by_loss(view):
            rows = slice(start, start + len(columns))
            data, is_run = self.targets[rows], columns[-1] - columns[0] == len(columns) - 1
            copy_transposed(view._cells[:, slice(columns[0], columns[-1] + 1) if is_run else columns], data)
            np.equal(data, data, out=self.observed[rows])
            try:
                data[...] = loss.targets(data, self.observed[rows])
            except ValueError as error:
                raise ValueError(f"view {index}: {error}") from None
            self.segments.append(Segment(rows, index, loss, view.weight))
            column_rows[columns] = np.arange(rows.start, rows.stop)
            start = rows.stop
        self.view_rows.append(slice(first, start))
        self.column_rows.append(column_rows)

    def _live_blocks(self, penalties: Penalties) -> list[Block]:
        """Drop the blocks whose dual constraint follows from the others': zero is optimal for them."""
        shared = math.inf if penalties.shared is None else float(penalties.shared)
        specific = per_view("specific", penalties.specific, len(self.view_rows))
        blocks = [Block(self.view_rows[k], value, k) for k, value in enumerate(specific) if value < shared]
        if shared <= math.hypot(*specific) and shared < math.inf:
            blocks.insert(0, Block(slice(0, self.shape[0]), shared, None))
        return blocks

    @property
    def specific_blocks(self) -> list[Block]:
        return [block for block in self.blocks if block.view is not None]

    def astype(self, dtype: DTypeLike) -> "Problem":
        converted = copy.copy(self)
        converted.dtype = np.dtype(dtype)
        if converted.dtype.itemsize < self.targets.itemsize:
            converted.targets = self.targets.astype(dtype)
        return converted

    def chunks(
        self, *matrices: Array, segments: Sequence[Segment] | None = None
    ) -> Iterator[tuple[Segment, list[Array]]]:
        """Flat pieces of the targets and the mask, and writable ones of the given matrices, a segment at a time."""
        targets, *flat = (matrix.reshape(-1) for matrix in (self.targets, self.observed, *matrices))
        for segment in self.segments if segments is None else segments:
            first, last = segment.rows.start * self.shape[1], segment.rows.stop * self.shape[1]
            for start in range(first, last, CHUNK_CELLS):
                end = min(start + CHUNK_CELLS, last)
                loss = segment.loss.of_cells(slice(start - first, end - first))
                own = segment if loss is segment.loss else replace(segment, loss=loss)
                y = targets[start:end].astype(self.dtype, copy=False)
                yield own, [y, *(cells[start:end] for cells in flat)]

    def best_intercept(self) -> Array:
        """The intercept of the model with every block at zero."""
        if not self.intercept:
            return np.zeros(self.shape[0])
        return np.concatenate(
            [
                part.loss.best_constant(self.targets[part.rows], self.observed[part.rows])
                for part in self.segments
            ]
        )

    def restrict(self, segment: Segment, slope: Array, observed: Array, scale: float = 1.0) -> None:
        """In place: clip to ±scale·α and zero the missing cells."""
        limit = self.sparse[segment.view] * scale
        if limit < np.finfo(slope.dtype).max:
            slope.clip(-limit, limit, out=slope)
        slope *= observed

    def gradient(self, prediction: Array, out: Array) -> Array:
        for segment, (y, observed, x, slope) in self.chunks(prediction, out):
            np.multiply(segment.loss.gradient(x, y), segment.weight, out=slope)
            self.restrict(segment, slope, observed)
        return out

    def outliers(self, prediction: Array) -> Array:
        """The best sparse blocks for this prediction."""
        sparse = np.zeros_like(prediction)
        for segment, (y, observed, x, out) in self.chunks(prediction, sparse):
            cells, shifts = self._outliers(segment, x, y, observed)
            out[cells] = shifts
        return sparse

    def _outliers(self, segment: Segment, x: Array, y: Array, observed: Array) -> tuple[Array, Array]:
        limit = self.sparse[segment.view] / segment.weight
        if limit >= np.finfo(x.dtype).max:
            return np.empty(0, dtype=np.intp), x[:0]
        slope = segment.loss.gradient(x, y)
        cells = np.flatnonzero((np.abs(slope) > limit) & observed)
        shifted = segment.loss.of_cells(cells).inverse_gradient(np.copysign(limit, slope[cells]), y[cells])
        return cells, shifted - x[cells]

    def data_term(self, prediction: Array) -> float:
        """Σ w·loss + α‖S‖₁ at the best S."""
        total = 0.0
        for segment, (y, observed, x) in self.chunks(prediction):
            if isinstance(segment.loss, Squared):  # the Huber loss, in a tenth of the time
                slope = (residual := x - y) * segment.weight
                self.restrict(segment, slope, observed)
                total += inner(slope, residual) - inner(slope, slope) / (2 * segment.weight)
                continue
            cells, shifts = self._outliers(segment, x, y, observed)
            if len(cells):
                x = x.copy()
                x[cells] += shifts
                total += self.sparse[segment.view] * float(np.abs(shifts).sum())
            total += segment.weight * float((segment.loss.value(x, y) * observed).sum())
        return total


def _check_views(views: Sequence[View]) -> None:
    if isinstance(views, View) or not all(isinstance(view, View) for view in views):
        raise TypeError("views must be a list of solvers.View objects")
    if len(views) == 0:
        raise ValueError("at least one view is needed")
    heights = [len(view._cells) for view in views]
    if len(set(heights)) > 1:
        raise ValueError(f"every view needs the same samples as its rows, but the row counts are {heights}")
