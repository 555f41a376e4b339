"""The observed entries of one sparse table."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from solvers.inputs import require_positive

_LARGEST_VALUE = 1e15  # whose square float32 still holds
_LONGEST_SIDE = 2**30  # indices are int32, side tables included


@dataclass(frozen=True, eq=False)
class Entries:
    """A table that is given by its observed entries. A cell may be observed several times.

    The solver works in float32, so centre the values, or give their mean as the offset, if they lie far from zero.

    Args:
        rows: Each entry's row, from 0.
        columns: Each entry's column, from 0.
        values: Each entry's value; 0 or 1 for the logistic loss.
        shape: The numbers of rows and columns. By default, just enough for the entries.
        loss: "squared" or "logistic". `Penalties.sparse` turns a squared loss into Huber's.
        weight: What the table's loss is multiplied by.
        offset: A constant that is added to every prediction.

    Raises:
        ValueError: If the lists differ in length, an index lies outside the shape, or a value does not suit the loss.

    Example:
        >>> from solvers import Entries
        >>> Entries(rows=[0, 0, 2], columns=[1, 3, 1], values=[4.0, 2.5, 5.0]).shape
        (3, 4)
    """

    rows: Any
    columns: Any
    values: Any
    shape: Any = None
    _: KW_ONLY
    loss: str = "squared"
    weight: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        rows, columns, values = (np.asarray(each) for each in (self.rows, self.columns, self.values))
        if not rows.ndim == 1 or not rows.shape == columns.shape == values.shape:
            raise ValueError("rows, columns and values must be lists of the same length")
        shape = self.shape or tuple(int(each.max(initial=-1)) + 1 for each in (rows, columns))
        for name, indices, length in [("row", rows, shape[0]), ("column", columns, shape[1])]:
            check_indices(name, indices, min(length, _LONGEST_SIDE))
        if self.loss not in ("squared", "logistic"):
            raise ValueError(f"unknown loss {self.loss!r}; choose from squared, logistic")
        if len(values) and not -_LARGEST_VALUE <= values.min() <= values.max() <= _LARGEST_VALUE:
            raise ValueError(f"the values must be finite numbers of at most {_LARGEST_VALUE:g} in size")
        if self.loss == "logistic" and ((values != 0) & (values != 1)).any():
            raise ValueError("the logistic loss needs values that are 0 or 1")
        if not np.isfinite(self.offset):
            raise ValueError(f"the offset must be a finite number, not {self.offset!r}")
        require_positive("the weight", self.weight)
        for name, value in [
            ("rows", rows),
            ("columns", columns),
            ("values", values),
            ("shape", tuple(shape)),
        ]:
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, table: ArrayLike | Any, **options: Any) -> Self:
        """The stored entries of a scipy.sparse matrix, explicit zeros too, or the cells of an array that are not NaN.

        The options are `loss`, `weight` and `offset`.
        """
        if sparse.issparse(table):
            stored = sparse.coo_array(table)
            return cls(stored.row, stored.col, stored.data, stored.shape, **options)
        cells = np.asarray(table)
        if cells.ndim != 2:
            raise ValueError(f"a table has two dimensions, not {cells.ndim}")
        rows, columns = np.nonzero(~np.isnan(cells))
        return cls(
            rows.astype(np.int32), columns.astype(np.int32), cells[rows, columns], cells.shape, **options
        )


def check_indices(name: str, indices: Any, length: int) -> None:
    """Compiled loops do not check them."""
    if len(indices) and (indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= length):
        raise ValueError(f"every {name} must be a whole number from 0 to {length - 1}")
