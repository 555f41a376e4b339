"""Columns with two labels that say whether a number passes a cut."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from tuner.multiview.arrays import Array
from tuner.multiview.rules.finding.numbers import MOST_MISSES, Formula, Numbers, written

_FEWEST_IN_CLASS = 5
_FEWEST_VALUES = 4
_MOST_WRONG = 0.005  # of the rarer class; with more, the classes merely overlap little
_MARGIN = 12.0  # of log-odds, beyond the log of the number of pairs of columns
_NEIGHBOURS = 5  # distinct values on each side of the cut, which show the usual spacing there
_WIDEST_GAP = 6.0  # usual spacings
_ROUND = 4.0  # a cut is round if numbers as round lie so many gaps apart
_MANY_VALUES = 25  # on each side; so many that do not overlap prove a cut that is not round
_TRENDING = 0.8  # the correlation of the ranks of successive rows


@dataclass(frozen=True)
class _Cut:
    source: int
    value: float
    is_inclusive: bool  # the value itself is in the upper class
    second_is_upper: bool  # of the target's two labels
    roundness: float


def find_thresholds(table: Numbers) -> Iterator[list[Formula]]:
    """Each is written for the second label and then for the first, since either may be the one that means yes."""
    sources = [k for k in table.terms if table.n_distinct[k] >= _FEWEST_VALUES and not _is_trending(table, k)]
    orders = {k: np.argsort(table.values[:, k])[: len(table.ordered[k])] for k in sources}
    for target in np.flatnonzero(table.is_binary & (table.n_distinct == 2)).tolist():
        if cuts := [cut for k in sources if (cut := _cut_of(table, target, k, orders[k]))]:
            cut = max(cuts, key=lambda each: each.roundness)
            signs = (">=", "<") if cut.is_inclusive else (">", "<=")
            yield [
                Formula(
                    f"{table.names[target]} = {table.names[cut.source]} {sign} {written(cut.value)}",
                    target,
                    (int(cut.source),),
                )
                for sign in (signs if cut.second_is_upper else signs[::-1])
            ]


def _is_trending(table: Numbers, column: int) -> bool:
    """An ID or a trend separates any labels by which the rows happen to be sorted."""
    ranks = np.searchsorted(table.ordered[column], table.values[table.observed[:, column], column])
    ranks = ranks - ranks.mean()
    return bool(ranks[1:] @ ranks[:-1] > _TRENDING * (ranks @ ranks))


def _cut_of(table: Numbers, target: int, source: int, order: Array) -> _Cut | None:
    rows = order[table.observed[order, target]]
    is_second = table.values[rows, target] == table.ordered[target][-1]
    n_rarer = min(n_second := int(is_second.sum()), len(rows) - n_second)
    if n_rarer < _FEWEST_IN_CLASS:
        return None
    # The rows on the wrong side of a cut after each row, if the second label is the upper class.
    wrong = 2 * np.cumsum(is_second) + len(rows) - n_second - np.arange(1, len(rows) + 1)
    second_is_upper = bool(wrong.min() <= len(rows) - wrong.max())
    wrong = wrong if second_is_upper else len(rows) - wrong
    if wrong.min() > MOST_MISSES * n_rarer:
        return None
    numbers = table.values[rows, source]
    ends = np.flatnonzero(np.diff(numbers) > 0)
    if len(ends) + 1 < _FEWEST_VALUES:
        return None
    n_below = int(wrong[ends].argmin()) + 1
    distinct, unit = np.unique(numbers), table.units[source]
    low, high = distinct[n_below - 1 : n_below + 1]
    value, step = _roundest_between(low, high)
    # The labels may come from the numbers before rounding, so that both occur at the cut itself.
    is_wrong = (numbers >= high) != (is_second == second_is_upper)
    n_wrong = np.count_nonzero(is_wrong & ((numbers != value) | (unit == 1)))
    # Successive rows with one value are often one subject, and count once.
    n_subjects = 1 + np.count_nonzero(np.diff(table.values[np.sort(rows), source]))
    log_orders = -betaln(n_rarer + 1, len(rows) - n_rarer + 1) * n_subjects / len(rows)
    if n_wrong > _MOST_WRONG * n_rarer or log_orders < 2 * np.log(len(table.names)) + _MARGIN:
        return None
    roundness = step / (high - low)
    if not _is_drawn(distinct, n_below, unit, roundness, is_clean=not is_wrong.any()):
        return None
    is_inclusive = value > low + unit / 100
    return _Cut(source, value, is_inclusive, second_is_upper, np.inf if value == 0 else roundness)


def _is_drawn(distinct: Array, n_below: int, unit: float, roundness: float, is_clean: bool) -> bool:
    """Whether someone drew this cut. Classes that differ by nature have a wide gap, or meet at no round number."""
    low, high = distinct[n_below - 1 : n_below + 1]
    sides = distinct[:n_below][-_NEIGHBOURS:], distinct[n_below:][:_NEIGHBOURS]
    spacing = np.concatenate([np.diff(side) for side in sides]).mean()
    if low == 0 and n_below == 1:  # none, against some
        return is_clean and high <= _WIDEST_GAP * spacing
    if high - low > _WIDEST_GAP * spacing:
        return False
    n_values = min(n_below, len(distinct) - n_below)
    if high - low < 1.5 * unit and spacing < 2 * unit:  # no value could lie between the classes
        return is_clean or roundness >= _ROUND
    if not is_clean:
        return roundness >= _ROUND**2 and n_values >= _MANY_VALUES
    return n_values >= (_NEIGHBOURS if roundness >= _ROUND else _MANY_VALUES)


def _roundest_between(low: float, high: float) -> tuple[float, float]:
    """A number in this closed range, and the greatest step of 1 or 5 times a power of ten that divides it."""
    exponent = int(np.ceil(np.log10(max(abs(low), abs(high))))) + 1
    steps = (digit * 10.0**power for power in range(exponent, exponent - 18, -1) for digit in (5, 1))
    for step in steps:
        value = float(written(np.floor(high / step * (1 + 1e-12 * np.sign(high))) * step))
        if value >= low:
            return value, step
    return high, 0.0
