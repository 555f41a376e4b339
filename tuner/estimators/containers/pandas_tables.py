"""pandas frames and series. The model sees only NumPy's dtypes, and categories that it can save."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tuner.estimators.containers import arrow
from tuner.estimators.containers.cells import (
    cast_if_possible,
    is_plain,
    opaque,
    places_among_values,
    plain_labels,
    was_filled,
)
from tuner.estimators.containers.columnar import read_column, write_column
from tuner.estimators.containers.table import Table
from tuner.multiview.columns.categorical import MAX_CATEGORIES


class PandasTable(Table):
    has_index = True

    def __init__(self, given: pd.DataFrame | pd.Series) -> None:
        self._given, self._original = given, pd.DataFrame(given)
        self.is_column = isinstance(given, pd.Series)
        self._converted = {
            position: cells
            for position, dtype in enumerate(self._original.dtypes)
            if not (isinstance(dtype, np.dtype) and dtype.kind != "O")
            and (cells := _read(self._original.iloc[:, position])) is not None
        }
        self.frame = _replaced(self._original, self._converted)

    def restore(self, filled: pd.DataFrame) -> Any:
        # These have no holes, but rows that a join added for a while may have changed their dtype.
        columns = {
            position: self._original.iloc[:, position]
            for position, (was, now) in enumerate(zip(self._original.dtypes, filled.dtypes, strict=True))
            if was.kind in "iub" and was != now
        }
        for position, read in self._converted.items():
            given, cells = self._original.iloc[:, position], filled.iloc[:, position]
            columns[position] = _written(given, cells) if was_filled(read, cells) else given.copy()
        frame = _replaced(filled.set_axis(self._original.index), columns)
        if self.is_column:
            return frame.iloc[:, 0].rename(self._given.name)
        return frame.set_axis(self._original.columns, axis=1)

    def sibling(self, filled: pd.DataFrame) -> Any:
        return None if self.is_column else filled

    def typed(self, position: int) -> pd.Series:
        return self._original.iloc[:, position]

    def annotations(self) -> dict[str, pd.Series]:
        """The levels of the index, named as `reset_index` names them."""
        index = self._original.index
        unnamed = [f"level_{k}" for k in range(index.nlevels)] if index.nlevels > 1 else ["index"]
        return {
            unnamed[k] if name is None else str(name): pd.Series(index.get_level_values(k))
            for k, name in enumerate(index.names)
        }

    def with_rows(self, columns: Mapping[int, pd.Series], keys: Mapping[str, pd.Series]) -> Table:
        given = self._original.reset_index(drop=True)
        rows = range(len(given) + len(keys[next(iter(keys))]))
        longer = [
            _followed_by(cells, columns[position]) if position in columns else _nullable(cells).reindex(rows)
            for position, (_, cells) in enumerate(given.items())
        ]
        frame = pd.concat(longer, axis=1).set_axis(given.columns, axis=1).set_axis(self._longer_index(keys))
        return _Lengthened(
            frame.iloc[:, 0].rename(self._given.name) if self.is_column else frame, given.dtypes
        )

    def _longer_index(self, keys: Mapping[str, pd.Series]) -> pd.Index:
        """A level that is not a key counts on if it holds integers, and otherwise spells the keys."""
        levels = []
        for name, cells in self.annotations().items():
            if name in keys:
                added = keys[name]
            elif cells.dtype.kind in "iu":
                added = pd.Series(np.arange(len(keys[next(iter(keys))])) + int(cells.max()) + 1)
            else:
                added = pd.Series([" ".join(map(str, pair)) for pair in zip(*keys.values(), strict=True)])
            levels.append(_followed_by(cells, added))
        names = self._original.index.names
        return (
            pd.MultiIndex.from_arrays(levels, names=names)
            if levels[1:]
            else pd.Index(levels[0]).rename(names[0])
        )


class _Lengthened(PandasTable):
    """Integers and booleans are nullable until their added rows are filled."""

    def __init__(self, given: pd.DataFrame | pd.Series, dtypes: pd.Series) -> None:
        super().__init__(given)
        self._dtypes = dtypes

    def restore(self, filled: pd.DataFrame) -> Any:
        frame = pd.DataFrame(super().restore(filled))
        plain = {
            position: cells.astype(dtype)
            for position, (dtype, (_, cells)) in enumerate(zip(self._dtypes, frame.items(), strict=True))
            if getattr(cells.dtype, "numpy_dtype", "") is dtype and not cells.hasnans
        }
        frame = _replaced(frame, plain)
        return frame.iloc[:, 0].rename(self._given.name) if self.is_column else frame


def _nullable(cells: pd.Series) -> pd.Series:
    return (
        cells.convert_dtypes() if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iub" else cells
    )


def _followed_by(cells: pd.Series, added: pd.Series) -> pd.Series:
    return pd.concat([cells, added], ignore_index=True)


def _replaced(frame: pd.DataFrame, columns: dict[int, pd.Series]) -> pd.DataFrame:
    if not columns:
        return frame
    parts = [columns.get(position, cells) for position, (_, cells) in enumerate(frame.items())]
    joined = pd.concat([part.reset_index(drop=True) for part in parts], axis=1, ignore_index=True)
    return joined.set_axis(frame.index).set_axis(frame.columns, axis=1)


def _read(cells: pd.Series) -> pd.Series | None:
    """The column for the model, or None if it will do as it is."""
    dtype = cells.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return read_column(arrow.column_of(cells))
    if isinstance(dtype, pd.CategoricalDtype):
        if all(map(is_plain, dtype.categories)) or cells.nunique() > MAX_CATEGORIES:
            return None
        return cells.cat.rename_categories(plain_labels(cells.name, dtype.categories))
    if isinstance(dtype, pd.SparseDtype):
        return cells.sparse.to_dense()
    if isinstance(dtype, np.dtype):
        return None if all(isinstance(cell, Hashable) for cell in cells) else opaque(cells, cells.isna())
    if dtype.kind == "f":  # a nullable column may hold NaN that `isna` overlooks
        return pd.Series(cells.to_numpy(dtype.numpy_dtype, na_value=np.nan))
    if dtype.kind in "iu":
        return cells
    if dtype.kind == "b" or isinstance(dtype, pd.StringDtype):
        return pd.Series(cells.to_numpy(object, na_value=np.nan), dtype=object)
    return None


def _written(given: pd.Series, filled: pd.Series) -> pd.Series:
    dtype = given.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return pd.Series(pd.arrays.ArrowExtensionArray(write_column(arrow.column_of(given), filled)))
    if isinstance(dtype, pd.CategoricalDtype):
        return _with_categories(given, filled)
    if isinstance(dtype, pd.SparseDtype):
        return filled.astype(pd.SparseDtype(filled.dtype, dtype.fill_value))
    values = cast_if_possible(filled.dropna(), getattr(dtype, "numpy_dtype", np.dtype(object)))
    is_text = isinstance(dtype, pd.StringDtype) and values.dtype.kind == "O"
    return pd.Series(
        pd.array(values, dtype if is_text else None).take(places_among_values(filled), allow_fill=True)
    )


def _with_categories(given: pd.Series, filled: pd.Series) -> pd.Series:
    """A fitted label that is not among the given categories is added, as its text."""
    labels = plain_labels(given.name, given.cat.categories)
    new = [label for label in filled.dropna().unique() if label not in labels]
    codes = pd.Index([*labels, *new], dtype=object).get_indexer(filled.astype(object))
    dtype = given.cat.add_categories(new).dtype if new else given.dtype
    return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
