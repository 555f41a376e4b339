"""Holes that follow from near-exact linear relations."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from tuner.multiview.arrays import Array, stored_as
from tuner.multiview.columns.cells import Cells, chunks_where
from tuner.multiview.uncertainty.forecast import Forecast

_ROUNDS = 3  # a cell that leaves its domain is held at the bound, and the others take up the rest
_HARDLY_NARROWED = 0.7  # of the deviation
_NOISE = stats.t(10)  # of a relation; a little wider than normal, since its size comes from few rows


@dataclass(frozen=True)
class Relations:
    """coefficients · (the columns' values ÷ scale) = total ± noise, in the user's units."""

    columns: Array  # the matrix columns that any relation has
    scale: Array
    coefficients: Array  # relations × those columns
    totals: Array
    noise: Array  # each relation's variance

    stored = stored_as("columns", "scale", "coefficients", "totals", "noise")

    def apply(self, forecast: Forecast) -> "_Conditioned":
        values, deviations = forecast.values, np.zeros(forecast.values.shape, forecast.values.dtype)
        for cells in chunks_where(forecast.unknown & np.isin(range(values.shape[1]), self.columns)):
            deviations[cells.index] = forecast.deviations(cells)
        free, deviations = values[:, self.columns], deviations[:, self.columns]
        narrowed = self.condition(forecast, values, deviations)
        return _Conditioned(self, forecast, free, deviations, narrowed)

    def condition(self, forecast: Forecast, matrix: Array, deviations: Array) -> Array:
        """A Kalman update of the unknown cells of `matrix`, in place. Returns the narrowed `deviations`."""
        given = matrix[:, self.columns]
        values, variances, narrowed = given / self.scale, np.square(deviations / self.scale), None
        rows, columns = np.meshgrid(np.arange(len(values)), self.columns, indexing="ij")
        low, high = forecast.encoding.range_of(forecast.data, rows, columns)
        for _ in range(_ROUNDS):
            leverage = variances[:, None] * self.coefficients  # rows × relations × columns
            gains = np.linalg.solve(leverage @ self.coefficients.T + np.diag(self.noise), leverage)
            moved = values + np.einsum("nr,nrc->nc", self.totals - values @ self.coefficients.T, gains)
            if narrowed is None:
                narrowed = _narrowed(variances, variances - np.einsum("nrc,nrc->nc", leverage, gains))
            within = np.clip(moved * self.scale, low, high) / self.scale
            is_out = ~np.isclose(within, moved, rtol=1e-12, atol=0)
            values, variances = np.where(is_out, within, values), np.where(is_out, 0, variances)
        matrix[:, self.columns] = np.where(forecast.unknown[:, self.columns], within * self.scale, given)
        return narrowed * self.scale


@dataclass(frozen=True)
class _Conditioned:
    """The arrays are (n_samples, the columns that are in relations)."""

    relations: Relations
    forecast: Forecast
    free_values: Array  # without the relations
    free_deviations: Array
    deviations: Array  # with them

    def adjust_quantiles(self, cells: Cells, quantiles: Array, levels: Array) -> Array:
        """The more a relation settles, the more its own noise gives the shape."""
        tied = np.isin(cells.columns, self.relations.columns)
        rows, columns = cells.rows[tied], cells.columns[tied]
        places = np.searchsorted(self.relations.columns, columns)
        value, before, after = (
            each[rows, places, None] for each in (self.free_values, self.free_deviations, self.deviations)
        )
        left = np.divide(after, before, out=np.ones_like(after), where=before > after)
        offsets = left**2 * (quantiles[tied] - value) + (1 - left) * after * _NOISE.ppf(levels)
        # Many values may lie at the end of a column's range, so a slight shift must not move a bound off it.
        low, high = self.forecast.encoding.range_of(self.forecast.data, rows, columns)
        stays = (left > _HARDLY_NARROWED) & (
            (quantiles[tied] <= low[:, None]) | (quantiles[tied] >= high[:, None])
        )
        quantiles[tied] = np.where(
            stays, quantiles[tied], self.forecast.values[rows, columns, None] + offsets
        )
        return quantiles

    def adjust_draw(self, values: Array, random: np.random.Generator) -> None:
        relations = self.relations
        noise = random.normal(0, relations.noise**0.5, (len(values), len(relations.noise)))
        replace(relations, totals=relations.totals + noise).condition(
            self.forecast, values, self.free_deviations
        )


def _narrowed(before: Array, after: Array) -> Array:
    """The deviation by the relations alone, if less. The stages knew part of them, so the two do not add up."""
    after = np.maximum(after, 0)
    return np.sqrt(np.where(2 * after < before, after * before / np.maximum(before - after, 1e-300), before))
