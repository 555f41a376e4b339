"""A file of entries and its side tables, as the sparse model takes them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from tuner.files.cells.missing import Missing
from tuner.files.entries.ids import respelled
from tuner.files.entries.reading import read_entries
from tuner.files.entries.side_tables import SideFile, apply_flags, open_side_sheet, read_side_sheet
from tuner.files.entries.table import BlockTable
from tuner.files.options import ReadOptions
from tuner.files.schema import FileSchema
from tuner.files.sheet import Sheet
from tuner.sparse.inputs import SIDES, Observations, SideTable
from tuner.sparse.memory import require_memory
from tuner.workflows.fit import Say


@dataclass(frozen=True)
class Side:
    """The rows or the columns: the side table to read, and what a fit already knows of them."""

    path: Path | None
    keys: list[str]  # the names that the side table's IDs may have
    ids: Iterable[object] = ()
    schema: FileSchema = field(default_factory=FileSchema)


@dataclass(frozen=True)
class EntryInputs:
    observations: Observations | None
    side_files: dict[str, SideFile]
    value_spellings: dict[str, list[str]]  # "na" and "not_na"
    warnings: list[str]

    def side_table(self, side: str) -> SideTable | None:
        return SideTable(file.frame, file.kinds) if (file := self.side_files.get(side)) else None


def read_inputs(
    table: BlockTable | None,
    sides: Mapping[str, Side],
    reading: ReadOptions,
    say: Say,
    others: Iterable[Sheet] = (),
    fitted_spellings: Mapping[str, list[str]] | None = None,
) -> EntryInputs:
    """`others` are the heads of further inputs, which the flags may be about."""
    if table:
        require_memory(table.most_rows)
    sheets = {
        name: open_side_sheet(side.path, side.keys, reading) for name, side in sides.items() if side.path
    }
    heads = [*([table.head] if table else []), *others]
    spellings = apply_flags(reading, heads, list(sheets.values()))

    observations, known = None, {name: list(side.ids) for name, side in sides.items()}
    texts = spellings[0].of_column(table.picked[2]) if table else {}
    texts = {flag: [*own, *(fitted_spellings or {}).get(flag, ())] for flag, own in texts.items()}
    if table:
        entries = read_entries(table, Missing(texts["na"], texts["not_na"]), reading.decimal)
        ids: list[pd.Categorical] = [
            respelled(entries.rows, known["row"]),
            respelled(entries.columns, known["column"]),
        ]
        observations = Observations(ids[0], ids[1], entries.values)
        for name, each in zip(SIDES, ids, strict=True):
            known[name] += list(each.categories)
        height, width = (len(each.categories) for each in ids)
        table.head.notices.append(
            f"{len(entries.values):,} entries, of {height:,} rows and {width:,} columns"
        )
    side_files = {
        name: read_side_sheet(sheet, own, reading.decimal, known[name], sides[name].schema)
        for (name, sheet), own in zip(sheets.items(), spellings[len(heads) :], strict=True)
    }
    return EntryInputs(observations, side_files, texts, _tell([*heads, *sheets.values()], say))


def _tell(sheets: list[Sheet], say: Say) -> list[str]:
    """Returns the warnings."""
    warnings = [f"{sheet.label}: {warning}" for sheet in sheets for warning in sheet.warnings]
    for sheet in sheets:
        for notice in sheet.notices:
            say(f"{sheet.label}: {notice}")
    for warning in warnings:
        say(f"warning: {warning}")
    return warnings
