"""What is learned from the last stage's out-of-fold predictions: intervals, relations, and the errors to report."""

from dataclasses import replace

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.constraints.relation_search import find_relations, without_harmful
from tuner.multiview.model import Model, OutputTransform
from tuner.multiview.stages.pipeline import TunedPipeline
from tuner.multiview.uncertainty.calibration import calibrate
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.multiview.validation.errors import HeldOutPredictions
from tuner.multiview.validation.folds import Folds, HeldOutCells
from tuner.multiview.validation.objective import FoldMatrices
from tuner.multiview.validation.splitter import Split


def fit_output(
    tuned: TunedPipeline, encoding: Encoding, data: Data, finds_relations: bool
) -> tuple[OutputTransform, HeldOutPredictions]:
    """`data` is that of the folds, in the user's units."""
    folds, matrices = tuned.context.folds, tuned.fold_matrices()
    output = OutputTransform(encoding, calibrate(folds, folds.pick(matrices)))
    free, filled = _predict_folds(output, data, folds, matrices)
    relations = find_relations(data, filled, free, folds.fold_of_cells) if finds_relations else None
    while relations:
        related = replace(output, relations=relations)
        tied = _predict_folds(related, data, folds, matrices)[0]
        if (harmless := without_harmful(relations, free, tied)) is relations:
            return related, tied
        relations = harmless
    return output, free


def predict_test_cells(model: Model, data: Data, split: Split, weights: Array | None) -> HeldOutPredictions:
    cells = HeldOutCells.of(data.rows(split.rows), split.test_mask[split.rows], weights)
    return _predictions(model.forecast(split.sample), cells)


def _predict_folds(
    output: OutputTransform, data: Data, folds: Folds, matrices: FoldMatrices
) -> tuple[HeldOutPredictions, Array]:
    """Each fold's cells, forecast as real holes will be. Also `data` with its holes filled."""
    parts = []
    for fold, (cells, centres) in enumerate(zip(folds.held_out, matrices, strict=True)):
        training = replace(data.without(folds.hidden(fold)), limits=None)  # a hole has no limit
        forecast = output.forecast(training, centres)
        baseline = moments(training.values)[0][cells.columns]
        parts.append(_predictions(forecast, replace(cells, truth=cells.pick(data.values), baseline=baseline)))
    joined = HeldOutPredictions.joined(parts)
    np.copyto(forecast.values, data.values, where=data.observed)
    cells = replace(joined.cells, sample_weight=joined.cells.sample_weight * folds.pattern_weights)
    return replace(joined, cells=cells), forecast.values


def _predictions(forecast: Forecast, cells: HeldOutCells) -> HeldOutPredictions:
    """The cells are among the forecast's holes."""
    is_number = forecast.data.layout.numbers[cells.columns]
    numbers, covered = cells.subset(is_number), np.zeros(len(cells.rows), bool)
    lower, upper = forecast.bounds(*numbers.index, INTERVAL_LEVEL)
    covered[is_number] = (lower <= numbers.truth) & (numbers.truth <= upper)
    return HeldOutPredictions(cells, cells.pick(forecast.values), cells.pick(forecast.centres), covered)
