"""Cells as CSV text, many rows at a time: one cell at a time would take longer than the fit."""

import codecs
import re
from collections.abc import Sequence
from itertools import groupby
from typing import BinaryIO

import numpy as np
import orjson

from tuner.files.cells.spreadsheet import escape, may_hold_formulas
from tuner.files.sheet import Column, Dialect, as_text, is_text
from tuner.runtime.progress import tracked

_CELLS_AT_ONCE, _FEWEST_ROWS = 200_000, 20
_PLAIN_SEPARATORS = ",;\t| "  # no number holds one, but for a decimal comma


class CsvWriter:
    def __init__(self, file: BinaryIO, dialect: Dialect) -> None:
        self._file, self._dialect = file, dialect
        self._encoder = codecs.getincrementalencoder(dialect.encoding)("backslashreplace")
        self._needs_quotes = re.compile(f'["\\r\\n{re.escape(dialect.separator)}]').search
        self._numbers_are_plain = (
            dialect.separator in _PLAIN_SEPARATORS and dialect.separator != dialect.decimal
        )

    def write_text(self, text: str) -> None:
        self._file.write(self._encoder.encode(text))

    def write_cells(self, cells: list[str]) -> None:
        self._write_lines([self._dialect.separator.join(self._safe(cells))], len(cells))

    def write_columns(self, columns: Sequence[Column], title: str = "writing") -> None:
        runs = [list(run) for _, run in groupby(columns, key=is_text)]
        step = max(_CELLS_AT_ONCE // len(columns), _FEWEST_ROWS)
        for start in tracked(range(0, len(columns[0]), step), title):
            pieces = [
                piece for run in runs for piece in self._pieces([each[start : start + step] for each in run])
            ]
            self._write_lines(
                list(map(self._dialect.separator.join, zip(*pieces, strict=True))), len(columns)
            )

    def _pieces(self, columns: list[Column]) -> list[list[str]]:
        """Lists with a text for each row. Neighbouring columns of numbers make one list."""
        if is_text(columns[0]):
            cells, height = (
                self._safe([cell for column in columns for cell in column.tolist()]),
                len(columns[0]),
            )
            return [cells[start : start + height] for start in range(0, len(cells), height)]
        numbers, separator, decimal = (
            np.array(columns, np.float64),
            self._dialect.separator,
            self._dialect.decimal,
        )
        if not self._numbers_are_plain or np.isinf(numbers).any():
            return [self._quoted([cell.replace(".", decimal) for cell in as_text(each)]) for each in columns]
        # JSON has the shortest exact spelling of each number, and null for NaN.
        text = orjson.dumps(np.ascontiguousarray(numbers.T), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        # Looking at the numbers is far quicker than searching their text.
        if (numbers == np.rint(numbers)).any():
            text = text.replace(".0,", ",").replace(".0]", "]")
        if np.isnan(numbers).any():
            text = text.replace("null", "")
        return [[row[2:].replace(",", separator).replace(".", decimal) for row in text.split("]")[:-2]]]

    def _safe(self, cells: list[str]) -> list[str]:
        if may_hold_formulas(cells):
            escaped = {cell: escape(cell) for cell in set(cells)}
            cells = [escaped[cell] for cell in cells]
        return self._quoted(cells)

    def _quoted(self, cells: list[str]) -> list[str]:
        if not self._needs_quotes("".join(cells)):
            return cells
        return ['"' + cell.replace('"', '""') + '"' if self._needs_quotes(cell) else cell for cell in cells]

    def _write_lines(self, lines: list[str], width: int) -> None:
        if width == 1:  # an empty line would be no row
            lines = [line or '""' for line in lines]
        self.write_text(self._dialect.line_end.join([*lines, ""]))
