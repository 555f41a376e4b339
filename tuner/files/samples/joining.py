"""Lines the sheets' rows up into one list of samples."""

from dataclasses import dataclass, field

import pandas as pd

from tuner.errors import InputError
from tuner.files.names import normal
from tuner.files.options import ReadOptions
from tuner.files.samples.ids import counts_rows, row_number_columns, sample_ids
from tuner.files.samples.keys import settle_keys
from tuner.files.samples.links import loosely
from tuner.files.sheet import Sheet, blank_rows, drop_rows
from tuner.views import Rows, Unaligned, join_samples


@dataclass(frozen=True)
class Placement:
    """Where a sheet's rows went."""

    samples: list[str]  # of each of its rows
    absent: list[str]  # those that it lacks, and is given rows for
    # With one row a group or a time: for each of all samples, the one in `samples` or `absent` that stands for it.
    stand_ins: list[str] | None = None


@dataclass(frozen=True)
class Joined:
    samples: list[str]
    placements: list[Placement]  # by sheet
    description: str  # the key and the overlap, in words
    keys: pd.DataFrame | None = None  # by sample: its group and time, as in `KeyedSheet.cells`
    home: int = 0  # the sheet whose group and time the model gets
    times_are_text: bool = False
    unwritten: list[str] = field(default_factory=list)  # samples that only carry a row of a table of groups


def join_on_ids(sheets: list[Sheet], options: ReadOptions) -> Joined:
    """Or by position, where there are none."""
    settle_keys(sheets, options)
    samples, rows = _join(sheets)
    everyone = pd.Index(samples, dtype=object)
    placements = [
        Placement(own, [] if own == samples else list(everyone.difference(own, sort=False))) for own in rows
    ]
    return Joined(samples, placements, _describe(sheets, rows))


def _join(sheets: list[Sheet]) -> tuple[list[str], list[list[str]]]:
    """All samples in order of first appearance, and the sample of each row of each sheet."""
    _drop_padding(sheets)
    ids = [sample_ids(sheet) for sheet in sheets]
    tables = [
        Rows(sheet.label, sheet.height, None if own is None else pd.Index(own, dtype=object))
        for sheet, own in zip(sheets, ids, strict=True)
    ]
    try:
        joined = join_samples(tables)
    except Unaligned as error:
        sheet = next(sheet for sheet, table in zip(sheets, tables, strict=True) if table is error.table)
        raise InputError(f"{error}; {_advice(sheet, sheets)}") from None
    for sheet in sheets if len(sheets) > 1 else []:
        if sheet.id_column is None:
            sheet.notices.append("has no sample IDs, so its rows are matched by position")
        elif count := _lookalikes(sheet, sheets):
            sheet.notices.append(
                f"{count} IDs differ from another file's only in case, punctuation or leading zeros, "
                "and count as different samples"
            )
    for sheet, own in zip(sheets, ids, strict=True):
        others = {name for each in ids if each is not own for name in each or []}
        if own and others and (shared := len(others.intersection(own))) < min(len(own), len(others)) / 2:
            sheet.warnings.append(
                f"shares only {shared} of its {len(own)} samples; is the key right (--id-column)?"
            )
    samples = list(joined) if any(ids) else [str(row + 1) for row in joined]
    return samples, [own or samples for own in ids]


def _describe(sheets: list[Sheet], rows: list[list[str]]) -> str:
    """`rows` has the samples of each sheet."""

    def key(sheet: Sheet) -> str:
        if sheet.transposed and sheet.header:
            return "the header"
        is_counted = sheet.id_column == 0 and row_number_columns(sheet) and all(map(counts_rows, rows))
        return (
            "position"
            if sheet.id_column is None or is_counted
            else f"column {sheet.column_name(sheet.id_column)!r}"
        )

    everywhere, anywhere = set(rows[0]).intersection(*rows), set(rows[0]).union(*rows)
    if len(sheets) == 1:
        return f"samples: {len(anywhere)}, named by {key(sheets[0])}"
    keys = ", ".join(f"{key(sheet)} in {sheet.label}" for sheet in sheets)
    return f"joined on {keys}: {len(everywhere)} of {len(anywhere)} samples are in every file"


def _advice(sheet: Sheet, sheets: list[Sheet]) -> str:
    if sheet.id_column is None:
        return "pass --id-column, or --transpose for a features × samples file"
    if _lookalikes(sheet, sheets):
        return "they differ in case, punctuation or leading zeros"
    headers = {normal(name) for other in sheets if other is not sheet for name in (other.header or [])[1:]}
    if headers.intersection(map(normal, (sheet.header or [])[1:])):
        return "their headers match, so pass --transpose all if the samples are the columns"
    return "pass --id-column if another column names the samples, or --no-ids to match the rows by position"


def _lookalikes(sheet: Sheet, sheets: list[Sheet]) -> int:
    others = {name for other in sheets if other is not sheet for name in sample_ids(other) or []}
    return len(set(map(loosely, others)).intersection(map(loosely, set(sample_ids(sheet) or []) - others)))


def _drop_padding(sheets: list[Sheet]) -> None:
    """Without IDs a blank row is a sample with nothing observed, unless it only pads the end of a file."""

    def used_height(sheet: Sheet) -> int:
        return max(set(range(sheet.height)).difference(blank_rows(sheet)), default=-1) + 1

    if unkeyed := [sheet for sheet in sheets if sheet.id_column is None]:
        height = max(map(used_height, sheets))
        for sheet in unkeyed:
            drop_rows(sheet, list(range(height, sheet.height)))
