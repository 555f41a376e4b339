"""Which reader a table of entries gets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from tuner.errors import InputError
from tuner.files.entries.delimited import IsData, open_delimited
from tuner.files.entries.parquet import open_parquet
from tuner.files.entries.table import BlockTable, choose_sheet, pick
from tuner.files.formats.readers import is_delimited, read_sheets
from tuner.files.options import ReadOptions
from tuner.files.sheet import Sheet, blank_rows, drop_rows


def open_table(path: Path, names: Sequence[str], options: ReadOptions, is_data: IsData) -> BlockTable:
    """`names` are the columns to pick: names, or numbers from 1."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file")
        if is_delimited(path):
            return open_delimited(path, names, options, is_data)
        if path.suffix.lower() == ".parquet" and path.is_file():
            return open_parquet(path, names)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None
    return _in_one_block(choose_sheet(path, read_sheets(path, options), names), names)


def _in_one_block(sheet: Sheet, names: Sequence[str]) -> BlockTable:
    """Any other format is read whole."""
    drop_rows(sheet, blank_rows(sheet))

    def blocks(columns: Sequence[int]) -> Iterator[Sheet]:
        header = [sheet.column_name(index) for index in columns]
        yield replace(sheet, columns=[sheet.columns[index] for index in columns], header=header)

    head = replace(sheet, columns=[column[:0] for column in sheet.columns])
    return BlockTable(head, pick(head, names), sheet.height, blocks)
