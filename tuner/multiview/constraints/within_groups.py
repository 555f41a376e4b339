"""A column that is constant within groups stays so, and a running total never falls."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array, stored_as
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.circles import points_at
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel
from tuner.multiview.uncertainty.forecast import Forecast

_FEWEST_RISES = 20  # without a fall; by chance, once in a million


@dataclass(frozen=True)
class WithinGroups:
    constant: Array  # matrix columns
    rising: Array

    stored = stored_as("constant", "rising")

    @classmethod
    def found_in(cls, data: Data) -> Self | None:
        if not data.panel:
            return None
        values, source = np.where(data.exact, data.values, np.nan), data.layout.source
        changes = data.panel.changes(values)
        rises, falls = (changes > 0).sum(axis=0), (changes < 0).sum(axis=0)
        # A category is judged whole: one of its rare levels could stay the same by chance.
        is_constant = np.isin(source, source[data.panel.constant_columns(values)])
        is_constant &= ~np.isin(source, source[rises + falls > 0])
        is_rising = (rises >= _FEWEST_RISES) & (falls == 0) & (data.panel.times is not None)
        is_rising &= np.bincount(source)[source] == 1
        found = cls(np.flatnonzero(is_constant), np.flatnonzero(is_rising))
        return found if len(found.constant) or len(found.rising) else None

    def ranges(self, data: Data) -> tuple[Array, Array]:
        """The least and the greatest value that each cell's neighbours allow it, as (n_samples, n_columns)."""
        joined, columns = data.with_history(), np.r_[self.constant, self.rising]
        panel, values = cast(Panel, joined.panel), joined.values[:, columns]
        values[: len(data.values)][data.censored[:, columns]] = np.nan
        before, after = (
            np.where(rows >= 0, np.take_along_axis(values, rows, axis=0), np.nan)[: len(data.values)]
            for rows in panel.neighbours(~np.isnan(values))
        )
        if panel.past_only:
            after[:] = np.nan
        is_constant = np.isin(columns, self.constant)
        nearest = np.where(np.isnan(before), after, before)
        # New data may break the rule, and then only the model speaks.
        is_free = data.observed[:, columns] | (~is_constant & (before > after))
        low, high = np.full(data.values.shape, -np.inf), np.full(data.values.shape, np.inf)
        low[:, columns] = np.fmax(np.where(is_free, np.nan, np.where(is_constant, nearest, before)), -np.inf)
        high[:, columns] = np.fmin(np.where(is_free, np.nan, np.where(is_constant, nearest, after)), np.inf)
        return low, high

    def apply(self, forecast: Forecast) -> "_Held":
        held = _Held(self, forecast.data, *self.ranges(forecast.data))
        held.adjust_fills(forecast.values)
        return held


@dataclass(frozen=True)
class _Held:
    rules: WithinGroups
    data: Data
    low: Array
    high: Array

    def adjust_quantiles(self, cells: Cells, quantiles: Array, levels: Array) -> Array:
        low, high, layout = self.low[cells.index], self.high[cells.index], self.data.layout
        fixed = layout.on_circle[cells.columns] & np.isfinite(low)  # their quantiles are directions
        low[fixed] = high[fixed] = np.angle(
            points_at(layout, self.low, cells.rows[fixed], cells.columns[fixed])
        )
        return np.clip(quantiles, low[:, None], high[:, None])

    def adjust_fills(self, values: Array) -> None:
        np.clip(values, self.low, self.high, out=values, casting="same_kind")
        for column, rows, groups in self._unknown_constants():
            values[rows, column] = pd.Series(values[rows, column]).groupby(groups).transform("mean")
        for column, rows, gaps in self._gaps_in_totals():
            series = pd.Series(values[rows, column])
            upwards, downwards = series.groupby(gaps).cummax(), series[::-1].groupby(gaps[::-1]).cummin()
            values[rows, column] = (
                upwards if self._panel.past_only else (upwards + downwards.sort_index()) / 2
            )

    def adjust_draw(self, values: Array, random: np.random.Generator) -> None:
        """It moves drawn values between rows, and makes no new ones, so labels and whole numbers stay so."""
        np.clip(values, self.low, self.high, out=values, casting="same_kind")
        for column, rows, groups in self._unknown_constants():
            values[rows, column] = pd.Series(values[rows, column]).groupby(groups).transform("first")
        for column, rows, gaps in self._gaps_in_totals():
            drawn = values[rows, column]
            rising = pd.Series(drawn).groupby(gaps).cummax()
            values[rows, column] = rising if self._panel.past_only else drawn[np.lexsort([drawn, gaps])]

    @property
    def _panel(self) -> Panel:
        return cast(Panel, self.data.panel)

    def _unknown_constants(self) -> Iterator[tuple[int, Array, Array]]:
        """Each constant column, the rows of the groups that lack it altogether, and their groups."""
        for column in () if self._panel.past_only else self.rules.constant:
            rows = np.flatnonzero(~self.data.observed[:, column] & np.isinf(self.low[:, column]))
            yield column, rows, self._panel.groups[rows]

    def _gaps_in_totals(self) -> Iterator[tuple[int, Array, Array]]:
        """Each running total, its holes' rows in order, and a number for the gap that each lies in."""
        for column in self.rules.rising:
            is_hole = ~self.data.observed[self._panel.order, column]
            yield column, self._panel.order[is_hole], np.cumsum(self._panel.is_first | ~is_hole)[is_hole]
