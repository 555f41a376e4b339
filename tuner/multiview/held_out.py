"""What is learned from the last stage's out-of-fold predictions: intervals, relations, and the errors to report."""

from dataclasses import dataclass, replace

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.circles import differences
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.constraints.relation_search import find_relations, without_harmful
from tuner.multiview.constraints.within_groups import WithinGroups
from tuner.multiview.model import Model, OutputTransform
from tuner.multiview.rules.rule_set import RuleSet
from tuner.multiview.stages.pipeline import TunedPipeline
from tuner.multiview.uncertainty.calibration import Calibrator
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.multiview.validation.errors import HeldOutPredictions
from tuner.multiview.validation.folds import Folds, HeldOutCells, weights_of
from tuner.multiview.validation.objective import FoldMatrices
from tuner.multiview.validation.splitter import Split


def fit_output(
    tuned: TunedPipeline,
    encoding: Encoding,
    split: Split,
    sample_weight: Array | None,
    finds_relations: bool,
    rules: RuleSet | None,
) -> tuple[OutputTransform, HeldOutPredictions]:
    folds, matrices, data = tuned.context.folds, tuned.fold_matrices(), split.sample
    forecasts = _FoldForecasts(data, folds, matrices, tuned.context.spreads)
    within_groups = WithinGroups.found_in(split.known)
    spreads = folds.pick(forecasts.spreads) if forecasts.spreads else None
    calibrator = Calibrator(folds, folds.pick(matrices), spreads)
    is_open = forecasts.left_open(within_groups)
    output = OutputTransform(encoding, calibrator.fit(is_open), within_groups=within_groups, rules=rules)
    held_out, filled = forecasts.predictions(output)
    relations = find_relations(data, filled, held_out, folds) if finds_relations else None
    while relations:
        related = forecasts.predictions(replace(output, relations=relations))[0]
        if (harmless := without_harmful(relations, held_out, related)) is relations:
            output, held_out = replace(output, relations=relations), related
            break
        relations = harmless

    # Cross-fitting: a cell is covered or not by intervals that were calibrated without its row.
    cells, covered = held_out.cells, np.zeros(len(held_out.predicted), bool)
    parts = [rows[cells.rows] for rows in tuned.context.splitter.cross_fit_masks(data)]
    unseen = [calibrator.fit(is_open & ~part) for part in parts]
    for fold in range(len(folds)):
        forecast = forecasts.of_fold(output, fold)
        for part, intervals in zip(parts, unseen, strict=True):
            chosen = part & (folds.fold_of_cells == fold)
            covered[chosen] = _covered(replace(forecast, intervals=intervals), cells.subset(chosen))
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


@dataclass(frozen=True)
class _FoldForecasts:
    """Each fold's cells, forecast as real holes will be."""

    data: Data  # that of the folds, in the user's units
    folds: Folds
    matrices: FoldMatrices
    spreads: FoldMatrices

    def training(self, fold: int) -> Data:
        return replace(self.data.without(self.folds.hidden(fold)), limits=None)  # a real hole has no limit

    def of_fold(self, output: OutputTransform, fold: int) -> Forecast:
        spreads = self.spreads[fold] if self.spreads else None
        return output.forecast(self.training(fold), self.matrices[fold], spreads=spreads)

    def left_open(self, within_groups: WithinGroups | None) -> Array:
        """(n_held_out,): false where the cell's group settles it, so that it says nothing of errors."""
        if not within_groups:
            return np.ones(len(self.folds.cells.rows), bool)
        ranges = (within_groups.ranges(self.training(fold)) for fold in range(len(self.folds)))
        return self.folds.pick(low < high for low, high in ranges) > 0

    def predictions(self, output: OutputTransform) -> tuple[HeldOutPredictions, Array]:
        """Also `data` with its holes filled by the last fold."""
        data, folds, predicted, baselines = self.data, self.folds, [], []
        for fold, cells in enumerate(folds.held_out):
            forecast = self.of_fold(output, fold)
            predicted.append(cells.pick(forecast.values))
            baselines.append(moments(forecast.data.values)[0][cells.columns])
        np.copyto(forecast.values, data.values, where=data.observed)
        cells = replace(folds.cells, truth=folds.cells.pick(data.values), baseline=np.concatenate(baselines))
        return HeldOutPredictions(
            cells, np.concatenate(predicted), folds.pick(self.matrices)
        ), forecast.values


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
