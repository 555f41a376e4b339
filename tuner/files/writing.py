"""The one way out: each input again, with its holes filled and everything else as it was written."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from tuner.files.atomic import replacing, safe_name
from tuner.files.cells.spreadsheet import escape
from tuner.files.csv_writer import CsvWriter
from tuner.files.dataset import Dataset, Source
from tuner.files.sheet import Column, Dialect, Margin, Sheet, as_text, is_text, text_column

_EXACT_DIGITS = 15  # of a float


def write_completed(dataset: Dataset, completed: Mapping[str, pd.DataFrame], folder: Path) -> list[Path]:
    """Samples that a file lacked follow its own rows."""
    written, by_input = [], dict[Path, list[Sheet]]()
    for source in dataset.sources:
        sheet = _fill(source, dataset, completed)
        sheet = sheet.restore(sheet) if sheet.restore else sheet
        written.append(folder / f"{safe_name(sheet.name)}.csv")
        with replacing(written[-1]) as file:
            _stream_sheet(file, sheet)
        if sheet.write_native:
            by_input.setdefault(sheet.path, []).append(sheet)
    for sheets in by_input.values():
        if sheets[0].write_native:
            sheets[0].write_native(sheets, folder)
    return written


def write_frame(path: Path, frame: pd.DataFrame, dialect: Dialect | None = None) -> None:
    with replacing(path) as file:
        stream_frame(file, frame, dialect)


def write_frames(path: Path, parts: Iterable[pd.DataFrame], dialect: Dialect) -> None:
    """One table, which comes in parts so that it is never in memory whole."""
    with replacing(path) as file:
        for index, part in enumerate(parts):
            stream_frame(file, part, dialect, header=index == 0)


def stream_frame(
    file: BinaryIO,
    frame: pd.DataFrame,
    dialect: Dialect | None = None,
    missing: str = "",
    header: bool = True,
) -> None:
    """Any table of ours, without its index. `missing` is for text: readers take a blank number for a hole."""
    columns = [
        column.to_numpy() if column.dtype == np.float64 else _texts(column, missing)
        for _, column in frame.items()
    ]
    writer = CsvWriter(file, dialect or Dialect())
    if header:
        writer.write_cells([str(name) for name in frame.columns])
    writer.write_columns(columns)


def _texts(column: pd.Series, missing: str) -> Column:
    """Names repeat over millions of rows, so each is converted once. Mixed types are not: 1 equals True."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return text_column([*map(str, column.cat.categories), missing])[column.cat.codes]
    if pd.api.types.infer_dtype(column) in ("string", "integer"):
        codes, distinct = pd.factorize(column)
        return text_column([*map(str, distinct), missing])[codes]
    return text_column([missing if pd.isna(cell) else str(cell) for cell in column])


def _stream_sheet(file: BinaryIO, sheet: Sheet) -> None:
    writer, written = CsvWriter(file, sheet.dialect), 0
    header = [Margin(sheet.header_line, sheet.header[sheet.short_header :])] if sheet.header else []
    for margin in sorted([*header, *sheet.margins], key=lambda each: each.line):
        above = sheet.rows_above(margin.line)
        writer.write_columns([column[written:above] for column in sheet.columns])
        written = above
        if margin.text is not None and all(escape(cell) == cell for cell in margin.cells):
            writer.write_text(margin.text + sheet.dialect.line_end)
        else:
            writer.write_cells(margin.cells)
    writer.write_columns([column[written:] for column in sheet.columns], f"writing {sheet.name}")


def _fill(source: Source, dataset: Dataset, completed: Mapping[str, pd.DataFrame]) -> Sheet:
    sheet, views, samples = source.sheet, dataset.views, dataset.samples
    absent = source.placement.absent
    order: Any = samples.get_indexer([*source.placement.samples, *absent])
    order = slice(None) if np.array_equal(order, range(len(samples))) else order  # which copies nothing
    columns = [_padded(column, len(absent)) for column in sheet.columns]
    if sheet.id_column is not None and len(absent):
        columns[sheet.id_column] = text_column([*as_text(sheet.columns[sheet.id_column]), *absent])
    for index in sheet.keys if absent else []:
        own, added = sheet.columns[index], _added_keys(source, dataset, index)
        columns[index] = np.concatenate([as_text(own) if is_text(added) else own, added])
    for view, indices in source.views.items():
        for given, filled, index in zip(
            _columns(views[view]), _columns(completed[view]), indices, strict=True
        ):
            if index in sheet.keys:
                continue
            before, after = given[order], filled[order]
            holes = pd.isna(before) & ~pd.isna(after)
            if before.dtype == object and after.dtype.kind == "f":  # a draw, with numbers in place of limits
                holes |= np.array([isinstance(cell, str) for cell in before])
            if index in sheet.left_as_written:
                holes[: sheet.height] &= ~sheet.left_as_written[index]
            if holes.any():
                columns[index] = _with_fills(sheet, index, columns[index], holes, before, after)
    return replace(sheet, columns=columns)


def _added_keys(source: Source, dataset: Dataset, index: int) -> Column:
    """The group or time of the rows that a sheet lacks, spelled as it does where it has them elsewhere."""
    sheet, placement = source.sheet, source.placement
    values = dataset.key_values(sheet.keys[index])
    added = values[placement.absent].to_numpy()
    if not is_text(sheet.columns[index]):
        with suppress(ValueError):
            return added.astype(np.float64)
    return text_column(
        _spell(
            added,
            values[placement.samples].to_numpy(),
            as_text(sheet.columns[index]),
            sheet.dialect.decimal,
            _EXACT_DIGITS,
        )
    )


def _columns(frame: pd.DataFrame) -> Iterable[Column]:
    if len(frame) < len(frame.columns) and (frame.dtypes == np.float64).all():  # pandas is slow by the column
        return frame.to_numpy().T
    return (cells.to_numpy() for _, cells in frame.items())


def _padded(column: Column, count: int) -> Column:
    blanks = np.full(count, "" if is_text(column) else np.nan, column.dtype)
    return np.concatenate([column, blanks]) if count else column


def _with_fills(
    sheet: Sheet, index: int, cells: Column, holes: Column, before: Column, after: Column
) -> Column:
    if not is_text(cells):
        filled = cells.copy()
        filled[holes] = after[holes]
        is_same = after.dtype == filled.dtype and filled.tobytes() == after.tobytes()
        return after if is_same else filled  # to save memory
    texts, decimal = cells.astype(object), sheet.dialect.decimal
    if style := sheet.styles.get(index):
        texts[holes] = [style.spell(value, decimal) for value in after[holes]]
    else:
        texts[holes] = _spell(after[holes], before, texts, decimal)
    return texts.astype(cells.dtype, copy=False)


def _spell(values: Column, known: Column, cells: Column, decimal: str, least_digits: int = 0) -> list[str]:
    """A value that the column already holds keeps that spelling, such as +1 or TRUE."""
    digits = 7
    seen = known[~np.isnan(known)] if known.dtype.kind == "f" else np.empty(0)
    if seen.any() and (spread := (seen / np.abs(seen).max()).std()) > 0:
        # Values such as timestamps vary only in their last digits.
        digits = min(6 + math.ceil(math.log10(max(1 / spread, 1))), 17)

    if known.dtype.kind == values.dtype.kind == "f":
        recurs = np.isin(known, values)
        known, cells = known[recurs], cells[recurs]
    spellings: dict[Any, str] = dict(zip(known[::-1].tolist(), cells[::-1].tolist(), strict=True))
    digits = max(digits, least_digits)
    pattern = f"%.{digits}g"

    def spell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        text = pattern % value
        if digits > _EXACT_DIGITS or "e" in text:  # else it is the shortest spelling already
            text = repr(float(text)).removesuffix(".0")
        return text.replace(".", decimal)

    return [spellings.get(value, "").strip() or spell(value) for value in values.tolist()]
