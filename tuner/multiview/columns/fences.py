"""The sizes past which a number is taken for a slip, such as a height in centimetres among metres.

A slip multiplies a value, so the test is on the logs of the sizes. Under a Pareto tail, however long, the gap below the
greatest log is exponential, and Hill's estimator gives its mean from the next ones. A slip lies past a gap that this
makes most unlikely. The small end is judged in the same way.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array

_MOST_SLIPS, _CELLS_A_SLIP = 3, 1000  # at one end: whichever allows more
_MOST_SHARE = 0.2  # of the cells, even if they are absurd
_TAIL_CELLS, _FEWEST_TAIL_CELLS = 30, 4
_SMALL_END = 1.5  # times the least gap, since a small slip does less harm and short tails are rarer there
_ABSURD = np.log(1e6)  # a gap that needs no test, if the other cells span less
_OVERFLOWING = np.log(1e100)
_SKEWED, _NEAR_ZERO = 1.5, 0.7  # the upper decile's distance over the lower's; the lower one over the median
_NEAR_ZERO_GAP = np.log(100)
_REACHES_ZERO = 0.5  # the mean gap at the small end; it is 1 for values spread evenly from zero


@dataclass(frozen=True)
class Evidence:
    """What a gap must be, to count."""

    chance: float  # that the tail leaves one as wide
    ratio: float  # of the values on its two sides
    ratio_among_zeros: float  # where the cells that are not zero are too few to show their range
    factor: float = 8.0  # from some ordinary value; a slip's is ten or more, less some slack


FAR_OUT = Evidence(0.03, 1.3, 2.0, factor=1.0)
SLIP = Evidence(1e-4, 2.5, 1000.0)
GROSS_SLIP = Evidence(1e-4, 1000.0, 1e6)
ABSURD = Evidence(1e-4, np.inf, np.inf)


@dataclass(frozen=True)
class Fences:
    """Saved models hold these under their fields' names. They bound sizes, and zero is never outside."""

    small: float | None = None
    large: float | None = None

    @classmethod
    def around(cls, numbers: Array, evidence: Evidence) -> Self:
        """`numbers` are sorted and finite."""
        has_one_sign = numbers[0] >= 0 or numbers[-1] <= 0
        sizes = np.abs(numbers[numbers != 0])
        sizes = sizes if numbers[0] >= 0 else np.sort(sizes)
        if len(sizes) < 2:
            return cls()
        logs, are_rare = np.log(_untied(sizes)), len(sizes) < min(len(numbers) / 2, _TAIL_CELLS)
        least_gap = np.log(evidence.ratio_among_zeros if are_rare else evidence.ratio)
        top = _end(logs, evidence, least_gap)
        top = min(top, _OVERFLOWING) if logs[len(logs) // 2] < _OVERFLOWING - _ABSURD else top
        large = float(np.exp(top)) if top < np.log(np.finfo(float).max) else None
        if not has_one_sign or len(sizes) < len(numbers) or np.isinf(least_gap):
            return cls(None, large)  # beside zeros or both signs, a tiny value is ordinary
        return cls(_small_end(logs[logs <= top], evidence), large)

    def sides(self, numbers: Array) -> Array:
        """1 for a number that is too large, −1 for one that is too small, and else 0."""
        sizes = np.abs(numbers)
        is_large = (sizes > (self.large or np.inf)) & np.isfinite(sizes)
        return is_large.astype(np.int8) - ((sizes < (self.small or 0)) & (sizes > 0))

    def slips(self, numbers: Array) -> Array:
        """A mask. Many such cells are no slips, but a column in other units."""
        outside = self.sides(numbers) != 0
        if (count := np.count_nonzero(outside)) <= _MOST_SLIPS:
            return outside
        n_given = np.count_nonzero(~np.isnan(numbers))
        return outside & (count <= min(n_given / 2, 2 * _MOST_SLIPS + _MOST_SHARE * n_given))


def _small_end(logs: Array, evidence: Evidence) -> float | None:
    inverted, least_gap = -logs[::-1], _SMALL_END * np.log(evidence.ratio)
    if logs[-1] <= 0 and _mean_gap(inverted[: max(len(logs) - _MOST_SLIPS, 2)]) > _REACHES_ZERO:
        return None  # such as p-values, which may be as small as they like
    margin = max(len(logs) // 10, min(_MOST_SLIPS, len(logs) // 4))
    low, middle, high = np.exp(logs[[margin, len(logs) // 2, -1 - margin]])
    if high - middle < _SKEWED * (middle - low) and low < _NEAR_ZERO * middle:
        least_gap = max(least_gap, _NEAR_ZERO_GAP)  # such a tail runs on towards zero, on the plain scale
    return float(np.exp(-_end(inverted, evidence, least_gap)))


def _untied(sizes: Array) -> Array:
    """Whole numbers, each spread evenly over the unit around it, since ties would pass for a short tail."""
    if sizes[len(sizes) // 2] % 1 or np.mean(sizes % 1 == 0) < 1 - _MOST_SHARE:
        return sizes
    first, end = np.searchsorted(sizes, sizes), np.searchsorted(sizes, sizes, "right")
    offsets = (np.arange(len(sizes)) - first + 0.5) / (end - first) - 0.5
    return np.sort(sizes + offsets * (sizes % 1 == 0))


def _tail_size(n_cells: int) -> int:
    return min(_TAIL_CELLS, n_cells // 2)


def _mean_gap(logs: Array) -> float:
    """Hill's estimator."""
    count = _tail_size(len(logs))
    return float(logs[-count:].sum() / count - logs[-count - 1]) if count else 0.0


def _end(logs: Array, evidence: Evidence, least_gap: float) -> float:
    """The log past which a cell is a slip, judged from the sorted cells that are none."""

    def end_of(ordinary: Array) -> float:
        count, last = _tail_size(len(ordinary)), ordinary[-1]
        absurd = last + max(_ABSURD, last - ordinary[len(ordinary) // 2] + _ABSURD / 2)
        if count < _FEWEST_TAIL_CELLS:
            return float(absurd)
        # The gap over its estimated mean has a Lomax distribution.
        gap = max(_mean_gap(ordinary) * count * (evidence.chance ** (-1 / count) - 1), least_gap)
        return float(min(max(last + gap, ordinary[0] + np.log(evidence.factor)), absurd))

    few = min(max(_MOST_SLIPS, len(logs) // _CELLS_A_SLIP), (len(logs) - 1) // 2)
    gaps = np.diff(logs[-1 - max(few, int(_MOST_SHARE * len(logs))) :])[::-1]  # below the greatest, and so on
    is_wide = gaps > np.where(np.arange(len(gaps)) < few, min(least_gap, _ABSURD), _ABSURD)
    for n_slips in np.flatnonzero(is_wide)[::-1] + 1:
        if logs[-n_slips] > (end := end_of(logs[:-n_slips])):
            return end
    return end_of(logs)
