"""Parquet files in batches of rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tuner.errors import InputError, require
from tuner.files.entries.table import BlockTable, pick
from tuner.files.formats.parquet import cells_of
from tuner.files.sheet import Column, Sheet, text_column

_BATCH_ROWS = 250_000


@dataclass
class _Batch(Sheet):
    rows_before: int = 0

    def locate(self, row: int, column: int) -> str:
        return super().locate(self.rows_before + row, column)


def open_parquet(path: Path, names: Sequence[str]) -> BlockTable:
    require("pyarrow", f"{path}: reading Parquet files", extra="parquet")
    with _opened(path) as source:
        header, n_rows = source.schema_arrow.names, source.metadata.num_rows
    head = Sheet(path, path.stem, [text_column([])] * len(header), header)

    def blocks(columns: Sequence[int]) -> Iterator[Sheet]:
        wanted, rows_before = [header[index] for index in columns], 0
        if len(set(header)) < len(header):
            raise InputError(f"{path}: several columns have the same name")
        with _opened(path) as source:
            for batch in source.iter_batches(_BATCH_ROWS, columns=wanted):
                cells = [_cells(batch.column(name)) for name in wanted]
                yield _Batch(path, head.name, cells, wanted, rows_before=rows_before)
                rows_before += len(batch)

    return BlockTable(head, pick(head, names), n_rows, blocks)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        try:
            yield pq.ParquetFile(file)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: not a readable Parquet file ({error})") from None


def _cells(array: Any) -> Column:
    """Integers without holes stay integers. Other IDs repeat, so each is spelled once."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_signed_integer(array.type) and not array.null_count:
        return array.to_numpy().astype(np.int64)
    if not (pa.types.is_integer(array.type) or array.type in (pa.string(), pa.large_string())):
        return cells_of(pa.chunked_array([array]))
    coded = array.dictionary_encode(null_encoding="encode")
    return cells_of(coded.dictionary)[coded.indices.to_numpy()]
