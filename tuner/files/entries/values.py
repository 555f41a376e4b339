"""The values of entries, read block by block with one decimal mark and one unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.files.cells.codes import find_codes
from tuner.files.cells.decimals import settle_decimal
from tuner.files.cells.missing import Missing
from tuner.files.cells.numbers import is_number, parse_amount, parse_bare_numbers, parse_number
from tuner.files.cells.units import undress
from tuner.files.cells.values import COMMON_HOLES
from tuner.files.sheet import Column, Sheet

_TRUTH = {"true": 1.0, "false": 0.0}


def could_be_value(text: str) -> bool:
    return is_number(text) or text in Missing() or text.strip().lower() in _TRUTH


class EntryValueReader:
    """Gathers one column over the blocks. A missing value is NaN."""

    def __init__(self, head: Sheet, column: int, missing: Missing, decimal: str | None) -> None:
        """`decimal` is the mark that the user gave."""
        settle_decimal(head, [], decimal, None)
        self._head, self._column, self._missing = head, column, missing
        self._is_settled = bool(decimal) or not head.guess_decimal
        self._holes = [text for text in [*COMMON_HOLES, *missing.given] if text in missing]
        self._units: dict[str, None] = {}
        self._parts: list[Column] = [np.empty(0)]

    def add(self, block: Sheet) -> None:
        cells = block.columns[self._column]
        values = self._parse(block, cells) if cells.dtype == object else cells.astype(np.float64)
        values[np.isin(values, self._missing.numbers)] = np.nan
        if (infinite := np.isinf(values)).any():
            raise InputError(
                f"{block.locate(int(infinite.argmax()), self._column)}: infinite value; "
                "correct it, or pass --na with its spelling to skip it"
            )
        self._parts.append(values)

    def finish(self) -> Column:
        values = np.concatenate(self._parts)
        self._parts.clear()
        codes = find_codes(values, self._missing.kept_numbers)
        values[np.isin(values, codes.evident)] = np.nan
        self._head.warnings += [
            f"{code:.0f} looks like a code for missing, so those entries are skipped; "
            f"pass --na {code:.0f} if it is one, or --not-na {code:.0f} to use them"
            for code in codes.evident
        ] + [
            f"{code:.0f} is used as a value; if it means missing, pass --na {code:.0f}"
            for code in codes.doubtful
        ]
        if units := [unit for unit in self._units if unit]:
            self._head.notices.append(f"the values are in {units[0]}, and are predicted as plain numbers")
        return values

    def _parse(self, block: Sheet, cells: Column) -> Column:
        places, distinct = pd.factorize(cells)
        if not self._is_settled:
            self._settle_decimal(block, places, [text.strip() for text in distinct])
        values, is_given = np.full(len(distinct), np.nan), ~pd.Index(distinct, dtype=object).isin(self._holes)
        bare = parse_bare_numbers(distinct[is_given].tolist(), self._head.dialect.decimal)
        if bare is not None and not any(self._units):
            values[is_given] = bare
            self._units |= dict.fromkeys([""] * bool(bare.any()))
            return values[places]
        for index in np.flatnonzero(is_given):
            try:
                values[index] = self._value(distinct[index].strip())
            except InputError as error:
                raise InputError(
                    f"{block.locate(int(np.argmax(places == index)), self._column)}: {error}"
                ) from None
        return values[places]

    def _settle_decimal(self, block: Sheet, places: Column, texts: list[str]) -> None:
        """The first block with a mark in a number decides."""
        marked = [k for k, text in enumerate(texts) if ("." in text or "," in text) and is_number(text)]
        marked = [k for k in marked if texts[k] not in self._missing]
        if marked:
            rows = np.unique(places, return_index=True)[1][marked]
            lines = None if block.lines is None else [block.lines[row] for row in rows]
            shown = replace(block, columns=[column[rows] for column in block.columns], lines=lines)
            shown.dialect.decimal = "."  # the head has the same dialect
            settle_decimal(shown, [self._column], None, None)
            self._is_settled = True

    def _value(self, text: str) -> float:
        decimal = self._head.dialect.decimal
        if text in self._missing or self._missing.among_numbers(text):
            return np.nan
        if (value := _TRUTH.get(text.lower(), parse_amount(text, decimal))) is None:
            if parse_number(text, "," if decimal == "." else ".") is not None:
                raise InputError(
                    f"{text!r} is not a number with the decimal mark {decimal!r}; "
                    "use one mark throughout, or pass --decimal"
                )
            raise InputError(f"text {text[:40]!r} among the values; correct it, or pass --na to skip it")
        if value:  # zero is the same in any unit
            dressed = undress(text) if parse_number(text, decimal) is None else None
            self._units[dressed.unit if dressed else ""] = None
        if len(self._units) > 1:
            units = listing(unit or "plain numbers" for unit in self._units)
            raise InputError(f"{text!r} mixes units ({units}); convert the values to one")
        return value
