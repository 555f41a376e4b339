"""Columns of two sheets that hold the same IDs, and how strong that evidence is."""

import math
import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from tuner.files.cells.labels import has_leading_zeros
from tuner.files.cells.missing import Missing
from tuner.files.cells.numbers import is_number, rough_value
from tuner.files.names import is_made_up, normal, suggests_ids, suggests_samples
from tuner.files.samples.ids import are_dates, counts_rows, id_cells, own_id_column, row_number_columns
from tuner.files.sheet import Sheet, as_text, blank_rows

_ENDS_SEARCHED = 30  # columns; in the middle of a wide table, only a name or text marks a key
_ROWS_SCREENED = 1000
_CODE_DECIMALS = 3  # as in 1.2 or 10.125; a number with more is a measurement
_EXPECTED_REPEATS = (
    4  # if chance would repeat so many values and none is repeated, they were given out as IDs
)
_SPARSE = 0.2  # of the possible values; then most of two columns do not coincide by chance


class Strength(IntEnum):
    NONE = 0
    HINT = 1  # no key, but enough to doubt another way of matching the rows
    ROW_NUMBERS = 2
    NUMBERS = 3  # such as 1 to n, which two files may share by chance
    IDS = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column that may be a sheet's key."""

    sheet: Sheet
    column: int
    is_own: bool = False  # the sheet alone would take it for its IDs
    is_row_numbers: bool = False

    @cached_property
    def name(self) -> str:
        return normal(self.sheet.column_name(self.column))

    @cached_property
    def is_named(self) -> bool:
        return not self.is_row_numbers and (suggests_ids(self.name) or suggests_samples(self.name))

    @cached_property
    def cells(self) -> list[str]:
        return id_cells(self.sheet, self.column)

    @cached_property
    def is_text(self) -> bool:
        some = [cell for cell in self.cells[:50] if cell not in Missing()]
        return 2 * sum(map(is_number, some)) <= len(some) or any(map(has_leading_zeros, some))

    @cached_property
    def rows(self) -> dict[str, int]:
        """By ID. Text that differs only in its spelling is one ID here, so that the join can say so."""
        return {loosely(cell) if self.is_text else cell: row for row, cell in enumerate(self.cells) if cell}

    @cached_property
    def is_distinct(self) -> bool:
        """A blank row or two may pad the file."""
        filled = [cell for cell in self.cells if cell]
        return len(set(filled)) == len(filled) >= 0.9 * len(self.cells) - 1

    @cached_property
    def counts_rows(self) -> bool:
        return counts_rows(self.cells)

    @cached_property
    def density(self) -> float:
        """Of numbers: the share that they take of those that could be written between the least and the greatest."""
        values = [
            value for cell in self.rows if (value := rough_value(cell)) is not None and math.isfinite(value)
        ]
        decimals = min(max(len(re.split("[.,]", cell + ".")[1]) for cell in self.rows), 15)
        return len(values) / ((max(values) - min(values)) * 10**decimals + 1) if values else 1.0

    @cached_property
    def was_given_out(self) -> bool:
        return self.is_named or self.is_own or len(self.rows) * self.density / 2 > _EXPECTED_REPEATS

    @cached_property
    def is_a_ranking(self) -> bool:
        return not self.is_text and self.density == 1 and ("0" in self.rows or "1" in self.rows)


def loosely(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower().lstrip("0") or name


def candidates(sheet: Sheet) -> list[Candidate]:
    if sheet.id_column is not None:
        return [Candidate(sheet, sheet.id_column, is_own=True)]
    if not sheet.guess_ids:
        return []
    own, numbered, width = own_id_column(sheet), row_number_columns(sheet), len(sheet.columns)
    if own is not None and numbered and counts_rows(id_cells(sheet, 0)):
        found = []  # beside real IDs, a plain count says nothing
    else:
        found = [Candidate(sheet, index, is_row_numbers=True) for index in numbered[:1]]
    for index in range(len(numbered), width if width > 1 else 0):
        at_an_end = not _ENDS_SEARCHED <= index < width - _ENDS_SEARCHED
        if index == own or (sheet.may_hold_ids(index) and _may_be_a_key(sheet, index, at_an_end)):
            found.append(Candidate(sheet, index, is_own=index == own))
    return found


def _may_be_a_key(sheet: Sheet, column: int, at_an_end: bool) -> bool:
    named, first = suggests_ids(sheet.column_name(column)), sheet.columns[column][0]
    if not (
        at_an_end or named or (isinstance(first, str) and first[:1].isalpha() and first not in Missing())
    ):
        return False
    cells = [cell.strip() for cell in as_text(sheet.columns[column][:_ROWS_SCREENED]) if cell.strip()]
    if named or not any(map(is_number, cells[:5])):
        return len(set(cells)) > len(cells) / 3
    is_precise = any(re.search(rf"[.,][0-9]{{{_CODE_DECIMALS + 1}}}", cell) for cell in cells[:20])
    return len(set(cells)) == len(cells) > 0 and not is_precise


@dataclass(frozen=True)
class Link:
    first: Candidate
    second: Candidate

    @cached_property
    def pairs(self) -> dict[int, int]:
        """Which row of the second sheet each row of the first is."""
        return {row: self.second.rows[key] for key, row in self.first.rows.items() if key in self.second.rows}

    @cached_property
    def share(self) -> float:
        return len(self.pairs) / max(min(len(self.first.rows), len(self.second.rows)), 1)

    @property
    def keeps_the_order(self) -> bool:
        """But for the odd measurement that happens to recur in another row."""
        return sum(row != other for row, other in self.pairs.items()) <= len(self.pairs) // 20

    @property
    def n_named(self) -> int:
        return self.first.is_named + self.second.is_named

    def contradicts(self, other: "Link") -> bool:
        both = self.pairs.keys() & other.pairs.keys()
        return sum(self.pairs[row] != other.pairs[row] for row in both) > len(both) / 10

    @cached_property
    def strength(self) -> Strength:
        first, second = self.first, self.second
        if not self.pairs:
            return Strength.NONE
        if first.is_row_numbers or second.is_row_numbers:
            return Strength.ROW_NUMBERS if self._row_numbers_name_samples() else Strength.NONE
        same_name = first.name.lower() == second.name.lower() and not is_made_up(first.name)
        are_ids = all(each.is_own or each.is_named for each in (first, second))
        distinct = first.is_distinct and second.is_distinct
        if first.is_text or second.is_text:
            return self._strength_of_text(same_name, are_ids, distinct)
        if are_ids or (distinct and same_name and first.column == second.column == 0 and self._are_whole()):
            return Strength.NUMBERS if first.counts_rows and second.counts_rows else Strength.IDS
        return self._strength_of_numbers(same_name) if distinct else Strength.NONE

    def _row_numbers_name_samples(self) -> bool:
        """Only once they have been filtered or sorted, or where the other sheet's IDs are among them."""
        numbers, other = sorted((self.first, self.second), key=lambda each: not each.is_row_numbers)
        if other.is_row_numbers:
            return not (numbers.counts_rows and other.counts_rows)
        among_them = len(self.pairs) == len(other.rows)
        return (other.is_own or other.is_named) and (among_them or not numbers.counts_rows)

    def _strength_of_text(self, same_name: bool, are_ids: bool, distinct: bool) -> Strength:
        dates = are_dates(self.first.cells)
        if are_ids:
            return Strength.IDS if distinct and not dates else Strength.NUMBERS
        if len(self.pairs) < 2 or not (self.share >= 0.5 or (same_name and distinct)):
            return Strength.NONE
        if not distinct:
            return (
                Strength.HINT
                if same_name or self.first.is_distinct or self.second.is_distinct
                else Strength.NONE
            )
        if self.keeps_the_order and not set(self.first.cells) & set(self.second.cells):
            return Strength.HINT  # two spellings of the same thing, in rows that agree anyway
        return Strength.IDS if not dates else Strength.NUMBERS if self.share == 1 else Strength.HINT

    def _are_whole(self) -> bool:
        return all(key.isdecimal() for each in (self.first, self.second) for key in each.rows)

    def _strength_of_numbers(self, same_name: bool) -> Strength:
        """No names settle that they are IDs, so they must coincide beyond chance."""
        both, n_shared = (self.first, self.second), len(self.pairs)
        is_sparse = max(each.density for each in both) < _SPARSE
        were_given_out = all(each.was_given_out for each in both)
        if not (
            (self.share >= 0.5 and (were_given_out or (is_sparse and n_shared > 3)))
            or (self.share >= 0.8 and n_shared > (2 if same_name or self.n_named else 7))
        ):
            return Strength.NONE
        if not same_name and not self.n_named:
            may_go_by_position = self.first.sheet.height == self.second.sheet.height
            if any(each.is_a_ranking for each in both) or (may_go_by_position and self.share < 1):
                return Strength.HINT  # such as the start and the end of a reign
        if any(len(each.rows) < len(each.cells) - len(blank_rows(each.sheet)) for each in both):
            return Strength.HINT
        if self.first.cells == self.second.cells and not (were_given_out or self.n_named):
            return Strength.HINT  # one measurement in both files, which stays a feature
        return Strength.NUMBERS
