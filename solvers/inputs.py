"""What a caller passes in: the views and the penalties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Array
from solvers.censored import Censored
from solvers.losses import CellLoss, Loss, Squared, resolve


def require_positive(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


class View:
    """One table of measurements, with the loss that scores predictions of it.

    Args:
        data: Samples × features. NaN, or a masked entry, is a missing cell.
        loss: "squared", "logistic" (labels 0/1 or ±1), a `Loss`, or a list of these, one per column.
        weight: The factor wₖ on this view's loss.
        censored: Like `data`: −1 where the truth lies below the cell's number, +1 where above, and else 0.
            Such cells get the censored Gaussian loss, and their columns must have the squared loss.
        noise: The deviation σ of that Gaussian, in the data's units.

    Attributes:
        data: The table as float64, with NaN in each missing cell.
        loss: As given.
        weight: As given.
        censored: As given, with 0 in missing cells; None if no cell is censored.
        noise: As given.

    Raises:
        ValueError: If `data` is not a non-empty table of real numbers or holds an infinity, a loss's name
            is unknown, the losses are not one per column, `weight` or `noise` is not positive, or `censored`
            does not fit the data.
        TypeError: If a loss is neither a name nor a `Loss`.

    Example:
        >>> import numpy as np
        >>> from solvers import View
        >>> view = View([[1.5, 1], [np.nan, 0], [0.2, 1]], loss=["squared", "logistic"])
        >>> view.data.shape
        (3, 2)
    """

    def __init__(
        self,
        data: ArrayLike,
        loss: str | Loss | Sequence[str | Loss] = "squared",
        weight: float = 1.0,
        *,
        censored: ArrayLike | None = None,
        noise: float = 1.0,
    ) -> None:
        if np.iscomplexobj(data):
            raise ValueError("a view must hold real numbers, not complex ones")
        # Large tables are often float32 to save memory, which a float64 copy would undo.
        dtype = np.float32 if isinstance(data, np.ndarray) and data.dtype == np.float32 else np.float64
        self._cells: Array = np.ma.filled(np.asanyarray(data, dtype=dtype), np.nan)
        self.loss = loss
        self.weight = require_positive("a view's weight", weight)
        if self._cells.ndim != 2 or self._cells.size == 0:
            raise ValueError(f"a view must be a non-empty samples × features array, not {self._cells.shape}")
        if np.isinf(self._cells).any():
            row, column = np.argwhere(np.isinf(self._cells))[0]
            raise ValueError(f"infinite value in row {row}, column {column}; write missing cells as NaN")
        self.censored = None if censored is None else _sides(np.asarray(censored), self._cells)
        self.noise = require_positive("a view's noise", noise)
        columns_by_loss(self)

    @property
    def data(self) -> Array:
        """The table as float64. A float32 one is converted only when this is read."""
        self._cells = self._cells.astype(np.float64, copy=False)
        return self._cells

    @data.setter
    def data(self, cells: Array) -> None:
        self._cells = cells


def _sides(censored: Array, data: Array) -> Array | None:
    if censored.shape != data.shape or censored.dtype == bool or not np.isin(censored, (-1, 0, 1)).all():
        raise ValueError(f"censored must hold -1 (below), 0 or 1 (above) for each of {data.shape} cells")
    sides = np.where(np.isnan(data), 0, censored).astype(np.int8)
    return sides if sides.any() else None


def columns_by_loss(view: View) -> list[tuple[CellLoss, list[int]]]:
    """Each distinct loss of the view, with the columns that use it."""
    groups = _columns_by_given_loss(view)
    for index, (loss, columns) in enumerate(groups):
        if view.censored is not None and (sides := view.censored.T[columns]).any():
            if not isinstance(loss, Squared):
                raise ValueError("only columns with the squared loss can have censored cells")
            groups[index] = Censored(sides, view.noise), columns
    return groups


def _columns_by_given_loss(view: View) -> list[tuple[CellLoss, list[int]]]:
    width = view._cells.shape[1]
    if isinstance(view.loss, str) or not isinstance(view.loss, Sequence | np.ndarray):
        return [(resolve(view.loss), list(range(width)))]
    if len(view.loss) != width:
        raise ValueError(f"{len(view.loss)} losses were given for {width} columns")
    groups: dict[str | int, list[int]] = {}
    for column, loss in enumerate(view.loss):
        groups.setdefault(loss if isinstance(loss, str) else id(loss), []).append(column)
    return [(resolve(view.loss[columns[0]]), columns) for columns in groups.values()]


PerView = float | Sequence[float | None] | None


@dataclass(frozen=True)
class Penalties:
    """The strength of each block's penalty. None leaves a block out; a single number serves every view.

    `zero_thresholds` gives their scale. A view's own block is zero if λₖ > λ₀, and the shared one is zero
    if λ₀² > Σλₖ².

    Args:
        shared: λ₀, on the trace norm of the block that spans all views.
        specific: The λₖ, on the trace norm of each view's own block.
        sparse: The αₖ, on the absolute values of each view's outliers.

    Raises:
        ValueError: If a penalty is neither None nor a positive, finite number.

    Example:
        Two views, with outliers only in the first:

        >>> from solvers import Penalties
        >>> Penalties(shared=2.0, specific=1.6, sparse=[1.0, None])
        Penalties(shared=2.0, specific=1.6, sparse=[1.0, None])
    """

    shared: float | None = None
    specific: PerView = None
    sparse: PerView = None

    def __post_init__(self) -> None:
        for name in ("shared", "specific", "sparse"):
            given = getattr(self, name)
            for value in given if name != "shared" and np.iterable(given) else [given]:
                if value is not None:
                    require_positive(f"the {name} penalty (None leaves the block out)", value)


def per_view(name: str, penalty: PerView, n_views: int) -> list[float]:
    """One penalty for each view; infinity stands for a block that is left out."""
    values = list(penalty) if isinstance(penalty, Sequence | np.ndarray) else [penalty] * n_views
    if len(values) != n_views:
        raise ValueError(f"{len(values)} {name} penalties were given for {n_views} views")
    return [math.inf if value is None else float(value) for value in values]
