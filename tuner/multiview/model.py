"""A fitted model: all that completing samples needs, and nothing of the search."""

from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.hints import Hints
from tuner.multiview.dropout.selection import Selection
from tuner.multiview.forecast import Forecast, Reading
from tuner.multiview.stages.convex.fitted import ConvexModel
from tuner.multiview.stages.stage import Stage
from tuner.multiview.threads import threads_for
from tuner.multiview.uncertainty.outliers import set_aside
from tuner.runtime.progress import tracked

_CHUNK_CELLS = 1_000_000  # bounds the memory of a prediction


@dataclass(frozen=True)
class Refinement:
    """What `auto` adds to the convex model."""

    outlier_limits: Array  # a cell farther than this from the convex prediction is set aside
    stages: list[Stage]

    def predict(self, data: Data, convex: Array) -> Array:
        screened, predictions = set_aside(data, convex, self.outlier_limits), {"convex": convex}
        for stage in self.stages:
            predictions[stage.name] = stage.predict(screened, predictions)
        return data.layout.as_probabilities(predictions[self.stages[-1].name])


@dataclass(frozen=True)
class Model:
    name: str
    convex: ConvexModel
    refinement: Refinement | None
    reading: Reading
    selection: Selection | None = None  # for cells that are censored, or missing for being low

    @property
    def encoding(self) -> Encoding:
        return self.reading.encoding

    def forecast(self, data: Data) -> Forecast:
        """`data` is in the user's units. Samples are independent."""
        scaled = self.encoding.to_model(data)
        centres = self.centres(scaled)
        return self.reading.forecast(data, centres, self._hints(scaled, centres))

    def _hints(self, scaled: Data, centres: Array) -> Hints | None:
        if self.selection:
            with threads_for(scaled.values.size):
                return self.selection.hints(scaled)
        if scaled.limits is None:
            return None
        # The fitted data had no limits, so these cells were predicted as holes.
        rows, columns = np.nonzero(scaled.censored)
        limits, (flat, one) = scaled.limits[rows, columns], (np.zeros(len(rows)), np.ones(len(rows)))
        centre, spread = centres[rows, columns], self.reading.intervals.deviations[columns]
        hints = Hints(rows, columns, flat, flat, flat, flat, one)
        return hints.with_limits(limits.sides, (limits.values - centre) / spread).in_units(centre, spread)

    def centres(self, scaled: Data) -> Array:
        """The matrix on the model's scale, with its missing cells predicted; probabilities for labels."""
        predicted = scaled.values.copy()
        rows = np.flatnonzero(~scaled.observed.all(axis=1))
        step = max(_CHUNK_CELLS // scaled.values.shape[1], 1)
        for start in tracked(range(0, len(rows), step), "filling"):
            chunk = scaled.rows(rows[start : start + step])
            with threads_for(len(rows) * scaled.values.shape[1]):
                filled = self.convex.predict(chunk)
                filled = self.refinement.predict(chunk, filled) if self.refinement else filled
            predicted[rows[start : start + step]] = np.where(chunk.observed, chunk.values, filled)
        return predicted
