"""What one column shows of being a group or a time, apart from the others."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tuner.views.times import AmbiguousDates, TimeFormat

ROWS_JUDGED = 5000
_YEARS = (1500, 2200)
_BLANKS = frozenset(["", "na", "n/a", "nan", "null", "none", "?", ".", "#n/a"])
_TIME_WORD = re.compile(
    "(time|t|date|datetime|timestamp|year|yr|quarter|month|mon|week|wk|day|hour|minute|second"
    "|visit|wave|period|occasion|session|timepoint|cycle)s?"
)
_ID_WORD = re.compile("id|subject|subj|patient|participant|person|individual|pid")
_UNIT_WORD = re.compile(
    f"{_ID_WORD.pattern}|school|classroom|family|household|litter|cluster|clinic|hospital|centre|center"
    "|site|station|sensor|firm|village|herd|animal|child|mother"
)


class Candidate:
    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.name = str(cells.name)
        self.words = re.findall("[a-z]+", re.sub("([a-z])([A-Z])", r"\1 \2", self.name).lower())

    def at(self, rows: NDArray[np.intp] | slice) -> "Candidate":
        return self if len(self.cells) <= ROWS_JUDGED else Candidate(self.cells.iloc[rows])

    @cached_property
    def head(self) -> "Candidate":
        return self.at(slice(ROWS_JUDGED))

    @cached_property
    def _factors(self) -> tuple[NDArray[np.intp], pd.Series]:
        codes, distinct = pd.factorize(self.cells)
        labels = pd.Series(np.asarray(distinct) if isinstance(distinct, pd.CategoricalIndex) else distinct)
        if labels.dtype.kind == "O":
            is_blank = np.array([str(label).strip().lower() in _BLANKS for label in labels] + [True])
            codes = np.where(is_blank[codes], -1, np.cumsum(~is_blank)[codes] - 1)
            labels = labels[~is_blank[:-1]]
        return codes, labels

    @property
    def codes(self) -> NDArray[np.intp]:
        """-1 for a blank."""
        return self._factors[0]

    @property
    def count(self) -> int:
        return len(self._factors[1])

    @cached_property
    def is_complete(self) -> bool:
        return (self.head is self or self.head.is_complete) and bool(self.codes.min() >= 0)

    @cached_property
    def numbers(self) -> NDArray[np.float64] | None:
        labels = self._factors[1]
        if labels.dtype.kind == "O":
            labels = pd.to_numeric(labels.astype(str).str.replace(",", "."), errors="coerce")
        if labels.dtype.kind not in "iuf" or labels.isna().any():
            return None
        return np.append(labels.to_numpy(np.float64), np.nan)[self.codes]

    @cached_property
    def form(self) -> TimeFormat:
        labels = self._factors[1]
        if self.head is not self and self.head.numbers is not None and not self.head.form.are_dates:
            return TimeFormat()
        if self.numbers is not None:
            return TimeFormat.of(pd.Series(self.numbers))
        try:
            has_digits = all(re.search("[0-9]", str(label)) for label in labels[:20])
            return TimeFormat.of(labels) if has_digits else TimeFormat()
        except AmbiguousDates:
            return TimeFormat()

    @cached_property
    def times(self) -> NDArray[np.float64] | None:
        """If every cell is a number, or every cell a date."""
        if not self.is_complete:
            return None
        times, labels = self.numbers, self._factors[1]
        if self.form.notation != "numbers" and (self.form.are_dates or self.is_named_as_time):
            times = self.form.read(labels)[self.codes]
        return times if times is not None and np.isfinite(times).all() else None

    @cached_property
    def is_calendar(self) -> bool:
        """Dates, or years: numbers in their range, at mostly even steps."""
        if self.times is None or self.form.notation != "numbers":
            return self.times is not None and self.form.are_dates
        in_range = _YEARS[0] <= self.times.min() and self.times.max() <= _YEARS[1]
        return bool(in_range and (self.is_named_as_time or has_even_steps(self.times)))

    @property
    def is_named_as_time(self) -> bool:
        return any(map(_TIME_WORD.fullmatch, self.words))

    @cached_property
    def is_named_as_id(self) -> bool:
        last = self.words[-1] if self.words else ""
        return bool(_ID_WORD.fullmatch(last) or (last.endswith("id") and _UNIT_WORD.fullmatch(last[:-2])))

    @property
    def is_named_as_unit(self) -> bool:
        name = re.sub(" (no|nr|num|number|code|name)$", "", " ".join(self.words))
        return self.is_named_as_id or bool(_UNIT_WORD.fullmatch(name))

    @cached_property
    def is_in_runs(self) -> bool:
        return bool(np.count_nonzero(np.diff(self.codes)) < 1.1 * self.count)

    @property
    def may_be_group(self) -> bool:
        """Labels or whole numbers, most of which repeat."""
        numbers = self.head.numbers
        if numbers is not None and not (np.isfinite(numbers).all() and (numbers == numbers.round()).all()):
            return False
        if not self.is_complete or self.count < 2 or np.mean(np.bincount(self.codes)[self.codes] > 1) < 0.6:
            return False
        return self.is_named_as_id or not (self.head.is_calendar or self.is_named_as_time)


def has_even_steps(times: NDArray[np.float64]) -> bool:
    """Mostly, and to within the lengths of months."""
    steps = np.diff(np.unique(times))
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.11) >= 0.75)
