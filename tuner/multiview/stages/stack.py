"""All earlier stages, mixed with weights for each column that are drawn towards its view's.

Samples that lack the whole view have weights of their own, since what predicts them best is often another stage.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from tuner.multiview.arrays import Array, by_column, moments, stored_as
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.stage import Context, OutOfFold, Stage, TunedStage

# How many cells each prior counts as. A column's must outweigh the noise of fitting several weights to few cells.
_GROUP_PRIOR_CELLS = 20
_ABSENT_PRIOR_SAMPLES = 40
_COLUMN_PRIOR_CELLS = 500


@dataclass(frozen=True)
class Stack(Stage):
    """mean + Σ weight · (stage − mean)."""

    means: Array  # (n_columns,)
    weights: Array  # (2, n_inputs, n_columns): for samples that have the view, and that lack it

    name = "stack"
    inputs = (
        *("convex", "covariance", "factors", "blend", "kernel", "forest", "boosting"),
        *("wide_series", "related", "tensor", "related_trees"),
    )
    stored = stored_as("means", "weights")

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage:
        cells, layout, lacked = context.folds.cells, context.folds.data.layout, context.folds.lacked_view
        offsets = np.array([each.values for each in inputs.values()]).T - cells.baseline[:, None]
        # Cross-fitting: a cell's out-of-fold prediction takes weights that were fitted without its row.
        mixed = cells.baseline.copy()
        for rows in context.splitter.cross_fit_masks(context.folds.data):
            own = rows[cells.rows]
            others = _fit_weights(context, offsets, ~own)[lacked[own].astype(int), :, cells.columns[own]]
            mixed[own] += np.einsum("ij,ij->i", offsets[own], others)
        weights = _fit_weights(context, offsets, np.ones(len(mixed), bool))
        stack = cls(moments(context.screen.inliers.values)[0], weights)
        by_view = {name: layout.means_by_view(row) for name, row in zip(inputs, weights[0], strict=True)}
        return TunedStage(OutOfFold(mixed), lambda data, start: stack, {"weights": by_view})

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        lacks = data.lacks_view()[cells.rows, data.layout.view[cells.columns]].astype(int)
        means = self.means[cells.columns].astype(data.values.dtype)
        mixed = means.copy()
        for index, predicted in enumerate(inputs.values()):
            mixed += self.weights[lacks, index, cells.columns].astype(means.dtype) * (predicted - means)
        return mixed


def _fit_weights(context: Context, offsets: Array, used: Array) -> Array:
    """From the `used` cells. `offsets` is (n_held_out, n_inputs): each input's prediction less the column's mean."""
    folds, scorer = context.folds, context.scorer
    cells, layout, lacked = folds.cells, folds.data.layout, folds.lacked_view
    root_weight = np.sqrt(cells.weights_within_columns * folds.pattern_weights) / scorer.unit[cells.columns]
    inputs, target = offsets * root_weight[:, None], (cells.truth - cells.baseline) * root_weight
    scored = cells.subset(used)
    best = np.argmin([scorer.score(scored, scored.baseline + each) for each in offsets[used].T])
    prior = np.eye(offsets.shape[1])[best]
    weights = np.zeros((2, len(prior), len(layout.view))) + prior[:, None]
    for group in layout.groups:
        members = group.columns[cells.columns] & context.screen.inlier_mask & used
        general = _drawn_towards(prior, _GROUP_PRIOR_CELLS, inputs[members], target[members])
        width = np.count_nonzero(group.columns)
        for lacks, chosen in enumerate([members & ~lacked, members & lacked]):
            x, y = inputs[chosen], target[chosen]
            shared = _drawn_towards(general, _ABSENT_PRIOR_SAMPLES * width**0.5, x, y)
            weights[lacks, :, group.columns] = shared
            spread, errors = _root_of_moments(x), np.square(x @ shared - y) + 1e-300
            typical = errors.sum() / max(len(errors), 1)
            for source, own in by_column(layout.source[cells.columns[chosen]]).items():
                # A column with small errors says more about its weights in as many cells.
                n_cells = _COLUMN_PRIOR_CELLS * max(errors[own].mean() / typical, 1e-3)
                fitted = _drawn_towards(shared, n_cells, x[own], y[own], spread)
                weights[lacks, :, layout.spans[source]] = fitted[:, None]
    for index, each in enumerate(Stack.inputs_among(context.out_of_fold).values()):
        if each.sole_columns is not None:
            weights[:, :, each.sole_columns] = np.eye(len(prior))[index][:, None]
    return weights


def _drawn_towards(
    prior: Array, n_cells: float, inputs: Array, target: Array, spread: Array | None = None
) -> Array:
    """Non-negative least squares, as if so many more cells like these had followed the prior weights exactly."""
    if not len(target):
        return prior
    pull = n_cells**0.5 * (_root_of_moments(inputs) if spread is None else spread)
    return nnls(np.vstack([inputs, pull]), np.append(target, pull @ prior), maxiter=1000)[0]


def _root_of_moments(inputs: Array) -> Array:
    second = inputs.T @ inputs / max(len(inputs), 1)
    return np.linalg.cholesky(second + (1e-6 * np.trace(second) + 1e-12) * np.eye(len(second))).T
