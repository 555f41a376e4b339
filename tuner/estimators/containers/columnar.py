"""polars and Arrow tables, through narwhals. Columns without a filled cell are handed back untouched."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from narwhals import dependencies

from tuner.errors import InputError, listing
from tuner.estimators.containers import arrow
from tuner.estimators.containers.cells import (
    cast_if_possible,
    is_plain,
    opaque,
    places_among_values,
    plain_labels,
    was_filled,
)
from tuner.estimators.containers.table import Table


def is_columnar(data: Any) -> bool:
    pa = dependencies.get_pyarrow()
    return (
        dependencies.is_polars_dataframe(data)
        or dependencies.is_polars_series(data)
        or (pa is not None and isinstance(data, pa.Table | pa.RecordBatch | pa.ChunkedArray | pa.Array))
    )


def as_frame(data: Any) -> nw.DataFrame[Any]:
    if pa := dependencies.get_pyarrow():
        if isinstance(data, pa.Array | pa.ChunkedArray):
            data = pa.table({"0": data})
        elif isinstance(data, pa.RecordBatch):
            data = pa.Table.from_batches([data])
    if dependencies.is_polars_series(data):
        data = data.to_frame(data.name or "0")
    return nw.from_native(data, eager_only=True)


class ColumnarTable(Table):
    def __init__(self, name: str, given: Any) -> None:
        names = pd.Index(getattr(given, "column_names", []))
        if names.has_duplicates:
            raise InputError(f"{name}: columns share a name: {listing(names[names.duplicated()].unique())}")
        self._given, self._table = given, as_frame(given)
        self.is_column = len(getattr(given, "shape", ())) != 2
        self._columns = {series.name: series.to_native() for series in self._table.iter_columns()}
        self.frame = pd.DataFrame({name: read_column(column) for name, column in self._columns.items()})

    def restore(self, filled: pd.DataFrame) -> Any:
        written = {
            position: write_column(column, filled.iloc[:, position])
            for position, (name, column) in enumerate(self._columns.items())
            if was_filled(self.frame[name], filled.iloc[:, position])
        }
        native = self._table.to_native()
        if self._table.implementation.is_polars():
            native = native.with_columns(list(written.values()))
            return native.to_series().alias(self._given.name) if self.is_column else native
        native = arrow.with_columns(native, written)
        if dependencies.is_pyarrow_table(self._given):
            return native
        if not self.is_column:
            return native.combine_chunks().to_batches()[0]
        chunked = dependencies.is_pyarrow_chunked_array(self._given)
        return native.column(0) if chunked else native.column(0).combine_chunks()

    def sibling(self, filled: pd.DataFrame) -> Any:
        columns = {str(name): _as_list(cells) for name, cells in filled.items()}
        return nw.from_dict(columns, backend=self._table.implementation).to_native()

    def typed(self, position: int) -> pd.Series:
        series = self._table[:, position]
        if isinstance(series.dtype, nw.Enum):
            return pd.Series(pd.Categorical(series.to_list(), series.dtype.categories, ordered=True))
        if series.dtype == nw.Categorical and getattr(
            getattr(series.to_native(), "type", None), "ordered", False
        ):
            return pd.Series(series.to_pandas())
        return pd.Series(series.to_list()) if series.dtype.is_temporal() else super().typed(position)

    def with_rows(self, columns: Mapping[int, pd.Series], keys: Mapping[str, pd.Series]) -> Table:
        native = self._table.to_native()
        added = {self._table.columns[position]: cells.tolist() for position, cells in columns.items()}
        if self._table.implementation.is_polars():
            pl = dependencies.get_polars()
            rows = pl.DataFrame(added).cast({name: native.schema[name] for name in added})
            return ColumnarTable("X", pl.concat([native, rows], how="diagonal"))
        pa, count = dependencies.get_pyarrow(), len(next(iter(added.values())))
        rows = pa.table(
            {name: added.get(name, [None] * count) for name in native.column_names}, native.schema
        )
        table = pa.concat_tables([native, rows]).combine_chunks()
        return ColumnarTable("X", table if isinstance(self._given, pa.Table) else table.to_batches()[0])


def _as_list(cells: pd.Series) -> list[Any]:
    known = cells.dropna().infer_objects()
    values = [*cast_if_possible(known, _own(known)).tolist(), None]
    return [values[place] for place in places_among_values(cells)]


def _own(cells: pd.Series) -> np.dtype:
    return cells.dtype if isinstance(cells.dtype, np.dtype) else np.dtype(object)


def _is_wide(dtype: Any) -> bool:
    """Integers that NumPy has no type for."""
    return dtype in (nw.Int128, nw.UInt128)


def read_column(column: Any) -> pd.Series:
    series = nw.from_native(column, series_only=True)
    dtype, nulls = series.dtype, series.null_count()
    if nulls == len(series):
        return pd.Series(np.full(len(series), np.nan))
    if dtype.is_float() or (dtype.is_integer() and not nulls and not _is_wide(dtype)):
        return pd.Series(series.to_numpy())
    values = series.to_list()
    if dtype.is_integer() and not _is_wide(dtype):
        return pd.Series(values, dtype="UInt64" if dtype == nw.UInt64 else "Int64")
    if dtype.is_integer() or dtype in (nw.String, nw.Boolean):
        return pd.Series(values, dtype=object)
    if dtype in (nw.Categorical, nw.Enum):
        labels = [value if value is None or is_plain(value) else str(value) for value in values]
        if getattr(getattr(column, "type", None), "ordered", False):
            order = plain_labels(series.name, column.combine_chunks().dictionary.to_pylist())
            return pd.Series(pd.Categorical(labels, order, ordered=True))
        return pd.Series(labels, dtype=object).astype("category")
    return opaque(values, [value is None for value in values])


def write_column(column: Any, filled: pd.Series) -> Any:
    """The filled cells in the column's library, and in its type if they fit that. A blank becomes null."""
    written = _write_values(column, filled.dropna())
    if not filled.hasnans:
        return written
    places = [None if place < 0 else place for place in places_among_values(filled).tolist()]
    if dependencies.is_polars_series(written):
        return written.gather(dependencies.get_polars().Series(places))
    return written.take(places)


def _write_values(column: Any, filled: pd.Series) -> Any:
    series = nw.from_native(column, series_only=True)
    dtype, backend = series.dtype, series.implementation
    if dtype == nw.Categorical and backend.is_pyarrow():
        return arrow.refilled_dictionary(column, filled)
    is_text = dtype in (nw.String, nw.Categorical, nw.Enum)
    if _is_wide(dtype):
        wanted: np.dtype = np.dtype(np.int64)
    elif dtype.is_float() or dtype.is_integer() or dtype == nw.Boolean:
        wanted = series.drop_nulls().to_numpy().dtype
    else:
        wanted = np.dtype(object) if is_text else _own(filled.infer_objects())
    values = cast_if_possible(filled, wanted)
    if values.dtype.kind != "O":
        numbers = nw.new_series(series.name, values, backend=backend)
        return (numbers.cast(dtype) if _is_wide(dtype) and values.dtype == wanted else numbers).to_native()
    written = nw.new_series(series.name, values.tolist(), nw.String(), backend=backend)
    if isinstance(dtype, nw.Enum):
        return written.cast(nw.Enum(dict.fromkeys([*dtype.categories, *values]))).to_native()
    native_type = column.dtype if backend.is_polars() else column.type
    return written.to_native().cast(native_type) if is_text else written.to_native()
