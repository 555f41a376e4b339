"""The rare cells that leap away from their group's neighbouring ones and back, as a typing slip does."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array, quantiles, stored_as
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel

_LEAST_LEAP = 12.0  # usual changes
_APART = 3.0  # times the largest ordinary leap; a long tail has no such gap
_MOST_SPIKES, _MOST_SHARE = 3, 0.005  # of a column's cells: whichever is more
_LEAST_CHANGE = 0.1  # of the column's interquartile range, for one that hardly changes
_FEWEST_CELLS, _FEWEST_CHANGES = 30, 6  # of a column, and of a group that is judged by its own
_WIDE_RANGE = 3.0


@dataclass(frozen=True)
class Spikes:
    are_logs: Array  # (n_columns,): whether it is judged in logs, since its changes grow with its values
    changes: Array  # the usual size of a change between neighbours
    limits: Array  # a longer leap than so many of those is a spike

    stored = stored_as("are_logs", "changes", "limits")

    @classmethod
    def learned_from(cls, data: Data, panel: Panel) -> Self:
        are_logs = quantiles(data.values, 0.95) > _WIDE_RANGE * quantiles(data.values, 0.05)
        are_logs &= quantiles(data.values, 0) > 0
        values = _in_logs(data.values, are_logs)
        spread = quantiles(values, 0.75) - quantiles(values, 0.25)
        changes = np.maximum(quantiles(np.abs(panel.changes(values)), 0.75), _LEAST_CHANGE * spread)
        is_judged = data.layout.on_line & (spread > 0) & (data.observed.sum(axis=0) >= _FEWEST_CELLS)
        changes, limits = np.where(is_judged, changes, np.inf), np.empty(len(spread))
        n_largest = max(_MOST_SPIKES, int(_MOST_SHARE * len(values))) + 1
        for column, leaps in enumerate(_leaps(panel, values, changes).T):
            largest = np.maximum(np.sort(leaps)[::-1][:n_largest], _LEAST_LEAP / _APART)
            gaps = np.flatnonzero(largest[:-1] > _APART * largest[1:])
            limits[column] = _APART * largest[gaps[-1] + 1 if len(gaps) else 0]
        return cls(are_logs, changes, limits)

    def set_aside(self, data: Data) -> Data:
        """As cells that are neither used nor filled."""
        joined = data.with_history()
        if not joined.panel:
            return data
        is_spike = (_leaps(joined.panel, _in_logs(joined.values, self.are_logs), self.changes) > self.limits)[
            : len(data.values)
        ] & data.exact
        if not is_spike.any():
            return data
        return replace(data.without(is_spike), applies=~is_spike & data.applies_in(slice(None)))


def _in_logs(values: Array, chosen: Array) -> Array:
    return np.where(chosen, np.log(np.where(values > 0, values, np.nan)), values)


def _leaps(panel: Panel, values: Array, changes: Array) -> Array:
    """How far each cell lies beyond both its neighbours, in usual changes: its own group's, if those are larger."""
    sides = panel.neighbours(~np.isnan(values))
    back, forth = (
        np.where(rows >= 0, values - np.take_along_axis(values, rows, axis=0), np.nan) for rows in sides
    )
    leaps = np.where(back * forth > 0, np.minimum(np.abs(back), np.abs(forth)), 0)
    # A group's first cell leaps if the second does not, and likewise its last. It may be a real turn, so counts less.
    for own, other, rows in [(forth, back, sides[1]), (back, forth, sides[0])]:
        onwards = np.abs(np.take_along_axis(own, rows, axis=0))
        leaps = np.where(np.isnan(other) & (np.abs(own) > _APART * onwards), np.abs(own) / _APART, leaps)
    ordinary = pd.DataFrame(np.abs(back)).groupby(panel.groups).transform("quantile", 0.4).to_numpy()
    return leaps / np.fmax(changes, ordinary * (panel.group_sums(~np.isnan(back)) >= _FEWEST_CHANGES))
