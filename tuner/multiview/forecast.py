"""From the stages' predictions, on the model's scale, to expected values and quantiles in the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from tuner.multiview.arrays import Array, strips
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.hints import Hints
from tuner.multiview.relations.filling import Relations
from tuner.multiview.uncertainty.intervals import Intervals

# The middles of slices of equal chance, finer in the tails, and each slice's chance.
_EDGES = np.r_[0, 0.01, 0.03, np.linspace(0.06, 0.94, 12), 0.97, 0.99, 1]
_SLICES, _CHANCES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)
_HIGH_SLICE = int(np.searchsorted(_SLICES, 0.7))
_CELLS_AT_ONCE = 50_000
_NOISE = stats.t(10)  # of a relation; a little wider than normal, since its size comes from few rows


@dataclass(frozen=True)
class Reading:
    """All that a model needs to read its stages' predictions."""

    encoding: Encoding
    intervals: Intervals
    relations: Relations | None = None

    def forecast(self, data: Data, centres: Array, hints: Hints | None = None) -> "Forecast":
        """`data` is in the user's units, and the others are on the model's scale."""
        unknown = ~data.observed if hints is None else ~data.exact
        values, every = np.empty_like(data.values), np.arange(centres.shape[1])
        for strip in strips(values.shape):
            values[strip] = np.where(
                unknown[strip], self.encoding.clip(every, centres[strip].T).T, data.values[strip]
            )
        forecast = Forecast(self, data, unknown, centres, values, hints)
        # The mean of a skewed amount lies above the value that its mean log stands for.
        from_slices = np.zeros_like(unknown)
        from_slices[:, list(self.encoding.scales)] = True
        if hints is not None:
            from_slices[hints.rows, hints.columns] = True
        for rows, columns in _in_chunks(unknown & from_slices):
            values[rows, columns] = forecast.slices(rows, columns) @ _CHANCES
        return forecast if self.relations is None else _related(forecast, self.relations)


@dataclass(frozen=True)
class Tied:
    """Samples × the columns that are in relations."""

    free_values: Array  # without the relations
    free_deviations: Array
    deviations: Array  # with them

    def offsets(self, rows: Array, places: Array, free_quantiles: Array, levels: Array) -> Array:
        """From the expected value. The more a relation settles, the more its own noise gives the shape."""
        value, before, after = (
            each[rows, places, None] for each in (self.free_values, self.free_deviations, self.deviations)
        )
        left = np.divide(after, before, out=np.ones_like(after), where=before > after)
        return left**2 * (free_quantiles - value) + (1 - left) * after * _NOISE.ppf(levels)


@dataclass(frozen=True)
class Forecast:
    reading: Reading
    data: Data
    unknown: Array  # the holes, and the censored cells
    centres: Array
    values: Array  # the data with expected values, or probabilities, in its unknown cells
    hints: Hints | None = None
    tied: Tied | None = None

    def bounds(self, rows: Array, columns: Array, level: float) -> tuple[Array, Array]:
        """Of holes that are numbers. They include the expected value, which a long tail could put outside."""
        levels, parts = np.array([1 - level, 1 + level]) / 2, [np.empty((0, 2))]
        for start in range(0, len(rows), _CELLS_AT_ONCE):
            chunk = slice(start, start + _CELLS_AT_ONCE)
            parts.append(self._quantiles(rows[chunk], columns[chunk], levels))
        (lower, upper), values = np.vstack(parts).T, self.values[rows, columns]
        return np.minimum(lower, values), np.maximum(upper, values)

    def slices(self, rows: Array, columns: Array) -> Array:
        values = self.free_quantiles(rows, columns, _SLICES, cautious=False)
        # Undoing a log blows up any error in the tail, so it ends at the greatest value seen, or near the middle.
        ceilings = np.maximum(self.reading.encoding.greatest[columns], values[:, _HIGH_SLICE])
        return np.minimum(values, ceilings[:, None])

    def free_quantiles(self, rows: Array, columns: Array, levels: Array, cautious: bool = True) -> Array:
        """Cells × levels, without the relations. `levels` is a list for all cells, or one for each."""
        encoding, centres = self.reading.encoding, self.centres[rows, columns]
        residuals = self.reading.intervals.residuals(self.data, rows, columns, centres, levels, cautious)
        quantiles = encoding.from_model(columns, centres[:, None] + residuals)
        if self.hints is None:
            return quantiles
        hinted, hints = self.hints.of_cells(rows, columns, self.values.shape[1])
        low, high = encoding.range_of(self.data, hints.rows, hints.columns)
        ends = encoding.ends_on_scale(hints.columns, low, high)
        found = hints.quantiles(levels[hinted] if levels.ndim > 1 else levels, *ends)
        quantiles[hinted] = np.clip(encoding.from_model(hints.columns, found), low[:, None], high[:, None])
        return quantiles

    def _quantiles(self, rows: Array, columns: Array, levels: Array) -> Array:
        reading, quantiles = self.reading, self.free_quantiles(rows, columns, levels)
        if self.tied and reading.relations and (tied := np.isin(columns, reading.relations.columns)).any():
            cells, places = (
                (rows[tied], columns[tied]),
                np.searchsorted(reading.relations.columns, columns[tied]),
            )
            moved = self.values[cells][:, None] + self.tied.offsets(cells[0], places, quantiles[tied], levels)
            quantiles[tied] = np.clip(moved.T, *reading.encoding.range_of(self.data, *cells)).T
        return quantiles


def _related(forecast: Forecast, relations: Relations) -> Forecast:
    values, tied, deviations = (
        forecast.values,
        relations.columns,
        np.zeros(forecast.values.shape, forecast.values.dtype),
    )
    for rows, columns in _in_chunks(forecast.unknown & np.isin(range(values.shape[1]), tied)):
        offsets = forecast.slices(rows, columns) - values[rows, columns, None]
        deviations[rows, columns] = np.sqrt(np.square(offsets) @ _CHANCES)
    free, deviations = values[:, tied], deviations[:, tied]
    moved, narrowed = relations.condition(forecast.reading.encoding, forecast.data, free, deviations)
    values[:, tied] = np.where(forecast.unknown[:, tied], moved, free)
    return replace(forecast, tied=Tied(free, deviations, narrowed))


def _in_chunks(cells: Array) -> Iterator[tuple[Array, Array]]:
    for strip in strips(cells.shape, 2 * _CELLS_AT_ONCE):
        rows, columns = np.nonzero(cells[strip])
        if len(rows):
            yield rows + strip.start, columns
