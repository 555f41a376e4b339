"""Which columns hold the group and the time, and their cells in each sheet."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing, unknown
from tuner.files.cells.codes import find_codes
from tuner.files.cells.decimals import settle_decimal
from tuner.files.cells.missing import Missing
from tuner.files.cells.numbers import is_number, parse_number
from tuner.files.names import normal
from tuner.files.options import ReadOptions
from tuner.files.samples.ids import id_cells, own_id_column, row_number_columns
from tuner.files.scopes import spellings_by_sheet
from tuner.files.selection import select
from tuner.files.sheet import Column, Sheet, as_text, blank_rows, drop_rows, text_column
from tuner.views.panels import PanelGuess, find_panel
from tuner.views.times import TimeFormat

GROUP, TIME = "group", "time"
TEXT = "text"  # the time as it is written

_COLUMNS_AT_EACH_END = 40
_WIDEST_WITH_OWN_IDS = 100  # a wider table whose format names its rows holds only measurements


@dataclass(frozen=True)
class KeyedSheet:
    sheet: Sheet
    columns: dict[str, int]  # by GROUP and TIME, of those that it has
    cells: pd.DataFrame  # a row for each of the sheet's: GROUP as text, TIME as a number, and TEXT
    times_are_text: bool = False

    @property
    def roles(self) -> list[str]:
        return list(self.columns)

    def repeats(self, roles: list[str] | None = None) -> Column:
        """Whether an earlier row has each row's keys."""
        return self.cells.duplicated(roles or self.roles).to_numpy()

    def locate(self, row: int) -> str:
        return self.sheet.locate(row, self.columns[self.roles[-1]])


def guess_panel(sheets: list[Sheet], options: ReadOptions) -> PanelGuess | None:
    """From the tallest sheet that shows one. A column that a flag describes otherwise is no key."""
    described: list[set[int]] = [set() for _ in sheets]
    kinds = [item.rpartition("=")[0] for item in options.kind]
    for selection in filter(None, [*options.categorical, *options.ignore, *kinds]):
        with suppress(InputError):  # it is refused where the flag is applied
            for own, columns in zip(described, select("", selection, sheets), strict=True):
                own.update(columns)
    for sheet, skipped in sorted(zip(sheets, described, strict=True), key=lambda each: -each[0].height):
        if guess := panel_in(sheet, skipped):
            return guess
    return None


def panel_in(sheet: Sheet, skipped: set[int]) -> PanelGuess | None:
    width = len(sheet.columns)
    if not sheet.header or sheet.restore or (not sheet.guess_ids and width > _WIDEST_WITH_OWN_IDS):
        return None
    ends = {*range(width)[:_COLUMNS_AT_EACH_END], *range(width)[-_COLUMNS_AT_EACH_END:]}
    columns = sorted(ends - skipped - set(row_number_columns(sheet)))
    frame = pd.DataFrame({k: pd.Series(sheet.columns[k], dtype=sheet.columns[k].dtype) for k in columns})
    frame.columns = pd.Index([normal(sheet.column_name(k)) for k in columns])
    return find_panel(frame.drop(index=blank_rows(sheet)) if columns else frame)


def read_keys(
    sheets: list[Sheet],
    names: dict[str, str],
    options: ReadOptions,
    is_guess: bool,
    fitted: TimeFormat | None,
) -> list[KeyedSheet]:
    """`names` has, by role, a name, names between commas for files that differ, or a number from 1."""
    places = {role: _places(f"--{role}", name, sheets) for role, name in names.items()}
    if GROUP in places:
        _find_groups_by_their_labels(sheets, places[GROUP])
    na, not_na = (
        spellings_by_sheet("--na", options.na, sheets),
        spellings_by_sheet("--not-na", options.not_na, sheets),
    )
    keyed = []
    for position, sheet in enumerate(sheets):
        columns = {role: k for role, each in places.items() if (k := each[position]) is not None}
        if len(set(columns.values())) < len(columns):
            raise InputError(f"{sheet.label}: --group and --time name the same column")
        if columns:
            _drop_blank_rows(sheet, only_at_the_end=is_guess and own_id_column(sheet) is None)
        cells, times_are_text = pd.DataFrame(index=range(sheet.height)), False
        for role, index in columns.items():
            given, kept = (
                [*each[position].get(None, ()), *each[position].get(index, ())] for each in (na, not_na)
            )
            cells[TEXT if role == TIME else GROUP] = _filled_cells(sheet, index, role, Missing(given, kept))
        if TIME in columns:
            cells[TIME], times_are_text = _times(sheet, columns[TIME], cells[TEXT], options.decimal, fitted)
        keyed.append(KeyedSheet(sheet, columns, cells, times_are_text))
    if len({each.times_are_text for each in keyed if TIME in each.columns}) > 1:
        labels = listing(each.sheet.label for each in keyed if TIME in each.columns)
        raise InputError(f"{labels}: the times are numbers in one file, but not in another")
    return keyed


def read_text_times(cells: pd.Series, fitted: TimeFormat | None) -> Column:
    """A few new dates may not show the order of day and month, which the fitted ones did."""
    if fitted and np.isfinite(times := fitted.read(cells)).all():
        return times
    return TimeFormat.of(cells).read(cells)


def _places(flag: str, given: str, sheets: list[Sheet]) -> list[int | None]:
    headers = [sheet.column_names() for sheet in sheets]
    whole = any(normal(given) in header for header in headers)  # a name may itself hold a comma
    names = [normal(name) for name in ([given] if whole else given.split(","))]
    places = [next((header.index(name) for name in names if name in header), None) for header in headers]
    if set(places) == {None} and given.isdecimal():
        places = [int(given) - 1 if 0 < int(given) <= len(header) else None for header in headers]
    if set(places) == {None}:
        cause = unknown("column", given, [name for header in headers for name in header])
        raise InputError(f"{listing(sheet.label for sheet in sheets)}: {flag}: {cause}")
    for sheet, header in zip(sheets, headers, strict=True):
        if sum(name in names for name in header) > 1:
            raise InputError(f"{sheet.label}: {flag} {given} names several of its columns; it takes one")
    return places


def _find_groups_by_their_labels(sheets: list[Sheet], places: list[int | None]) -> None:
    """In place. A table of the groups may call them otherwise; it is shorter, and they are its IDs."""
    known = [(sheet, k) for sheet, k in zip(sheets, places, strict=True) if k is not None]
    for position, sheet in enumerate(sheets):
        if places[position] is not None or sheet.height >= max(each.height for each, _ in known):
            continue
        column = own_id_column(sheet) if sheet.id_column is None else sheet.id_column
        if column is not None and all(
            sheet.column_names()[column] not in each.column_names() for each, _ in known
        ):
            groups, ids = {cell for each in known for cell in id_cells(*each)}, set(id_cells(sheet, column))
            if len(groups & ids) > max(len(groups), len(ids)) / 2:
                places[position] = column


def _drop_blank_rows(sheet: Sheet, only_at_the_end: bool) -> None:
    rows = blank_rows(sheet)
    if not only_at_the_end or rows == list(range(sheet.height - len(rows), sheet.height)):
        drop_rows(sheet, rows)


def _filled_cells(sheet: Sheet, index: int, role: str, missing: Missing) -> pd.Series:
    cells = id_cells(sheet, index) if role == GROUP else list(map(str.strip, as_text(sheet.columns[index])))
    if blanks := {cell for cell in set(cells) if cell in missing}:
        row = next(row for row, cell in enumerate(cells) if cell in blanks)
        problem = f"{cells[row]!r}, which means missing (--not-na keeps it)" if cells[row] else "blank"
        raise InputError(
            f"{sheet.locate(row, index)}: the {role} is {problem}; correct the row, or leave it out"
        )
    return pd.Series(text_column(cells), dtype=object)


def _times(
    sheet: Sheet, index: int, cells: pd.Series, decimal: str | None, fitted: TimeFormat | None
) -> tuple[Column, bool]:
    places, distinct = pd.factorize(cells)
    times_are_text = 2 * sum(map(is_number, distinct[:100])) <= len(distinct[:100])
    if times_are_text:
        try:
            times = read_text_times(pd.Series(distinct, name=sheet.column_name(index)), fitted)
        except InputError as error:
            raise InputError(f"{sheet.label}: {error}") from None
    else:
        if not all(map(str.isdecimal, distinct)):
            settle_decimal(sheet, list(range(len(sheet.columns))), decimal, None)
        mark = sheet.dialect.decimal if sheet.columns[index].dtype == object else "."
        times = np.array([parse_number(cell, mark) for cell in distinct], dtype=np.float64)
    times = times[places]
    is_wrong = ~np.isfinite(times)
    if not (times_are_text or is_wrong.any()):
        is_wrong = np.isin(times, find_codes(times, []).evident)
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise InputError(
            f"{sheet.locate(row, index)}: {cells[row]!r} cannot be read as a time; write all times as numbers, "
            "or all as dates such as 2024-03-31"
        )
    return times, times_are_text
