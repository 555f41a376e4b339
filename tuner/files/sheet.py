"""A table as its file spells it, and the limits on its size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tuner.errors import InputError

MAX_CELLS = 500_000_000
MAX_COLUMNS = 1_000_000
MAX_TEXT_BYTES = 4 * 2**30

Column = NDArray[Any]  # strings as objects, or floats with NaN where the format stores numbers


@dataclass
class Dialect:
    separator: str = ","
    decimal: str = "."
    line_end: str = "\n"
    encoding: str = "utf-8"


@dataclass
class Sheet:
    path: Path
    name: str  # of its view and of its completed file
    columns: list[Column]
    header: list[str] | None = None
    part: str | None = None  # the worksheet or array, in a file that holds several
    lines: Sequence[int] | None = None  # each row's line in the file
    dialect: Dialect = field(default_factory=Dialect)
    guess_decimal: bool = False
    id_column: int | None = None
    guess_ids: bool = True
    short_header: bool = False  # R leaves out the name of the ID column
    transposed: bool = False
    declared: dict[int, Literal["numeric", "categorical", "text"]] = field(default_factory=dict)
    views: dict[str, list[int]] = field(default_factory=dict)  # empty when the sheet is one view
    notices: list[str] = field(default_factory=list)
    # Writes the completed sheets of one input in its own format, beside their CSV files.
    write_native: Callable[[list["Sheet"], Path], None] | None = None
    native_name: str = ""
    image_shape: tuple[int, ...] | None = None

    @property
    def label(self) -> str:
        return f"{self.path} [{self.part}]" if self.part else str(self.path)

    @property
    def height(self) -> int:
        return len(self.columns[0])

    def column_name(self, index: int) -> str:
        return (self.header[index].strip() if self.header else "") or f"column {index + 1}"

    def locate(self, row: int, column: int) -> str:
        place = f"line {self.lines[row]}" if self.lines is not None else f"row {row + 1}"
        named = self.header and self.header[column].strip()
        return f"{self.label}, {place}, " + (f"column {named!r}" if named else self.column_name(column))


def check_size(label: object, height: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{label}: {width:,} columns are past the limit of {MAX_COLUMNS:,}")
    if height * width > MAX_CELLS:
        raise InputError(f"{label}: {height:,} × {width:,} cells are past the limit of {MAX_CELLS:,}")


def text_column(cells: Sequence[str]) -> Column:
    column = np.empty(len(cells), dtype=object)
    column[:] = cells
    return column


def as_text(column: Column) -> Column:
    """Numbers in their shortest exact spelling, and NaN as a blank."""
    if column.dtype == object:
        return column
    return text_column(
        ["" if value != value else repr(value).removesuffix(".0") for value in column.tolist()]
    )
