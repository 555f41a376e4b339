"""A table that is read block by block, and the columns that a user picks from it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tuner.errors import InputError, listing, unknown
from tuner.files.names import normal
from tuner.files.sheet import Sheet


class NoSuchColumn(InputError):
    """The table lacks a column that was asked for."""


@dataclass(frozen=True)
class BlockTable:
    head: Sheet  # its names, dialect and notices, with no rows
    picked: list[int]  # the columns that were asked for
    most_rows: int
    blocks: Callable[[Sequence[int]], Iterator[Sheet]]  # each has just these columns

    @property
    def picked_names(self) -> list[str]:
        """What finds the same columns in a like file: their names, or their numbers if they have none."""
        header = self.head.header
        return [(normal(header[index]) if header else "") or str(index + 1) for index in self.picked]

    def names_of(self, columns: Sequence[int]) -> list[str]:
        return [self.head.column_name(index) for index in columns]


def find_names(names: Sequence[str], header: Sequence[str]) -> list[int] | None:
    """Case counts only where it tells columns apart."""
    cells = [normal(cell) for cell in header]
    folded = [cell.lstrip("# ").casefold() for cell in cells]
    places = []
    for name in map(normal, names):
        if name in cells:
            places.append(cells.index(name))
        elif folded.count(name.casefold()) == 1:
            places.append(folded.index(name.casefold()))
        else:
            return None
    return places


def pick(head: Sheet, names: Sequence[str]) -> list[int]:
    """The column of each name, or of each number from 1."""
    header, picked = [normal(cell) for cell in head.header or []], []
    by_number = are_numbers(names) and find_names(names, header) is None
    for name in names:
        if not by_number and (found := find_names([name], header)):
            if header.count(header[found[0]]) > 1:
                raise InputError(f"{head.label}: several columns are named {name!r}; give the number of one")
            picked += found
        elif name.isdecimal() and 1 <= int(name) <= len(head.columns):
            picked.append(int(name) - 1)
        elif name.isdecimal():
            raise NoSuchColumn(
                f"{head.label}: has no column {name}; it has {len(head.columns)}, counted from 1"
            )
        elif header:
            raise NoSuchColumn(
                f"{head.label}: {unknown('column', name, header)}; --entries names the columns"
            )
        else:
            raise NoSuchColumn(
                f"{head.label}: no header names a column {name!r}; --entries also takes numbers, from 1"
            )
    if len(set(picked)) < len(picked):
        raise InputError(f"{head.label}: {listing(names)} name one column twice")
    return picked


def are_numbers(names: Sequence[str]) -> bool:
    return all(name.isdecimal() for name in names)


def choose_sheet(path: Path, sheets: list[Sheet], names: Sequence[str]) -> Sheet:
    """A file's only table, or the only one that has these columns."""
    fitting = [sheet for sheet in sheets if find_names(names, sheet.header or [])] or sheets
    if not fitting:
        raise InputError(f"{path}: has no worksheet that --sheet names")
    if len(fitting) > 1:
        raise InputError(
            f"{path}: holds several tables ({listing(sheet.part for sheet in fitting)}); "
            "choose one with --sheet, or save it as a file of its own"
        )
    return fitting[0]
