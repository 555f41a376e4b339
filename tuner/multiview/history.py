"""The fitted rows that a model keeps, so that later rows of a known group go on from them."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array, stored_as
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel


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
        """`data`, with the fitted rows that it does not give again."""
        new = cast(Panel, data.panel)
        fitted = Data(
            self.values,
            data.layout,
            panel=replace(new, groups=self.groups, times=self.times if len(self.times) else None),
        )
        new_keys, keys = _row_keys(data), _row_keys(fitted)
        firsts = np.flatnonzero(~new_keys.duplicated())
        again = new_keys[firsts].get_indexer(keys)
        is_kept = (again < 0) & ~np.isin(
            self.groups, self._other_groups(again >= 0, data.values[firsts[again[again >= 0]]])
        )
        return replace(data, history=fitted.rows(is_kept) if is_kept.any() else None)

    def _other_groups(self, is_given: Array, given: Array) -> Array:
        """Those whose rows come again with mostly other values: another patient, say, under a known number."""
        fitted, groups = self.values[is_given], self.groups[is_given]
        in_both = ~np.isnan(fitted + given)
        differ = in_both & ~np.isclose(fitted, given, rtol=1e-5)
        return np.flatnonzero(np.bincount(groups, 2 * differ.sum(axis=1) - in_both.sum(axis=1)) > 0)


def _row_keys(data: Data) -> pd.Index:
    """A row is known by its group and time; without a time, by its group and values."""
    panel = cast(Panel, data.panel)
    table = pd.DataFrame(data.values.astype(np.float32) if panel.times is None else panel.times + 0.0)
    return pd.Index(
        pd.util.hash_pandas_object(table.assign(group=panel.groups.astype(np.int64)), index=False)
    )
