"""Finds the columns that say how a table's rows are related: a group, a time, or both.

The values must show the structure. Where they leave two readings, such as visits or doses, a name decides.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tuner.views.times import AmbiguousDates, TimeFormat

_FIRST_COLUMNS, _LAST_COLUMNS = 25, 10  # keys stand at the ends of a wide table
_ROWS_JUDGED = 5000
_LEAST_ROWS = 8
_LEAST_CLUSTERS = 8  # fewer, with no time, are the levels of a category
_MOST_REPEATS = 0.05  # of the rows may repeat a group and time
_YEARS = (1500, 2200)
_BLANKS = frozenset(["", "na", "n/a", "nan", "null", "none", "?", ".", "#n/a"])
_TIME_WORD = re.compile(
    "(time|t|date|datetime|timestamp|year|yr|quarter|month|week|wk|day|hour|minute|second"
    "|visit|wave|period|occasion|session|timepoint|cycle)s?"
)
_ID_WORD = re.compile("id|subject|subj|patient|participant|person|individual|pid")
_UNIT_WORD = re.compile(
    f"{_ID_WORD.pattern}|school|classroom|family|household|litter|cluster|clinic|hospital|centre|center"
    "|site|station|sensor|firm|village|herd|animal|child|mother"
)


@dataclass(frozen=True)
class PanelGuess:
    group: str | None
    time: str | None
    evidence: str


def find_panel(frame: pd.DataFrame) -> PanelGuess | None:
    """The group and the time, if the values show either. Cells may be typed, or text as a file has it.

    >>> visits = pd.DataFrame({"who": list("aaabbbcccddd"), "year": [2001, 2002, 2003] * 4, "kg": range(12)})
    >>> guess = find_panel(visits)
    >>> guess.group, guess.time
    ('who', 'year')
    """
    if len(frame) < _LEAST_ROWS:
        return None
    width, is_twin = frame.shape[1], frame.columns.duplicated(keep=False)
    places = sorted({*range(width)[:_FIRST_COLUMNS], *range(width)[-_LAST_COLUMNS:]})
    try:
        return _find([_Column(frame.iloc[:, place]) for place in places if not is_twin[place]])
    except (TypeError, ValueError, OverflowError):  # cells such as lists
        return None


class _Column:
    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.name = str(cells.name)
        self.words = re.findall("[a-z]+", re.sub("([a-z])([A-Z])", r"\1 \2", self.name).lower())

    def at(self, rows: NDArray[np.intp] | slice) -> "_Column":
        return self if len(self.cells) <= _ROWS_JUDGED else _Column(self.cells.iloc[rows])

    @cached_property
    def head(self) -> "_Column":
        return self.at(slice(_ROWS_JUDGED))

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
        return bool(in_range and (self.is_named_as_time or _has_even_steps(self.times)))

    @property
    def is_named_as_time(self) -> bool:
        return any(map(_TIME_WORD.fullmatch, self.words))

    @cached_property
    def is_named_as_id(self) -> bool:
        last = self.words[-1] if self.words else ""
        stem = last.removesuffix("id") if last not in ("no", "nr", "num", "number", "code") else self.words[0]
        return bool(_ID_WORD.fullmatch(last) or (stem != last and _UNIT_WORD.fullmatch(stem)))

    @property
    def is_named_as_unit(self) -> bool:
        return self.is_named_as_id or bool(_UNIT_WORD.fullmatch(" ".join(self.words)))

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


def _find(columns: list[_Column]) -> PanelGuess | None:
    found: list[tuple[tuple[int, ...], PanelGuess]] = []
    for group in (column for column in columns if column.may_be_group):
        # Whole groups, so that a large table in any order shows its structure.
        n_groups = max(2, group.count * _ROWS_JUDGED // len(group.codes))
        rows = np.flatnonzero(group.codes < n_groups)[:_ROWS_JUDGED]
        others = {column: column.at(rows) for column in columns if column is not group}
        grouping = _Grouping(group, group.codes[rows], list(others.values()))
        rank = (group.is_named_as_id, group.is_named_as_unit, group.head.numbers is None)
        for time, part in others.items():
            if (evidence := grouping.evidence_of_time(part)) and time.times is not None:
                guess = PanelGuess(group.name, time.name, f"{grouping.sizes}, {evidence}")
                fit = (part.is_named_as_time, part.is_calendar, -grouping.repeats(part))
                found.append(((True, *rank, *fit), guess))
        if evidence := grouping.evidence_of_clusters:
            found.append(((False, *rank), PanelGuess(group.name, None, f"{grouping.sizes}, {evidence}")))
    best = max(found, key=lambda each: each[0])[1] if found else None
    return best if best and best.time else _find_series(columns) or best


@dataclass
class _Grouping:
    """Some whole groups of a candidate, and the other columns in their rows."""

    group: _Column
    codes: NDArray[np.intp]
    others: list[_Column]

    @property
    def sizes(self) -> str:
        return f"{self.group.count:,} groups of about {len(self.group.codes) / self.group.count:,.0f} rows"

    def repeats(self, column: _Column) -> int:
        """The rows whose value an earlier row of their group has."""
        known = column.codes >= 0
        pairs = self.codes[known] * column.count + column.codes[known]
        return len(pairs) - len(pd.unique(pairs))

    def _is_crossed_with(self, column: _Column, least_by_chance: float) -> bool:
        """Whether the groups share the values, yet have each just once, which chance would not give."""
        sizes, counts, n = np.bincount(self.codes), np.bincount(column.codes), len(self.codes)
        by_chance = (sizes @ (sizes - 1) / 2) * (counts @ (counts - 1)) / (n * (n - 1))
        return bool(by_chance >= least_by_chance and self.repeats(column) <= by_chance / 8)

    def _is_constant(self, column: _Column) -> bool:
        known = column.codes >= 0
        most = known.sum() - len(pd.unique(self.codes[known]))
        return bool(self.repeats(column) == most)

    def _rises(self, times: NDArray[np.float64]) -> bool:
        order = np.argsort(self.codes, kind="stable")
        steps = np.diff(times[order])[np.diff(self.codes[order]) == 0]
        return bool(len(steps) >= _LEAST_ROWS and np.mean(steps >= 0) > 0.98)

    def evidence_of_time(self, time: _Column) -> str | None:
        if time.times is None or time.count < 2 or self.repeats(time) > _MOST_REPEATS * len(self.codes):
            return None
        measures = [each for each in self.others if each is not time and not self._is_constant(each)]
        if not any(each.numbers is not None or each.count < len(self.codes) / 2 for each in measures):
            return None
        group, is_time = self.group, time.is_calendar or time.is_named_as_time
        is_label = group.is_named_as_unit or group.head.numbers is None
        is_crossed = self._is_crossed_with(time, 3 if is_label else 10)
        if is_crossed and is_time and (is_label or group.is_in_runs or _counts_up(group)):
            return "each with a time at most once" if not self.repeats(time) else "which seldom repeat a time"
        if not (self.evidence_of_clusters or (is_crossed and is_label and group.count >= _LEAST_CLUSTERS)):
            return None
        rises = self._rises(time.times) and not (np.diff(time.times) >= 0).all()
        if is_time and (rises or time.is_calendar):
            return "each at times of its own"
        if (rises or is_crossed) and time.count > 2 and not time.is_named_as_id:
            starts_alike = pd.Series(time.times).groupby(self.codes).min().duplicated().mean() > 0.5
            if starts_alike and _drifts(measures, self.codes, time.times):
                return "in which neighbours in time are alike"
        return None

    @cached_property
    def evidence_of_clusters(self) -> str | None:
        group = self.group
        if group.count < (3 if group.is_named_as_id else _LEAST_CLUSTERS):
            return None
        varied = [each for each in self.others if each.count > 1]
        constant = [each for each in varied if self._is_constant(each)]
        if len(constant) == len(varied):
            return None  # copies of rows
        if group.is_named_as_unit or _are_serial_codes(group):
            if constant:
                return f"within which {constant[0].name!r} is constant"
            if group.is_in_runs:
                return "each in a run of rows"
            if any(
                _are_alike_within(each.numbers, self.codes) for each in varied if each.numbers is not None
            ):
                return "whose rows are alike"
        return None


def _find_series(columns: list[_Column]) -> PanelGuess | None:
    """One row a time. The dates of unrelated records are neither evenly spaced nor a guide to the values."""
    for time in sorted(columns, key=lambda column: not column.is_named_as_time):
        head = time.head
        if head.times is None or head.count < (1 - _MOST_REPEATS) * len(head.codes) or time.is_named_as_id:
            continue
        if not (head.is_calendar or time.is_named_as_time) or time.times is None:
            continue
        measures = [column.head for column in columns if column is not time]
        if not any(each.numbers is not None and each.count > 1 for each in measures):
            continue
        is_even = _has_even_steps(time.times)
        if is_even and head.is_calendar and (head.numbers is None or time.is_named_as_time):
            return PanelGuess(None, time.name, f"{time.count:,} times at even steps")
        is_ordered = is_even or head.numbers is None or (np.diff(head.times) >= 0).all()
        if is_ordered and _drifts(measures, np.zeros(len(head.codes), np.intp), head.times):
            return PanelGuess(None, time.name, f"{time.count:,} times, at which neighbours are alike")
    return None


def _has_even_steps(times: NDArray[np.float64]) -> bool:
    """Mostly, and to within the lengths of months."""
    steps = np.diff(np.unique(times))
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.11) >= 0.75)


def _counts_up(group: _Column) -> bool:
    """Many whole numbers with hardly a gap, and with equal shares of the rows, as no measurement has."""
    sizes = np.bincount(group.codes)
    return group.count >= _LEAST_CLUSTERS and bool(sizes.std() < 0.6 * sizes.mean())


def _are_serial_codes(group: _Column) -> bool:
    """Such as P01, P02, …"""
    stems = {re.sub("[0-9]+$", "#", str(cell)) for cell in group.cells.iloc[:200]}
    return len(stems) == 1 and bool(re.fullmatch(r"[^\W\d]+[-_ ]?#", stems.pop())) and group.count >= 15


def _are_alike_within(numbers: NDArray[np.float64], groups: NDArray[np.intp]) -> bool:
    """By the F ratio of a one-way analysis of variance, at about four standard errors."""
    known = np.isfinite(numbers)
    values, groups = numbers[known], pd.factorize(groups[known])[0]
    sizes = np.bincount(groups)
    if not 1 < len(sizes) < len(values):
        return False
    means = (np.bincount(groups, values) / sizes)[groups]
    between = np.sum((means - values.mean()) ** 2) / (len(sizes) - 1)
    within = np.sum((values - means) ** 2) / (len(values) - len(sizes))
    return bool(between > within * (1 + 4 * np.sqrt(2 / (len(sizes) - 1) + 2 / (len(values) - len(sizes)))))


def _drifts(columns: list[_Column], groups: NDArray[np.intp], times: NDArray[np.float64]) -> bool:
    """Whether, in half of the columns of numbers, a row's rank in its group foretells that of the next in time."""
    order, verdicts = np.lexsort([times, groups]), []
    for numbers in (column.numbers for column in columns if column.numbers is not None and column.count > 2):
        rows = order[np.isfinite(numbers[order])]
        ranks = pd.Series(numbers[rows]).groupby(groups[rows]).rank()
        ranks = (ranks - ranks.groupby(groups[rows]).transform("mean")).to_numpy()
        is_pair = np.diff(groups[rows]) == 0
        before, after = ranks[:-1][is_pair], ranks[1:][is_pair]
        is_counter = len(rows) > 1 and (np.diff(numbers) == 1).all()
        if (size := np.sqrt((before @ before) * (after @ after))) and not is_counter:
            verdicts.append(before @ after / size > max(0.2, 3 / np.sqrt(len(before))))
    return bool(verdicts) and bool(np.mean(verdicts) >= 0.5)
