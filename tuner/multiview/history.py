"""The fitted rows that a model keeps, so that later rows of a known group go on from them."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array, moments, stored_as
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel

_CLEAR_DIFFERENCE = 0.2  # of a column's deviation; less may be rounding or a correction
_FEWEST_DIFFERENCES = 4


@dataclass(frozen=True)
class History:
    values: Array  # in the user's units
    groups: Array
    times: Array  # empty without a time

    stored = stored_as("values", "groups", "times")

    @classmethod
    def of(cls, data: Data) -> Self | None:
        if not data.panel:
            return None
        return cls(
            data.values, data.panel.groups, np.empty(0) if data.panel.times is None else data.panel.times
        )

    def added_to(self, data: Data) -> Data:
        """`data`, with the fitted rows that it does not give again. With `past_only`, no later row may rule any out."""
        is_kept = self._given_again(data) < 0
        if not cast(Panel, data.panel).past_only:
            is_kept &= ~np.isin(self.groups, self.reused_labels(data))
        return replace(data, history=self._like(data).rows(is_kept) if is_kept.any() else None)

    def reused_labels(self, data: Data) -> Array:
        """The groups whose rows come again with mostly other values: another patient, say, under a known number."""
        again = self._given_again(data)
        groups, fitted, given = (
            self.groups[again >= 0],
            self.values[again >= 0],
            data.values[again[again >= 0]],
        )
        distances = np.abs(fitted - given) / moments(self.values)[1]
        n_differing = np.bincount(groups, np.sum(distances > _CLEAR_DIFFERENCE, axis=1))
        n_alike = np.bincount(groups, np.sum(distances[:, data.layout.numbers] <= _CLEAR_DIFFERENCE, axis=1))
        return np.flatnonzero((n_differing >= _FEWEST_DIFFERENCES) & (n_differing > n_alike))

    def _like(self, data: Data) -> Data:
        panel = replace(
            cast(Panel, data.panel), groups=self.groups, times=self.times if len(self.times) else None
        )
        return Data(self.values, data.layout, panel=panel)

    def _given_again(self, data: Data) -> Array:
        """For each fitted row, its place in `data`, or −1."""
        keys = _row_keys(data)
        firsts = np.flatnonzero(~keys.duplicated())
        return np.append(firsts, -1)[keys[firsts].get_indexer(_row_keys(self._like(data)))]


def _row_keys(data: Data) -> pd.Index:
    """A row is known by its group and time; without a time, by its group and values."""
    panel = cast(Panel, data.panel)
    table = pd.DataFrame(data.values.astype(np.float32) if panel.times is None else panel.times + 0.0)
    return pd.Index(
        pd.util.hash_pandas_object(table.assign(group=panel.groups.astype(np.int64)), index=False)
    )
