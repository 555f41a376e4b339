"""Parquet files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tuner.errors import InputError, require
from tuner.files.atomic import replacing
from tuner.files.options import ReadOptions
from tuner.files.sheet import Column, Sheet, as_text, check_size, text_column


def read_parquet(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    require("pyarrow", f"{path}: reading Parquet files", extra="parquet")
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        try:
            source = pq.ParquetFile(file)
            check_size(path, source.metadata.num_rows, source.metadata.num_columns)
            table = source.read()
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: not a readable Parquet file ({error})") from None
    if not table.num_rows or not table.num_columns:
        raise InputError(f"{path}: the file holds no table")

    # pandas stores its index last, and says so in the metadata.
    index = [
        each
        for each in (table.schema.pandas_metadata or {}).get("index_columns", [])
        if isinstance(each, str)
    ]
    order = sorted(range(table.num_columns), key=lambda k: table.column_names[k] not in index)
    header = [
        "" if table.column_names[k].startswith("__index_level_") else table.column_names[k] for k in order
    ]
    sheet = Sheet(path, name, [cells_of(table.column(k)) for k in order], header, native_name=name)
    if len(index) == 1 and not options.id_column and not options.no_ids:
        sheet.id_column, sheet.guess_ids = 0, False
    for position, k in enumerate(order):
        kind = table.schema.types[k]
        if pa.types.is_dictionary(kind):
            sheet.declared[position] = "categorical"
        elif pa.types.is_temporal(kind) or pa.types.is_nested(kind) or pa.types.is_binary(kind):
            sheet.declared[position] = "text"

    def write(sheets: list[Sheet], folder: Path) -> None:
        (completed,) = sheets
        if len(completed.columns) != len(order):  # transposed, with samples added
            result = pa.Table.from_arrays(
                [pa.array(as_text(cells)) for cells in completed.columns], completed.header
            )
        else:
            untouched = {position for position, kind in sheet.declared.items() if kind == "text"}
            if completed.height > table.num_rows:
                untouched -= set(sheet.keys)
            arrays = {
                k: _typed(cells, table.column(k), untouched=position in untouched)
                for position, (k, cells) in enumerate(zip(order, completed.columns, strict=True))
            }
            # Only the index is taken from the metadata, whose column types may no longer hold.
            result = pa.Table.from_arrays([arrays[k] for k in sorted(arrays)], table.column_names)
            if index:
                result = pa.Table.from_pandas(
                    result.to_pandas()
                    .set_index(index)
                    .rename_axis([each or None for each in header[: len(index)]])
                )
        with replacing(folder / f"{completed.name}.parquet") as file:
            pq.write_table(result, file)

    sheet.write_native = write
    return [sheet]


def cells_of(column: Any) -> Column:
    import pyarrow as pa

    if pa.types.is_floating(column.type):
        return column.to_numpy().astype(np.float64)
    return text_column(["" if value is None else str(value) for value in column.to_pylist()])


def _typed(cells: Column, original: Any, untouched: bool) -> Any:
    """In the column's own type where the filled values allow it; whole numbers may have become fractions."""
    import pyarrow as pa

    if untouched:
        return pa.chunked_array([*original.chunks, pa.nulls(len(cells) - len(original), original.type)])
    array = (
        pa.array(cells, from_pandas=True)
        if cells.dtype != object
        else pa.array([c or None for c in cells], pa.string())
    )
    for kind in (original.type, pa.float64()):
        with suppress(pa.ArrowException):
            return array.cast(kind)
    return array
