"""The earlier stages' predictions, mixed per view with weights learned on held-out cells.

This is stacking with non-negative weights: Breiman, "Stacked Regressions", Machine Learning 24 (1996).
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import nnls

from tuner.multiview.arrays import Array, moments, stored_as, strips
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.stage import Context, OutOfFold, Stage, TunedStage
from tuner.multiview.validation.folds import HeldOutCells
from tuner.multiview.validation.scoring import Scorer

_PRIOR_CELLS = 2.0  # pulls towards the plain average, which matters only with few cells


@dataclass(frozen=True)
class Blend(Stage):
    """mean + Σ weight · (stage − mean). The weights need not sum to one, so they also undo over-shrinking."""

    means: Array  # (n_columns,)
    weights: Array  # (n_inputs, n_columns)

    name = "blend"
    inputs = ("convex", "covariance", "factors")
    stored = stored_as("means", "weights")

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage:
        folds, inlier_mask, layout = context.folds, context.screen.inlier_mask, context.folds.data.layout
        predictions = [each.values[inlier_mask] for each in inputs.values()]
        blend = cls.fit(context.screen.inliers, context.scorer, folds.cells.subset(inlier_mask), predictions)

        def mixed(fold: int) -> Array:
            matrices = [each.matrices[fold] for each in inputs.values()]
            matrix = np.empty_like(folds.data.values)
            # The means of all cells would tell the stack where this fold's held-out cells lie.
            own = replace(blend, means=moments(context.screen.training(fold, context.screen.cut).values)[0])
            for rows in strips(matrix.shape):
                matrix[rows] = own.mix(slice(None), [each[rows] for each in matrices])
            return layout.as_probabilities(matrix)

        out_of_fold = OutOfFold.of_matrices(folds, map(mixed, range(len(folds))))
        weights = {name: layout.means_by_view(row) for name, row in zip(inputs, blend.weights, strict=True)}
        return TunedStage(out_of_fold, lambda data, start: blend, {"weights": weights})

    @classmethod
    def fit(cls, data: Data, scorer: Scorer, cells: HeldOutCells, predictions: list[Array]) -> Self:
        offsets = (np.array(predictions) - cells.baseline) / scorer.unit[cells.columns]
        target = (cells.truth - cells.baseline) / scorer.unit[cells.columns]
        even = np.full(len(predictions), 1 / len(predictions))
        weights = np.repeat(even[:, None], len(data.layout.view), axis=1)
        for group in data.layout.groups:
            if (chosen := group.columns[cells.columns]).any():
                inputs, outputs = offsets[:, chosen].T, target[chosen]
                pull = np.sqrt(_PRIOR_CELLS * np.mean(np.square(inputs @ even - outputs)) + 1e-12)
                design = np.vstack([inputs, pull * np.eye(len(even))])
                weights[:, group.columns] = nnls(design, np.append(outputs, pull * even))[0][:, None]
        return cls(moments(data.values)[0], weights)

    def mix(self, columns: Array | slice, predictions: Iterable[Array]) -> Array:
        means, pairs = self.means[columns], zip(self.weights, predictions, strict=True)
        return means + sum(weights[columns] * (each - means) for weights, each in pairs)

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        mixed = data.completed(cells, self.mix(cells.columns, inputs.values()))
        return data.layout.as_probabilities(mixed)[cells.index]
