"""The earlier stages' predictions, mixed per view with weights learned on held-out cells.

This is stacking with non-negative weights: Breiman, "Stacked Regressions", Machine Learning 24 (1996).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.optimize import nnls

from tuner.multiview.arrays import Array, moments, strips
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.stage import Stage, TunedStage, Upstream
from tuner.multiview.validation.scoring import Cells, Scorer

_PRIOR_CELLS = 2.0  # pulls towards the plain average, which matters only with few cells


@dataclass(frozen=True)
class Blend(Stage):
    """mean + Σ weight · (stage − mean). The weights need not sum to one, so they also undo over-shrinking."""

    means: Array
    weights: Array  # stages × columns

    name = "blend"
    stored: ClassVar = {"means": "means", "weights": "weights"}

    @classmethod
    def tune(cls, upstream: Upstream) -> TunedStage:
        validation, trusted = upstream.validation, upstream.trusted
        held_out = [upstream.held_out[name][trusted] for name in upstream.predictions]
        blend = cls.fit(upstream.trusted_data, validation.scorer, validation.cells.subset(trusted), held_out)
        folds = (
            blend.predict(validation.data, {name: each[fold] for name, each in upstream.predictions.items()})
            for fold in range(len(validation.folds))
        )
        views = dict(zip(validation.data.layout.names, validation.data.layout.slices, strict=True))
        weights = {
            stage: {name: float(row[columns].mean()) for name, columns in views.items()}
            for stage, row in zip(upstream.predictions, blend.weights, strict=True)
        }
        following = replace(upstream, predictions={}).with_stage(cls.name, folds)
        return TunedStage(following, {"weights": weights}, lambda data, convex: blend)

    @classmethod
    def fit(cls, data: Data, scorer: Scorer, cells: Cells, predictions: list[Array]) -> Self:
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

    def predict(self, data: Data, earlier: Mapping[str, Array]) -> Array:
        mixed = np.empty_like(data.values)
        for rows in strips(mixed.shape):
            pairs = zip(self.weights, earlier.values(), strict=True)
            mixed[rows] = self.means + sum(weights * (each[rows] - self.means) for weights, each in pairs)
        return data.layout.as_probabilities(mixed)
