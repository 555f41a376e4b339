"""Finds the columns that say how a table's rows are related: a group, a time, or both.

The values must show the structure. Where they leave two readings, such as visits or doses, a name decides.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tuner.views.key_candidates import ROWS_JUDGED, Candidate, has_even_steps

_FIRST_COLUMNS, _LAST_COLUMNS = 25, 10  # keys stand at the ends of a wide table
_LEAST_ROWS = 8
_LEAST_CLUSTERS = 8  # fewer, with no time, are the levels of a category
_MOST_COUNTS = 30  # distinct values of a small count
_MOST_REPEATS = 0.05  # of the rows may repeat a group and time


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
        return _find([Candidate(frame.iloc[:, place]) for place in places if not is_twin[place]])
    except (TypeError, ValueError, OverflowError):  # cells such as lists
        return None


def _find(columns: list[Candidate]) -> PanelGuess | None:
    found: list[tuple[tuple[int, ...], PanelGuess]] = []
    for group in (column for column in columns if column.may_be_group):
        rows = _rows_of_some_groups(group)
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


def _rows_of_some_groups(group: Candidate) -> NDArray[np.intp]:
    """Whole groups where they are small, so that a large table in any order shows its structure."""
    if len(group.codes) <= ROWS_JUDGED:
        return np.arange(len(group.codes))
    rows = np.flatnonzero(group.codes < max(3, group.count * ROWS_JUDGED // len(group.codes)))
    places = pd.Series(rows).groupby(group.codes[rows]).cumcount().to_numpy()
    return rows[places < ROWS_JUDGED // 3]


@dataclass
class _Grouping:
    """Some whole groups of a candidate, and the other columns in their rows."""

    group: Candidate
    codes: NDArray[np.intp]
    others: list[Candidate]

    @property
    def sizes(self) -> str:
        return f"{self.group.count:,} groups of about {len(self.group.codes) / self.group.count:,.0f} rows"

    def repeats(self, column: Candidate) -> int:
        """The rows whose value an earlier row of their group has."""
        known = column.codes >= 0
        pairs = self.codes[known] * column.count + column.codes[known]
        return len(pairs) - len(pd.unique(pairs))

    def _is_crossed_with(self, column: Candidate, least_by_chance: float) -> bool:
        """Whether the groups share the values, yet have each just once, which chance would not give."""
        sizes, counts, n = np.bincount(self.codes), np.bincount(column.codes), len(self.codes)
        by_chance = (sizes @ (sizes - 1) / 2) * (counts @ (counts - 1)) / (n * (n - 1))
        return bool(by_chance >= least_by_chance and self.repeats(column) <= by_chance / 8)

    def _is_constant(self, column: Candidate) -> bool:
        known = column.codes >= 0
        most = known.sum() - len(pd.unique(self.codes[known]))
        return bool(self.repeats(column) == most)

    def _rises(self, times: NDArray[np.float64]) -> bool:
        order = np.argsort(self.codes, kind="stable")
        steps = np.diff(times[order])[np.diff(self.codes[order]) == 0]
        return bool(len(steps) >= _LEAST_ROWS and np.mean(steps >= 0) > 0.98)

    def evidence_of_time(self, time: Candidate) -> str | None:
        group = self.group
        is_label = group.is_named_as_unit or group.head.numbers is None
        if not (is_label or group.is_in_runs or _has_even_shares(group)) or "birth" in time.words:
            return None
        if time.count < 2 or self.repeats(time) > _MOST_REPEATS * len(self.codes) or time.times is None:
            return None
        is_time = time.is_calendar or time.is_named_as_time
        is_crossed = self._is_crossed_with(time, 3 if is_label else 10)
        are_units = self.evidence_of_clusters or (is_crossed and is_label and group.count >= _LEAST_CLUSTERS)
        if not (are_units or (is_crossed and is_time)):
            return None
        measures = [each for each in self.others if each is not time and not self._is_constant(each)]
        if not any(each.count < len(self.codes) / 2 or each.numbers is not None for each in measures):
            return None
        if is_crossed and is_time:
            return "which seldom repeat a time" if self.repeats(time) else "each with a time at most once"

        rises = self._rises(time.times) and not (np.diff(time.times) >= 0).all()
        starts_alike = pd.Series(time.times).groupby(self.codes).min().value_counts().max() > self.count / 2
        is_dated = time.is_calendar and time.is_named_as_time
        if (is_time and (rises or starts_alike)) or (is_dated and group.is_named_as_id):
            return "each at times of its own"
        # With no name to go by, it must be a schedule: doses are seldom even, and ranks are seldom complete.
        is_schedule = is_crossed and self.count * time.count < 1.5 * len(self.codes)
        may_be_time = is_time or (is_schedule and has_even_steps(time.times))
        if may_be_time and not time.is_named_as_id and _drifts(measures, self.codes, time.times):
            return "in which neighbours in time are alike"
        return None

    @cached_property
    def count(self) -> int:
        return len(pd.unique(self.codes))

    @cached_property
    def evidence_of_clusters(self) -> str | None:
        """A factor or a count has repeats too, so the labels must look like those of units."""
        group = self.group
        if group.count < (3 if group.is_named_as_id else _LEAST_CLUSTERS):
            return None
        if not (group.is_named_as_unit or _are_serial_codes(group)):
            return None
        # "school" may hold years of schooling, and "family" its size.
        may_be_a_count = group.head.numbers is not None and group.count < _MOST_COUNTS
        if may_be_a_count and not (group.is_named_as_id or group.is_in_runs or _has_even_shares(group)):
            return None
        varied = [each for each in self.others if each.count > 1]
        constant = [each for each in varied if self._is_constant(each)]
        if len(constant) == len(varied):
            return None  # copies of rows
        if constant:
            return f"within which {constant[0].name!r} is constant"
        if group.is_in_runs:
            return "each in a run of rows"
        numbers = (each.numbers for each in varied if each.numbers is not None)
        return (
            "whose rows are alike" if any(_are_alike_within(each, self.codes) for each in numbers) else None
        )


def _find_series(columns: list[Candidate]) -> PanelGuess | None:
    """One row a time. The dates of unrelated records are neither evenly spaced nor a guide to the values."""
    for time in sorted(columns, key=lambda column: not column.is_named_as_time):
        head = time.head
        if head.times is None or head.count < (1 - _MOST_REPEATS) * len(head.codes) or time.is_named_as_id:
            continue
        if not (head.is_calendar or time.is_named_as_time) or time.times is None:
            continue
        if time.count < (1 - _MOST_REPEATS) * len(time.codes) or "birth" in time.words:
            continue
        measures = [column.head for column in columns if column is not time]
        if not any(each.numbers is not None and each.count > 1 for each in measures):
            continue
        is_even = has_even_steps(time.times)
        if is_even and head.is_calendar and (head.numbers is None or time.is_named_as_time):
            return PanelGuess(None, time.name, f"{time.count:,} times at even steps")
        is_ordered = is_even or head.numbers is None or (np.diff(head.times) >= 0).all()
        if is_ordered and _drifts(measures, np.zeros(len(head.codes), np.intp), head.times):
            return PanelGuess(None, time.name, f"{time.count:,} times, at which neighbours are alike")
    return None


def _has_even_shares(group: Candidate) -> bool:
    """Many values with about equal shares of the rows, which a measurement seldom has."""
    sizes = np.bincount(group.codes)
    return group.count >= _LEAST_CLUSTERS and bool(sizes.std() < 0.45 * sizes.mean())


def _are_serial_codes(group: Candidate) -> bool:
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


def _drifts(columns: list[Candidate], groups: NDArray[np.intp], times: NDArray[np.float64]) -> bool:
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
