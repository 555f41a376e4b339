"""The tensor model as a stage: its penalties, and whether it adds to the stages before it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import optuna

from tuner.engine.study import Task
from tuner.multiview.arrays import Array, moments, stored_as
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel
from tuner.multiview.stages.stage import Context, OutOfFold, Stage, TunedStage
from tuner.multiview.stages.tensor.completion import complete, two_way_effects
from tuner.multiview.stages.tensor.tiles import MOST_CELLS, tiles
from tuner.multiview.threads import threads_for
from tuner.multiview.validation.objective import FoldObjective
from tuner.multiview.validation.scoring import FoldScorer
from tuner.space import Float, Params, Space
from tuner.trials import State, Trial

# The block by group has the penalty `strength`, and the others have multiples of it.
_SPACE = Space({name: Float(0.01, 10, log=True) for name in ("strength", "by_time", "by_column")})
_FIRST: Params = {"strength": 0.1, "by_time": 0.8, "by_column": 1.0}
_BALANCES = [(0.8, 1.0), (1.3, 1.4), (0.7, 1.4), (0.8, 0.8)]  # by_time and by_column
_STRENGTHS = [0.03, 0.3]
_LEAST_SCALE = 0.01  # of a column's deviation, for one that the effects explain in full
_LEAST_GAIN = 0.01  # of the loss; less is not worth a solve at each prediction
_PROBE_CELLS = 2000  # held out; enough to see such a gain
_PRIOR_CELLS = 20  # draw a column's weight in the probe towards zero


@dataclass(frozen=True)
class Tensor(Stage):
    """It keeps no blocks: each prediction solves anew, on the given rows and their history.

    A cell whose group, or whose time, never has its column keeps the last input's prediction. So do all holes of
    a lone group or a lone time.
    """

    centre: Array  # (n_columns,)
    scale: Array  # (n_columns,): the deviation about the effects of groups and times
    penalties: Array  # (3,), as `complete` takes them

    name = "tensor"
    inputs = ("blend", "related")
    stored = stored_as("centre", "scale", "penalties")
    reads_other_rows = True

    @staticmethod
    def suits(data: Data) -> bool:
        if not data.panel or data.panel.past_only or not data.panel.has_common_times:
            return False
        return math.prod(data.panel.grid.shape) * data.values.shape[1] <= MOST_CELLS

    @classmethod
    def fit(cls, data: Data, params: Params) -> Self:
        centre, deviation = moments(data.values)
        cube = cast(Panel, data.panel).grid.cube((data.values - centre) / deviation)
        squares = np.nansum(np.square(cube - two_way_effects(cube)), axis=(0, 1))
        left = np.sqrt(squares / np.maximum(np.count_nonzero(~np.isnan(cube), axis=(0, 1)), 1))
        penalties = params["strength"] * np.array([1, params["by_time"], params["by_column"]])
        return cls(centre, deviation * np.maximum(left, _LEAST_SCALE), penalties)

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage | None:
        objective = _Objective(context.scorer, [*inputs.values()][-1].values)
        if _gain(context, objective.probe()) < _LEAST_GAIN:
            return None
        best = _best(context.run_study(cls.name, objective.task()))
        out_of_fold = context.folds.pick(objective.matrices(best))
        return TunedStage(
            OutOfFold(out_of_fold),
            refit=lambda data, start: cls.fit(data, best),
            facts={"used": True, "settings": best},
            params={cls.name: best},
        )

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        predicted = self.matrix(data)[cells.index]
        fallback = [self.centre[cells.columns], *inputs.values()][-1]
        return np.where(np.isnan(predicted), fallback, predicted)

    def matrix(self, data: Data) -> Array:
        """A prediction of every cell, or NaN."""
        known, n_own = data.with_history(), len(data.values)
        scaled = (known.values - self.centre) / self.scale
        with threads_for(min(scaled.size, MOST_CELLS)):
            for rows, grid in tiles(cast(Panel, known.panel), scaled.shape[1]):
                if (rows < n_own).any():
                    scaled[rows] = complete(grid, scaled[rows], self.penalties)
        predicted = scaled[:n_own] * self.scale + self.centre
        return data.layout.as_probabilities(predicted.astype(data.values.dtype))


class _Objective(FoldObjective):
    def __init__(self, scorer: FoldScorer, fallback: Array) -> None:
        super().__init__(scorer)
        self.fallback = fallback  # (n_held_out,)

    def predict(self, fold: int, params: Params, trial: optuna.Trial | None) -> Array:
        data, cells = self.folds.training(fold), self.folds.held_out[fold]
        inputs = {"fallback": self.fallback[self.folds.fold_of_cells == fold]}
        return data.completed(cells, Tensor.fit(data, params).predict(data, cells, inputs))

    def probe(self) -> Array:
        """Predictions of the first folds' held-out cells, with the likeliest penalties."""
        predicted = np.empty(0)
        for fold, cells in enumerate(self.folds.held_out):
            if len(predicted) < _PROBE_CELLS:
                predicted = np.append(predicted, cells.pick(self.predict(fold, _FIRST, None)))
        return predicted

    def task(self) -> Task:
        """The balance between the blocks, and then their strength."""

        def balances(trials: list[Trial]) -> list[Params]:
            return [_FIRST | {"by_time": by_time, "by_column": by_column} for by_time, by_column in _BALANCES]

        def strengths(trials: list[Trial]) -> list[Params]:
            return [_best(trials) | {"strength": strength} for strength in _STRENGTHS]

        n_trials = len(_BALANCES) + len(_STRENGTHS)
        designs = [balances, strengths]
        return Task(self, _SPACE, initial_designs=designs, default_trials=n_trials, pruner=self.pruner)


def _best(trials: list[Trial]) -> Params:
    finished = (trial for trial in trials if trial.state is State.COMPLETE)
    return min(finished, key=lambda trial: trial.value or 0).params


def _gain(context: Context, predicted: Array) -> float:
    """The share of the best stage's loss that mixing in these predictions of the first held-out cells removes."""
    first = np.arange(len(predicted))
    cells, best = context.folds.cells.subset(first), context.best_so_far[first]
    step, residual, mixed = predicted - best, cells.truth - best, best.copy()
    n_columns = context.folds.data.values.shape[1]
    # Cross-fitting: each column's weight comes from other rows than it is scored on.
    for rows in context.splitter.cross_fit_masks(context.folds.data):
        own = rows[cells.rows]
        products, squares, counts = (
            np.bincount(cells.columns[~own], each[~own], n_columns)
            for each in (step * residual, step**2, np.ones(len(step)))
        )
        weights = np.clip(products / np.maximum(squares, 1e-300), 0, 1) * counts / (counts + _PRIOR_CELLS)
        mixed[own] += weights[cells.columns[own]] * step[own]
    return 1 - context.scorer.score(cells, mixed) / max(context.scorer.score(cells, best), 1e-300)
