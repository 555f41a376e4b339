"""The stage for related rows. Likelihood chooses its structure and parameters, and the stack its weight."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self, cast

import numpy as np

from tuner.multiview.arrays import Array, moments, stored_as
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel
from tuner.multiview.series.lags import find_lags, with_lags
from tuner.multiview.series.model import SeriesModel
from tuner.multiview.series.structure import Structure, find_structure
from tuner.multiview.series.volatility import GroupScaling, usual_sizes
from tuner.multiview.stages.related.base import SeriesStage
from tuner.multiview.stages.stage import Context, OutOfFold, TunedStage
from tuner.multiview.threads import in_threads, threads_for
from tuner.multiview.validation.objective import FoldMatrices
from tuner.runtime.progress import tracked

_NEARBY_ROWS = 15  # on either side, whose errors show how calm a series is
_PRIOR_ROWS = 6  # count as ordinary ones beside those
_LARGEST_ERROR = 5.0  # deviations


@dataclass(frozen=True)
class _Series:
    """The rows with their history, and a further column for each lag, with the groups on one footing."""

    panel: Panel
    values: Array
    groups: GroupScaling

    @classmethod
    def of(cls, data: Data, lags: Array, sizes: Array) -> Self:
        joined = data.with_history()
        panel = cast(Panel, joined.panel)
        values = with_lags(panel, joined.values, lags)
        groups = GroupScaling.of(panel, values, sizes)
        return cls(panel, groups.apply(values), groups)

    def standardised(self, centre: Array, scale: Array) -> tuple[Panel, Array]:
        return self.panel, (self.values - centre) / scale


@dataclass(frozen=True)
class Related(SeriesStage):
    lags: Array
    sizes: Array  # as `usual_sizes` gives them

    name = "related"
    stored = SeriesStage.stored | stored_as("lags", "sizes")
    reads_other_rows = True

    @staticmethod
    def suits(data: Data) -> bool:
        return data.panel is not None

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage:
        folds, panel = context.folds, cast(Panel, context.folds.data.panel)
        matrices, spreads = FoldMatrices(), FoldMatrices()
        with threads_for(0):
            lags = find_lags(panel, folds.data.values)
            sizes = usual_sizes(panel, with_lags(panel, folds.data.values, lags))
            series = _Series.of(folds.data, lags, sizes)
            structure = find_structure(*series.standardised(*moments(series.values)))
            fit = partial(cls.fit, structure, lags, sizes)

            def predict(training: Data) -> tuple[Array, Array]:
                return fit(training).means_and_spreads(training)

            calls = (partial(predict, folds.training(fold)) for fold in tracked(range(len(folds)), cls.name))
            for means, own in in_threads(calls):
                matrices.append(means)
                spreads.append(own)
        # Where groups differ in size, an error that the large ones would not notice ruins the small ones.
        unlike = np.flatnonzero(sizes[: folds.data.values.shape[1]])
        out_of_fold = OutOfFold(folds.pick(matrices), matrices, spreads, sole_columns=unlike)
        return TunedStage(out_of_fold, lambda data, start: fit(data), {"seasons": structure.periods.tolist()})

    @classmethod
    def fit(cls, structure: Structure, lags: Array, sizes: Array, data: Data) -> Self:
        series = _Series.of(data, lags, sizes)
        centre, scale = moments(series.values)
        model = SeriesModel.fit(structure, *series.standardised(centre, scale))
        return cls(centre, scale, **cls.fields_of(model), lags=lags, sizes=sizes)

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        return self.means_and_spreads(data)[0][cells.index]

    def means_and_spreads(self, data: Data) -> tuple[Array, Array]:
        """Of every cell. A spread is the deviation of its error, as a share of its column's deviation."""
        series = _Series.of(data, self.lags, self.sizes)
        panel, values = series.standardised(self.centre, self.scale)
        means, variances = self.model.predict(panel, values)
        # Some stretches of time are more volatile than the model's one variance says.
        errors = np.minimum(np.abs(values - means) / np.sqrt(2 / np.pi * variances), _LARGEST_ERROR)
        totals, counts = (
            panel.group_sums(each, _NEARBY_ROWS) for each in (np.nan_to_num(errors), ~np.isnan(errors))
        )
        spreads = np.sqrt(variances) * series.groups.sizes * (totals + _PRIOR_ROWS) / (counts + _PRIOR_ROWS)
        means = _own_part(series.groups.undo(means * self.scale + self.centre), data).astype(
            data.values.dtype
        )
        return data.layout.as_probabilities(means), _own_part(spreads, data)

    def normal_scores(self, data: Data, random: np.random.Generator) -> Array:
        """One draw of the holes' errors, each of unit variance, which hang together as the rows of a group do."""
        panel, values = _Series.of(data, self.lags, self.sizes).standardised(self.centre, self.scale)
        return _own_part(self.model.simulated_errors(panel, values, random), data)


def _own_part(matrix: Array, data: Data) -> Array:
    """Without the history and the lags."""
    return matrix[: len(data.values), : data.values.shape[1]]
