"""NumPy arrays, plain, masked or structured, and whatever converts to one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.estimators.containers.cells import cast_if_possible, was_filled
from tuner.estimators.containers.pandas_tables import PandasTable
from tuner.estimators.containers.table import Table


def with_masks(data: Any) -> Any:
    """A list of masked rows as one masked array, since other conversions drop the masks."""
    masked_rows = isinstance(data, list | tuple) and any(np.ma.isMaskedArray(row) for row in data)
    return np.ma.array(data) if masked_rows else data


def unmasked(data: Any) -> Any:
    """With NaN in the masked cells, and no longer a matrix."""
    if np.ma.isMaskedArray(data):
        dtype: Any = {"f": data.dtype, "c": data.dtype, "i": float, "u": float}.get(data.dtype.kind, object)
        return np.where(np.ma.getmaskarray(data), np.nan, np.asarray(data).astype(dtype))
    return np.asarray(data) if isinstance(data, np.matrix) else data


class ArrayTable(Table):
    """`checked` is the array as scikit-learn's validation left it, if it went through that."""

    has_names = False

    def __init__(self, name: str, given: Any, checked: np.ndarray | None = None) -> None:
        self._given, self._dtype = given, None if checked is None else checked.dtype
        values = unmasked(given) if checked is None else checked
        try:
            self._shape = np.shape(values)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths") from None
        if len(self._shape) not in (1, 2) or 0 in self._shape:
            raise InputError(
                f"{name} must be a non-empty samples × features table, not of shape {self._shape}"
            )
        self._cells = PandasTable(pd.DataFrame(values))
        self._is_integer = np.ma.isMaskedArray(given) and given.dtype.kind in "iu"
        self.frame = self._cells.frame.astype("Int64") if self._is_integer else self._cells.frame

    def restore(self, filled: pd.DataFrame) -> Any:
        filled = filled.astype(float) if self._is_integer else filled
        values = self._cells.restore(filled).to_numpy(dtype=self._dtype, copy=True).reshape(self._shape)
        if np.ma.isMaskedArray(self._given):
            return self._masked(values)
        return values.view(np.matrix) if isinstance(self._given, np.matrix) else values

    def with_rows(self, columns: Mapping[int, pd.Series], keys: Mapping[str, pd.Series]) -> Table:
        if np.ma.isMaskedArray(self._given):
            return super().with_rows(columns, keys)
        given = self.frame.to_numpy(self._dtype)
        dtype = given.dtype if given.dtype.kind in "fO" else np.float64
        added = np.full((len(keys[next(iter(keys))]), given.shape[1]), np.nan, dtype)
        for position, cells in columns.items():
            added[:, position] = cells
        values = np.vstack([given, added])
        return ArrayTable("X", values, values)

    def _masked(self, values: np.ndarray) -> np.ma.MaskedArray:
        given, unfilled = self._given, pd.isna(values)
        kept = unfilled | ~(np.ma.getmaskarray(given) | self.frame.isna().to_numpy().reshape(self._shape))
        if given.dtype.kind in "iubf":
            fills = cast_if_possible(pd.Series(values[~kept]), given.dtype)
            if fills.dtype == given.dtype:
                values = np.array(given.data)  # floats may have rounded its largest integers
                values[~kept] = fills
        fill_value = given.fill_value if values.dtype == given.dtype else None
        return np.ma.array(values, mask=unfilled, fill_value=fill_value)


class StructuredTable(Table):
    """Each field is a column."""

    def __init__(self, name: str, given: np.ndarray) -> None:
        fields = [given.dtype[field] for field in given.dtype.names or ()]
        if np.ma.isMaskedArray(given) or given.ndim != 1 or any(field.kind == "V" for field in fields):
            raise InputError(f"{name} is a masked or nested structured array; pass a DataFrame")
        self._given = given
        self.frame = PandasTable(pd.DataFrame(given)).frame

    def restore(self, filled: pd.DataFrame) -> Any:
        fields = [
            filled[name].to_numpy() if was_filled(cells, filled[name]) else self._given[name]
            for name, cells in self.frame.items()
        ]
        dtype = [(name, field.dtype) for name, field in zip(self.frame.columns, fields, strict=True)]
        return np.rec.fromarrays(fields, dtype=dtype).view(np.dtype(dtype), type(self._given))
