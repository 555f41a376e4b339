"""All earlier stages, mixed with weights for each column that are drawn towards its view's.

Samples that lack the whole view have weights of their own, since what predicts them best is often another stage.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import nnls

from tuner.multiview.arrays import Array, by_column, moments
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.stage import Stage, TunedStage, Upstream

# How many cells each prior counts as. A column's must outweigh the noise of fitting several weights to few cells.
_GROUP_PRIOR_CELLS = 20
_ABSENT_PRIOR_SAMPLES = 40
_COLUMN_PRIOR_CELLS = 500


@dataclass(frozen=True)
class Stack(Stage):
    """mean + Σ weight · (stage − mean)."""

    means: Array
    weights: Array  # (has the view, lacks it) × earlier stages × columns

    name = "stack"
    stored: ClassVar = {"means": "means", "weights": "weights"}

    @classmethod
    def tune(cls, upstream: Upstream) -> TunedStage:
        validation, names = upstream.validation, list(upstream.held_out)
        cells, layout, lacked = validation.cells, validation.data.layout, validation.lacked_view
        offsets = np.array(list(upstream.held_out.values())).T - cells.baseline[:, None]
        emphasis = (
            np.sqrt(cells.weights_within_columns * validation.pattern_weights)
            / validation.scorer.unit[cells.columns]
        )
        inputs, wanted = offsets * emphasis[:, None], (cells.truth - cells.baseline) * emphasis
        first_guess = np.array([name == upstream.best_name for name in names], dtype=float)
        weights = np.zeros((2, len(names), len(layout.view))) + first_guess[:, None]
        for group in layout.groups:
            members = group.columns[cells.columns] & upstream.trusted
            general = _drawn_towards(first_guess, _GROUP_PRIOR_CELLS, inputs[members], wanted[members])
            width = np.count_nonzero(group.columns)
            for lacks, chosen in enumerate([members & ~lacked, members & lacked]):
                x, y = inputs[chosen], wanted[chosen]
                shared = _drawn_towards(general, _ABSENT_PRIOR_SAMPLES * width**0.5, x, y)
                weights[lacks, :, group.columns] = shared
                spread, errors = _root_of_moments(x), np.square(x @ shared - y) + 1e-300
                typical = errors.sum() / max(len(errors), 1)
                for source, own in by_column(layout.source[cells.columns[chosen]]).items():
                    # A column with small errors says more about its weights in as many cells.
                    n_cells = _COLUMN_PRIOR_CELLS * max(errors[own].mean() / typical, 1e-3)
                    fitted = _drawn_towards(shared, n_cells, x[own], y[own], spread)
                    weights[lacks, :, layout.spans[source]] = fitted[:, None]
        mixed = cells.baseline + np.einsum("ij,ij->i", offsets, weights[lacked.astype(int), :, cells.columns])
        stack = cls(moments(upstream.trusted_data.values)[0], weights)
        views = dict(zip(layout.names, layout.slices, strict=True))
        by_view = {
            name: {view: float(row[columns].mean()) for view, columns in views.items()}
            for name, row in zip(names, weights[0], strict=True)
        }
        return TunedStage(
            upstream.with_held_out(cls.name, mixed), {"weights": by_view}, lambda data, convex: stack
        )

    def predict(self, data: Data, earlier: Mapping[str, Array]) -> Array:
        means, weights = (each.astype(data.values.dtype) for each in (self.means, self.weights))
        mixed, lacks = np.broadcast_to(means, data.values.shape).copy(), data.lacks_view()
        cells = lacks[:, data.layout.view] if lacks.any() else False
        for index, predicted in enumerate(earlier.values()):
            mixed += np.where(cells, weights[1, index], weights[0, index]) * (predicted - means)
        return mixed


def _drawn_towards(
    prior: Array, n_cells: float, inputs: Array, wanted: Array, spread: Array | None = None
) -> Array:
    """Non-negative least squares, as if so many more cells like these had followed the prior weights exactly."""
    if not len(wanted):
        return prior
    pull = n_cells**0.5 * (_root_of_moments(inputs) if spread is None else spread)
    return nnls(np.vstack([inputs, pull]), np.append(wanted, pull @ prior), maxiter=1000)[0]


def _root_of_moments(inputs: Array) -> Array:
    second = inputs.T @ inputs / max(len(inputs), 1)
    return np.linalg.cholesky(second + (1e-6 * np.trace(second) + 1e-12) * np.eye(len(second))).T
