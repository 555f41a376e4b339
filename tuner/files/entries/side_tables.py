"""Tables that describe the rows or the columns of entries, read as views are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tuner.errors import InputError
from tuner.files.dataset import check_named_inputs, dataset_of
from tuner.files.entries.ids import spelled_as
from tuner.files.entries.table import choose_sheet, find_names
from tuner.files.formats.readers import read_sheets
from tuner.files.grouping import apply_selections
from tuner.files.options import ReadOptions
from tuner.files.samples.ids import own_id_column
from tuner.files.samples.keys import take_given_keys
from tuner.files.schema import FileReading, FileSchema
from tuner.files.scopes import Scoped, spellings_by_sheet
from tuner.files.sheet import Sheet


@dataclass(frozen=True)
class SideFile:
    frame: pd.DataFrame  # indexed by ID
    kinds: dict[str, str]
    reading: FileReading


@dataclass(frozen=True)
class Spellings:
    """What --na and --not-na say of one sheet."""

    na: Scoped
    not_na: Scoped

    def of_column(self, column: int) -> dict[str, list[str]]:
        both = {"na": self.na, "not_na": self.not_na}
        return {flag: [*each.get(None, ()), *each.get(column, ())] for flag, each in both.items()}


def open_side_sheet(path: Path, keys: Sequence[str], options: ReadOptions) -> Sheet:
    """Its key is the first of these names that it has, if any."""
    sheet = choose_sheet(path, read_sheets(path, options), keys[:1])
    for key in keys:
        if not key.isdecimal() and (found := find_names([key], sheet.header or [])):
            if sheet.id_column not in (None, found[0]):
                sheet.declared[sheet.id_column] = "text"
            sheet.id_column = found[0]
            break
    return sheet


def apply_flags(options: ReadOptions, heads: list[Sheet], sides: list[Sheet]) -> list[Spellings]:
    """A flag need only suit one of the files. Returns the spellings of the heads, then of the side sheets."""
    sheets = [*heads, *sides]
    check_named_inputs(sheets, options)
    if sides:
        take_given_keys(sides, options.id_column)
        apply_selections(sides, options)
    na, not_na = (
        spellings_by_sheet("--na", options.na, sheets),
        spellings_by_sheet("--not-na", options.not_na, sheets),
    )
    return list(map(Spellings, na, not_na))


def read_side_sheet(
    sheet: Sheet, spellings: Spellings, decimal: str | None, known: Iterable[object], schema: FileSchema
) -> SideFile:
    """`known` are the IDs of the entries. Rows are never matched to them by position."""
    if sheet.id_column is None:
        sheet.id_column = own_id_column(sheet)
    if sheet.id_column is None:
        raise InputError(
            f"{sheet.label}: no column has the name of the entries' IDs; name its IDs' column with --id-column"
        )
    sheet.views = {}
    options = ReadOptions(
        independent_rows=True,
        decimal=decimal,
        na=_items(sheet, spellings.na),
        not_na=_items(sheet, spellings.not_na),
    )
    dataset = dataset_of([sheet], options, schema)
    (frame,) = dataset.views.values()
    sheet.notices.append(
        f"describes {len(frame):,} IDs, named by column {sheet.column_name(sheet.id_column)!r}"
    )
    frame = frame.set_axis(pd.Index(spelled_as(frame.index, known), dtype=object))
    return SideFile(
        frame, {name: kind for (_, name), kind in dataset.kinds.items()}, dataset.sources[0].reading
    )


def _items(sheet: Sheet, scoped: Scoped) -> list[str]:
    """As the flag would be written for this sheet alone."""
    return [
        text if index is None else f"{sheet.column_name(index)}={text}"
        for index, texts in scoped.items()
        for text in texts
    ]
