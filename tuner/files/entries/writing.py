"""A table again, with further columns."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from tuner.errors import InputError
from tuner.files.atomic import replacing
from tuner.files.cells.decimals import settle_decimal
from tuner.files.csv_writer import CsvWriter
from tuner.files.entries.table import BlockTable
from tuner.files.names import unique
from tuner.files.sheet import Column, as_text


def write_extended(
    path: Path, table: BlockTable, added: Mapping[str, Column], decimal: str | None
) -> list[str]:
    """Returns the added columns' names, which may have had to change."""
    every = range(len(table.head.columns))
    own = table.head.header or table.names_of(every)
    names = unique([*dict.fromkeys(own), *added])[-len(added) :]
    _settle_mark(table, decimal)
    with replacing(path) as file:
        writer, start = CsvWriter(file, table.head.dialect), 0
        writer.write_cells([*own, *names])
        for block in table.blocks(every):
            stop = start + block.height
            cells = [as_text(each) if each.dtype.kind == "i" else each for each in block.columns]
            writer.write_columns([*cells, *(each[start:stop] for each in added.values())])
            start = stop
    return names


def _settle_mark(table: BlockTable, given: str | None) -> None:
    """The decimal mark of the table's own numbers, or else the one that goes with its separator."""
    settle_decimal(table.head, [], given, None)
    others = [index for index in range(len(table.head.columns)) if index not in table.picked]
    if others and not given and table.head.dialect.separator != ",":
        with suppress(InputError):  # those numbers are only passed through
            settle_decimal(next(table.blocks(others)), list(range(len(others))), None, None)
