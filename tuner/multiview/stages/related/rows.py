"""The stage for related rows. Likelihood chooses its structure and parameters, and the stack its weight."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self, cast

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel
from tuner.multiview.series.model import SeriesModel
from tuner.multiview.series.structure import Structure, find_structure
from tuner.multiview.stages.related.base import SeriesStage
from tuner.multiview.stages.stage import Context, OutOfFold, TunedStage
from tuner.multiview.threads import in_threads, threads_for
from tuner.multiview.validation.objective import FoldMatrices
from tuner.runtime.progress import tracked

_NEARBY_ROWS = 15  # on either side, whose errors show how calm a series is
_PRIOR_ROWS = 6  # count as ordinary ones beside those
_LARGEST_ERROR = 5.0  # deviations


@dataclass(frozen=True)
class Related(SeriesStage):
    name = "related"
    reads_other_rows = True

    @staticmethod
    def suits(data: Data) -> bool:
        return data.panel is not None

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage:
        folds, matrices, spreads = context.folds, FoldMatrices(), FoldMatrices()

        def predict_fold(fold: int) -> tuple[Array, Array]:
            training = folds.training(fold)
            return cls.fit(structure, training).means_and_spreads(training)

        with threads_for(0):
            centre, scale = moments(folds.data.values)
            structure = find_structure(*_standardised(folds.data, centre, scale))
            results = in_threads(partial(predict_fold, fold) for fold in range(len(folds)))
            for _, (means, own) in zip(tracked(folds.held_out, cls.name), results, strict=True):
                matrices.append(means)
                spreads.append(own)
        out_of_fold = OutOfFold(folds.pick(matrices), matrices, spreads)
        facts = {"seasons": structure.periods.tolist()}
        return TunedStage(out_of_fold, lambda data, start: cls.fit(structure, data), facts)

    @classmethod
    def fit(cls, structure: Structure, data: Data) -> Self:
        centre, scale = moments(data.values)
        return cls(
            centre, scale, **cls.fields_of(SeriesModel.fit(structure, *_standardised(data, centre, scale)))
        )

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        return self.means_and_spreads(data)[0][cells.index]

    def means_and_spreads(self, data: Data) -> tuple[Array, Array]:
        """Of every cell. A spread is the deviation of its error, as a share of its column's deviation."""
        panel, values = _standardised(data, self.centre, self.scale)
        means, variances = self.model.predict(panel, values)
        # Some groups, and some stretches of time, are more volatile than the model's one variance says.
        sizes = np.minimum(np.abs(values - means) / np.sqrt(2 / np.pi * variances), _LARGEST_ERROR)
        totals, counts = (
            panel.group_sums(each, _NEARBY_ROWS) for each in (np.nan_to_num(sizes), ~np.isnan(sizes))
        )
        spreads = np.sqrt(variances) * (totals + _PRIOR_ROWS) / (counts + _PRIOR_ROWS)
        own = slice(len(data.values))
        means = (means[own] * self.scale + self.centre).astype(data.values.dtype)
        return data.layout.as_probabilities(means), spreads[own]

    def normal_scores(self, data: Data, random: np.random.Generator) -> Array:
        """One draw of the holes' errors, each of unit variance, which hang together as the rows of a group do."""
        panel, values = _standardised(data, self.centre, self.scale)
        return self.model.simulated_errors(panel, values, random)[: len(data.values)]


def _standardised(data: Data, centre: Array, scale: Array) -> tuple[Panel, Array]:
    joined = data.with_history()
    return cast(Panel, joined.panel), (joined.values - centre) / scale
