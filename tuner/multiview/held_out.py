"""What is learned from the last stage's out-of-fold predictions: intervals, relations, and the errors to report."""

from dataclasses import replace

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.circles import differences
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.constraints.relation_search import find_relations, without_harmful
from tuner.multiview.model import Model, OutputTransform
from tuner.multiview.stages.pipeline import TunedPipeline
from tuner.multiview.uncertainty.calibration import Calibrator
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.multiview.validation.errors import HeldOutPredictions
from tuner.multiview.validation.folds import Folds, HeldOutCells, weights_of
from tuner.multiview.validation.objective import FoldMatrices
from tuner.multiview.validation.splitter import Split


def fit_output(
    tuned: TunedPipeline, encoding: Encoding, data: Data, sample_weight: Array | None, finds_relations: bool
) -> tuple[OutputTransform, HeldOutPredictions]:
    """`data` is that of the folds, in the user's units."""
    folds, matrices = tuned.context.folds, tuned.fold_matrices()
    calibrator = Calibrator(folds, folds.pick(matrices))
    output = OutputTransform(encoding, calibrator.fit())
    held_out, filled = _predict_folds(output, data, folds, matrices)
    relations = find_relations(data, filled, held_out, folds) if finds_relations else None
    while relations:
        related = _predict_folds(replace(output, relations=relations), data, folds, matrices)[0]
        if (harmless := without_harmful(relations, held_out, related)) is relations:
            output, held_out = replace(output, relations=relations), related
            break
        relations = harmless

    # Cross-fitting: a cell is covered or not by intervals that were calibrated without its row.
    cells, covered = held_out.cells, np.zeros(len(held_out.predicted), bool)
    for rows in tuned.context.splitter.cross_fit_masks(data):
        unseen = replace(output, intervals=calibrator.fit(~rows[cells.rows]))
        for fold, centres in enumerate(matrices):
            chosen = rows[cells.rows] & (folds.fold_of_cells == fold)
            forecast = unseen.forecast(_training(data, folds, fold).rows(rows), centres[rows])
            own = cells.subset(chosen)
            covered[chosen] = _covered(forecast, replace(own, rows=np.cumsum(rows)[own.rows] - 1))
    weights = weights_of(cells, data, sample_weight) * folds.pattern_weights * _upweights(cells, data)
    return output, replace(held_out, cells=replace(cells, sample_weight=weights), covered=covered)


def _upweights(cells: HeldOutCells, data: Data) -> Array:
    """One over the share of its column that was scored. Patterns of holes leave some columns with less."""
    return data.observed.sum(axis=0)[cells.columns] / np.bincount(cells.columns)[cells.columns]


def predict_test_cells(model: Model, data: Data, split: Split, weights: Array | None) -> HeldOutPredictions:
    cells = HeldOutCells.of(data.rows(split.rows), split.test_mask[split.rows], weights)
    cells = replace(cells, sample_weight=cells.sample_weight * _upweights(cells, data))
    forecast = model.forecast(split.sample)
    return HeldOutPredictions(
        cells, cells.pick(forecast.values), cells.pick(forecast.centres), _covered(forecast, cells)
    )


def _training(data: Data, folds: Folds, fold: int) -> Data:
    return replace(data.without(folds.hidden(fold)), limits=None)  # a real hole has no limit


def _predict_folds(
    output: OutputTransform, data: Data, folds: Folds, matrices: FoldMatrices
) -> tuple[HeldOutPredictions, Array]:
    """Each fold's cells, forecast as real holes will be. Also `data` with its holes filled by the last fold."""
    predicted, baselines = [], []
    for fold, (cells, centres) in enumerate(zip(folds.held_out, matrices, strict=True)):
        training = _training(data, folds, fold)
        values = output.forecast(training, centres).values
        predicted.append(cells.pick(values))
        baselines.append(moments(training.values)[0][cells.columns])
    np.copyto(values, data.values, where=data.observed)
    cells = replace(
        folds.cells,
        truth=folds.cells.pick(data.values),
        baseline=np.concatenate(baselines),
    )
    return HeldOutPredictions(cells, np.concatenate(predicted), folds.pick(matrices)), values


def _covered(forecast: Forecast, cells: HeldOutCells) -> Array:
    """For cells among the forecast's holes: whether each is a number within its interval."""
    is_number = forecast.data.layout.numbers[cells.columns]
    numbers, covered = cells.subset(is_number), np.zeros(len(cells.rows), bool)
    lower, upper = forecast.bounds(*numbers.index, INTERVAL_LEVEL)
    layout = forecast.data.layout
    turns = differences(layout, numbers.columns, numbers.truth, numbers.pick(forecast.values))
    truth = np.where(
        layout.on_circle[numbers.columns], forecast.expected(*numbers.index) + turns, numbers.truth
    )
    covered[is_number] = (lower <= truth) & (truth <= upper)
    return covered
