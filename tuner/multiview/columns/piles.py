"""Floors and ceilings: the ends of a column at which its values pile up, as on a score that many max out."""

from dataclasses import replace

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Profile
from tuner.multiview.columns.numeric import Numeric

_NEIGHBOURS = 10  # distinct values; so many take in the next round number, which is a heap too
_CLEAR = 2.0  # standard errors of a difference of counts
_FEWEST_AT_A_CLIFF, _CLIFF = 15, 0.7  # cells; their share of the commonest value's
_THIN = 0.2  # of the cells at a cliff, at the other end


def with_piles_as_bounds(column: Numeric, profile: Profile) -> Numeric:
    numbers, domain = profile.numbers, column.domain
    if len(profile.distinct) < 3 or (numbers[0] != numbers[1] and numbers[-1] != numbers[-2]):
        return column
    values, counts = np.unique(numbers, return_counts=True)
    found = []
    for word, key, step in [("floor", "low", 1), ("ceiling", "high", -1)]:
        end, inwards = float(values[::step][0]), counts[::step]
        is_a_run = profile.is_whole and abs(values[::step][2] - end) == 2
        # Where other values repeat as much, as a measurement of groups does, a heap at the end says nothing.
        stands_out = is_a_run or inwards[0] > inwards[1:-1].max()
        is_bound = (stands_out and _is_pile(inwards)) or (is_a_run and _is_cliff(inwards))
        if is_bound and getattr(domain, key) != end:
            domain = replace(domain, low=end) if key == "low" else replace(domain, high=end)
            found.append(f"a {word} of {end:g}, where {inwards[0]} of its {len(numbers)} values lie")
    if not found:
        return column
    finding = f"has {', and '.join(found)}, so no fill goes past that"
    return replace(column, domain=domain).with_finding(finding, overridden_by=Numeric.kind)


def _is_pile(counts: Array) -> bool:
    """`counts` are of the distinct values, from one end inwards."""
    rival = counts[1 : 1 + _NEIGHBOURS].max()
    return bool(counts[0] - rival > _CLEAR * np.sqrt(counts[0] + rival))


def _is_cliff(counts: Array) -> bool:
    """A score that stops where it is commonest. Years and ranks stop so at both ends, and may well go on."""
    is_tall = counts[0] >= max(_FEWEST_AT_A_CLIFF, _CLIFF * counts.max())
    return bool(is_tall and counts[-3:].mean() < _THIN * counts[0])
