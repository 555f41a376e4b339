"""From cells as written to values: numbers, labels and missing cells."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.files.cells.codes import find_codes
from tuner.files.cells.labels import are_like_na, as_labels, has_leading_zeros, spelled_twice
from tuner.files.cells.limits import LimitCells
from tuner.files.cells.missing import Missing
from tuner.files.cells.numbers import parse_amount, parse_bare_numbers, parse_number
from tuner.files.cells.style import NumberStyle
from tuner.files.cells.units import undress
from tuner.files.sheet import Column, Sheet, as_text

_OTHER_MARK = {".": ",", ",": "."}
COMMON_HOLES = ("", "NA", "NaN", "nan")


class ValueReader:
    """Reads one sheet's columns. What it guesses on the way is told once, with all the columns that it concerns."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._notices: dict[str, list[str]] = {}
        self._warnings: dict[str, list[str]] = {}

    def read(self, index: int, missing: Missing, codes: Sequence[float] = ()) -> Any:
        """Floats with NaN, labels as objects with None, or a Categorical where the column is declared one.

        Numbers with limits among them are objects too: floats, and texts such as "<0.05".
        `codes` are numbers that are already known to stand for missing cells.
        """
        column, declared = self._sheet.columns[index], self._sheet.declared.get(index)
        if column.dtype != object and declared != "categorical":
            return self._numbers(index, column, missing, codes)
        if declared != "categorical" and (bare := self._bare_numbers(column, missing)) is not None:
            return self._numbers(index, bare, missing, codes)
        places, distinct = pd.factorize(as_text(column))
        texts = [None if text in missing else text.strip() for text in distinct]
        limits = LimitCells.find(texts, self._sheet.dialect.decimal, is_numeric=declared == "numeric")
        numbers = limits.numbers if limits else texts
        values = None if declared == "categorical" else self._parse(index, numbers, places, missing)
        unread = [text is None for text in texts] if values is None else np.isnan(values)
        for text in distinct[unread]:
            if missing.is_unusual(text):
                self._note(index, f"{text.strip()!r} is read as missing in {{}}")
            elif text.strip().lower() in missing.given:
                self._note(index, f"--na {text.strip()} makes holes in {{}}")
        if values is not None and limits:
            return self._censored(index, limits, values, places, missing, codes)
        if values is not None:
            return self._numbers(index, values[places], missing, codes)
        labels = as_labels(texts, places)
        self._check_labels(index, set(distinct), set(labels) - {None}, missing)
        return pd.Categorical(labels, sorted(set(labels) - {None})) if declared == "categorical" else labels

    def tell(self) -> None:
        for found, told in [(self._notices, self._sheet.notices), (self._warnings, self._sheet.warnings)]:
            for message, names in found.items():
                before, _, after = message.rpartition("{}")
                told.append(f"{before}column{'s' * (len(names) > 1)} {listing(map(repr, names))}{after}")

    def _note(self, index: int, message: str, warning: bool = False) -> None:
        """The message's last {} stands for the columns."""
        names = (self._warnings if warning else self._notices).setdefault(message, [])
        if names[-1:] != [name := self._sheet.column_name(index)]:
            names.append(name)

    def _bare_numbers(self, column: Column, missing: Missing) -> Column | None:
        """The usual column, which leaves nothing to guess or to tell, at a tenth of the cost."""
        if missing.given and not missing.given.isdisjoint(map(str.lower, column)):
            return None
        holes = {text for text in COMMON_HOLES if text in missing}
        is_given = ~np.fromiter(map(holes.__contains__, column), bool, len(column))
        numbers = parse_bare_numbers(column[is_given].tolist(), self._sheet.dialect.decimal)
        if numbers is None:
            return None
        values = np.full(len(column), np.nan)
        values[is_given] = numbers
        return values

    def _parse(self, index: int, texts: list[str | None], places: Column, missing: Missing) -> Column | None:
        """The number of each distinct cell, or None if the column holds labels."""
        sheet, decimal = self._sheet, self._sheet.dialect.decimal
        declared = sheet.declared.get(index)
        present = [text for text in texts if text is not None]
        if not declared and any(map(has_leading_zeros, present)) and all(map(str.isalnum, present)):
            self._note(index, "codes with leading zeros are read as labels in {}")
            return None
        values = np.array([text and parse_amount(text, decimal) for text in texts], dtype=np.float64)
        is_numeric = ~np.isnan(values)
        is_word = np.array([text is not None for text in texts]) & ~is_numeric
        if is_word.any() and (declared or is_numeric.any()):
            is_word &= np.array([not missing.among_numbers(text or "") for text in texts])
        if not is_word.any():
            self._learn_style(
                index, [text for text, ok in zip(texts, is_numeric, strict=True) if text and ok]
            )
            return values

        row = int(np.argmax(is_word[places]))
        word = sheet.columns[index][row].strip()
        if parse_amount(word, _OTHER_MARK[decimal]) is not None:
            fix = (
                "use one mark throughout, or pass --decimal"
                if sheet.guess_decimal
                else "store it as a number"
            )
            raise InputError(
                f"{sheet.locate(row, index)}: {word!r} is not a number with the decimal mark {decimal!r}; {fix}"
            )
        if declared or is_numeric.sum() > is_word.sum() or is_numeric[places].sum() >= is_word[places].sum():
            raise InputError(
                f"{sheet.locate(row, index)}: text {word[:40]!r} in a numeric column; pass --na if it marks a "
                "missing cell, --categorical if the column holds labels, or --header-line if the table starts lower"
            )
        return None

    def _learn_style(self, index: int, numbers: list[str]) -> None:
        sheet, decimal = self._sheet, self._sheet.dialect.decimal
        if all(
            text[0] != "(" and text[-1].isdigit() and text[:2].lstrip("+-.")[:1].isdigit() for text in numbers
        ):
            return  # the usual case, found quickly
        if not (dressed := [each for text in numbers if (each := undress(text))]):
            return
        plain = [text for text in numbers if not undress(text)]
        units = {each.unit for each in dressed} - {""}
        if any(each.is_share for each in dressed) and any(parse_number(text, decimal) for text in plain):
            units.add("plain numbers")  # 0.4 beside 40% may be either 0.4% or 40%
        if len(units) > 1:
            raise InputError(
                f"{sheet.label}, column {sheet.column_name(index)!r}: mixes {' and '.join(sorted(units))}; "
                "convert it to one unit, or pass --ignore"
            )
        style = sheet.styles[index] = NumberStyle.of(dressed, plain, decimal)
        dress = f"in {style.unit}" if style.unit else "with negatives in brackets"
        self._note(index, f"numbers {dress} are read, and written back so, in {{}}")

    def _numbers(self, index: int, values: Column, missing: Missing, known_codes: Sequence[float]) -> Column:
        if missing.numbers and (coded := np.isin(values, missing.numbers)).any():
            for number in np.unique(values[coded]):
                self._note(index, f"--na {number:.15g} makes holes in {{}}")
            values = np.where(coded, np.nan, values)
        if np.isinf(values).any():
            place = self._sheet.locate(int(np.argmax(np.isinf(values))), index)
            raise InputError(
                f"{place}: infinite value; correct it, or pass --na with its spelling to treat it as missing"
            )
        if self._sheet.image_shape:
            return values
        codes = find_codes(values, missing.kept_numbers)
        known = [code for code in known_codes if code not in missing.kept_numbers and code in values]
        for code in codes.doubtful:
            self._note(
                index,
                f"{code:.0f} is used as a number in {{}}; if it means missing, pass --na {code:.0f}",
                True,
            )
        if not (evident := sorted({*codes.evident, *known})):
            return values
        for code in evident:
            message = (
                f"{code:.0f} looks like a code for missing in {{}}, so those cells are neither used nor filled; "
                f"pass --na {code:.0f} to fill them, or --not-na {code:.0f} to use them"
            )
            self._note(index, message, warning=True)
        self._sheet.codes[index] = evident
        self._sheet.left_as_written[index] = np.isin(values, evident)
        return np.where(self._sheet.left_as_written[index], np.nan, values)

    def _censored(
        self,
        index: int,
        limits: LimitCells,
        values: Column,
        places: Column,
        missing: Missing,
        codes: Sequence[float],
    ) -> Column:
        self._note(
            index, "cells such as <x or >x are limits, which inform the fit and stay as written, in {}"
        )
        if limits.unstated:
            self._note(index, f"{limits.unstated!r} is read as below the least number of its column, in {{}}")
        is_limit = (limits.signs != "")[places]
        cells = self._numbers(index, np.where(is_limit, np.nan, values[places]), missing, codes).astype(
            object
        )
        cells[is_limit] = [f"{limits.signs[place]}{float(values[place])!r}" for place in places[is_limit]]
        return cells

    def _check_labels(self, index: int, cells: set[str], labels: set[str], missing: Missing) -> None:
        if twins := spelled_twice(labels):
            self._note(index, f"{{}} spells {_plain(twins)} in several ways, which count as different labels")
        elif twins := spelled_twice({cell for cell in cells if cell not in missing}):
            self._note(index, f"{{}} spells {_plain(twins)} in several ways, which count as one label")
        for label in sorted(filter(missing.is_doubtful, labels - {"ND"} if are_like_na(labels) else labels)):
            self._note(
                index, f"{label!r} is used as a label in {{}}; if it means missing, pass --na {label!r}", True
            )
        if "NA" in cells and "NA" in missing and "na" not in missing.given and are_like_na(labels):
            self._doubt_na(index)

    def _doubt_na(self, index: int) -> None:
        if self._na_marks_holes:
            self._note(
                index, "NA is read as missing in {}; if it is one of the labels, pass --not-na NA", True
            )
            return
        message = (
            "NA may be one of the labels in {}, so those cells are neither used nor filled; "
            "pass --na NA to fill them, or --not-na NA to use them"
        )
        self._note(index, message, warning=True)
        self._sheet.left_as_written[index] = as_text(self._sheet.columns[index]) == "NA"

    @cached_property
    def _na_marks_holes(self) -> bool:
        """As it does if several columns have it, or if R wrote the file."""
        sheet = self._sheet
        from_r = sheet.header is not None and not sheet.header[0]
        return from_r or sum(column.dtype == object and "NA" in column for column in sheet.columns) > 1


def _plain(labels: list[str]) -> str:
    return listing(labels).replace("{}", "{ }")
