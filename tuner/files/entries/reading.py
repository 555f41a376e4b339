"""Entries, and pairs of IDs, from an opened table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.files.cells.missing import Missing
from tuner.files.entries.ids import IdReader
from tuner.files.entries.opening import open_table
from tuner.files.entries.table import BlockTable, NoSuchColumn
from tuner.files.entries.values import EntryValueReader, could_be_value
from tuner.files.finding.summaries import names_a_statistic
from tuner.files.names import normal
from tuner.files.options import ReadOptions
from tuner.files.sheet import Column, Sheet


@dataclass(frozen=True)
class Entries:
    rows: pd.Categorical
    columns: pd.Categorical
    values: Column  # finite


def column_names(text: str, *forms: str) -> list[str]:
    """What --entries names, in one of the forms such as ROW,COLUMN."""
    names = [name.strip() for name in text.split(",")]
    if not all(names) or len(names) not in [form.count(",") + 1 for form in forms]:
        raise InputError(f"--entries {text}: name the columns as {' or '.join(forms)}")
    return names


def open_entries(path: Path, names: Sequence[str], options: ReadOptions) -> BlockTable:
    """`names` are those of the rows' IDs, the columns' IDs and the values."""
    return open_table(path, names, options, lambda cells: could_be_value(cells[-1]))


def open_ids(
    path: Path, names: Sequence[str], options: ReadOptions, known: Sequence[Iterable[object]]
) -> BlockTable:
    """`known` has the fitted IDs for each name. A list of IDs alone may have any header, or none."""

    def is_data(cells: list[str]) -> bool:
        pairs = zip(map(normal, cells), known, strict=True)
        return any(cell.isdecimal() or cell in map(str, ids) for cell, ids in pairs)

    try:
        return open_table(path, names, options, is_data)
    except NoSuchColumn:
        if len(names) == 1 and len((table := open_table(path, ["1"], options, is_data)).head.columns) == 1:
            return table
        raise


def read_entries(table: BlockTable, missing: Missing, decimal: str | None) -> Entries:
    """Notices and warnings go to the table's head."""
    head, ids = table.head, [IdReader(0), IdReader(1)]
    reader = EntryValueReader(head, 2, missing, decimal)
    for block in table.blocks(table.picked):
        reader.add(block)
        for each in ids:
            each.add(block)
    values, (rows, columns) = reader.finish(), (each.finish() for each in ids)
    if not (is_given := ~np.isnan(values)).any():
        raise InputError(f"{head.label}: column {head.column_name(table.picked[2])!r} holds no value")
    if n_skipped := len(values) - int(is_given.sum()):
        head.notices.append(f"{n_skipped:,} of {len(values):,} entries have no value, and are skipped")
    is_given[_summaries(head, [rows, columns], values)] = False
    if not is_given.all():
        rows, columns = (each[is_given].remove_unused_categories() for each in (rows, columns))
        values = values[is_given]
    return Entries(rows, columns, values)


def _summaries(head: Sheet, ids: list[pd.Categorical], values: Column) -> list[int]:
    """The last entries, while each has an ID such as Total that no other entry has."""
    found: list[int] = []
    for entry in range(len(values) - 1, 0, -1):
        named = (each for each in ids if names_a_statistic(each[entry]))
        lone = [each[entry] for each in named if np.count_nonzero(each.codes == each.codes[entry]) == 1]
        if not lone:
            break
        head.warnings.append(
            f"the entry of {lone[0]!r} at the end looks like a summary, and is skipped; move it up to use it"
        )
        found.append(entry)
    return found


def read_ids(table: BlockTable) -> list[pd.Categorical]:
    """Each picked column, with an ID for every row of the table."""
    readers = [IdReader(index) for index in range(len(table.picked))]
    for block in table.blocks(table.picked):
        for reader in readers:
            reader.add(block)
    ids = [reader.finish() for reader in readers]
    if not len(ids[0]):
        raise InputError(f"{table.head.label}: the table has a header but no rows")
    return ids
