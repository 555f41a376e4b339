"""A table as its file spells it, and the limits on its size."""

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tuner.errors import InputError
from tuner.files.cells.style import NumberStyle
from tuner.files.names import normal

MAX_CELLS = 500_000_000
MAX_COLUMNS = 1_000_000
MAX_TEXT_BYTES = 4 * 2**30

CELLS_WORTH_PACKING = 1_000_000

# Strings as objects, or floats with NaN where the format stores numbers. Once read, a large sheet's may be `packed`.
Column = NDArray[Any]


@dataclass
class Dialect:
    separator: str = ","
    decimal: str = "."
    line_end: str = "\n"
    encoding: str = "utf-8"


@dataclass
class Margin:
    """A line that holds no sample, such as a title, a row of units or a total. It is written back in its place."""

    line: int
    cells: list[str]
    text: str | None = None  # as a text file had it, with its quotes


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
    header_line: int = 0
    margins: list[Margin] = field(default_factory=list)
    # Of a sheet whose file has another shape: turns the completed sheet back into that.
    restore: Callable[["Sheet"], "Sheet"] | None = None
    transposed: bool = False
    annotations: list[str] = field(
        default_factory=list
    )  # the columns of a transposed file that are no samples
    long_columns: str | None = None  # of a long table, as --long names them
    # By column: how its numbers are dressed, and the codes for missing whose cells are neither used nor filled.
    styles: dict[int, NumberStyle] = field(default_factory=dict)
    codes: dict[int, list[float]] = field(default_factory=dict)
    left_as_written: dict[int, Column] = field(default_factory=dict)
    declared: dict[int, Literal["numeric", "categorical", "text"]] = field(default_factory=dict)
    kinds: dict[int, str] = field(default_factory=dict)  # as --kind gives them
    keys: dict[int, str] = field(default_factory=dict)  # the columns of the "group" and the "time"
    views: dict[str, list[int]] = field(default_factory=dict)  # empty when the sheet is one view
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # these go into the summary and the report too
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

    @property
    def is_large(self) -> bool:
        return self.height * len(self.columns) >= CELLS_WORTH_PACKING

    @property
    def names(self) -> set[str]:
        """What a flag may call it."""
        return {self.name, self.path.name, str(self.path), self.part or self.name}

    def reshaped(
        self,
        columns: list[Column],
        header: list[str] | None,
        restore: Callable[["Sheet"], "Sheet"],
        **changes: Any,
    ) -> "Sheet":
        """The same cells with a sample a row. If there is a header, the first column holds their IDs."""
        own: dict[str, Any] = {"lines": None, "declared": {}, "views": {}, "guess_ids": False, **changes}
        return replace(
            self, columns=columns, header=header, id_column=0 if header else None, restore=restore, **own
        )

    def may_hold_ids(self, index: int) -> bool:
        return self.declared.get(index) != "numeric" and index not in self.keys

    def rows_above(self, line: int) -> int:
        """Samples that were added count as above whatever followed the file's last row."""
        lines = self.lines or []
        return self.height if lines and line > lines[-1] else bisect(lines, line)

    def column_names(self) -> list[str]:
        return [normal(self.column_name(index)) for index in range(len(self.columns))]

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


def blank_rows(sheet: Sheet) -> list[int]:
    """Rows with no text at all. Formats that store numbers have none."""
    rows = list(range(sheet.height))
    for column in sheet.columns:
        rows = [row for row in rows if column.dtype == object and not column[row].strip()]
    return rows


def drop_rows(sheet: Sheet, rows: list[int]) -> None:
    if rows:
        sheet.columns = [np.delete(column, rows) for column in sheet.columns]
        sheet.lines = None if sheet.lines is None else np.delete(np.array(sheet.lines), rows).tolist()


def text_column(cells: Sequence[str]) -> Column:
    column = np.empty(len(cells), dtype=object)
    column[:] = cells
    return column


def packed(column: Column) -> Column:
    """Text in a quarter of the memory, to wait for the writer."""
    return column.astype(np.dtypes.StringDType())


def is_text(column: Column) -> bool:
    return column.dtype.kind in "OT"


def as_text(column: Column) -> Column:
    """Numbers in their shortest exact spelling, and NaN as a blank."""
    if is_text(column):
        return column.astype(object, copy=False)
    return text_column(
        ["" if value != value else repr(value).removesuffix(".0") for value in column.tolist()]
    )
