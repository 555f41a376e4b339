"""Turns the mixed scores of labels into probabilities that come true as often as they say.

Least squares leaves scores that are too timid near 0 and 1, and may pass them. So a level's log-odds become a multiple
of its score's log plus a multiple of the score itself, fitted by likelihood: first for a view, then for each column.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, softmax

from tuner.multiview.arrays import Array, by_column, moments, stored_as
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data, Layout
from tuner.multiview.stages.stage import Context, OutOfFold, Stage, TunedStage

_LEAST_SCORE = 0.02  # below this, a score's log is mostly noise; the score itself still tells
# A rare label's scores lie lower, and tell down to this share of its frequency.
_SHARE_OF_FREQUENCY, _LEAST_RARE_SCORE = 0.1, 0.001
_UNCHANGED = np.array([1.0, 0.0])
_GROUP_PRECISION = np.array([1.0, 0.1])  # of the priors, which matter only with few cells
_COLUMN_PRECISION = np.array([30.0, 2.0])
_MOST_CELLS = 50_000  # of a group; two numbers need no more


@dataclass(frozen=True)
class Probabilities(Stage):
    multiples: Array  # columns × (of the log, of the score)
    floors: Array  # of each column's scores, under the log

    name = "probabilities"
    inputs = ("stack",)
    stored = stored_as("multiples", "floors")

    @staticmethod
    def suits(data: Data) -> bool:
        return bool(data.layout.probabilities.any())

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage:
        cells, layout, scores = context.folds.cells, context.folds.data.layout, inputs["stack"].values
        places, sample_weight = by_column(cells.columns), cells.weights_within_columns
        multiples, calibrated = np.tile(_UNCHANGED, (len(layout.view), 1)), scores.copy()
        floors = _floors(context.folds.data)
        for group in (group for group in layout.groups if layout.probabilities[group.columns].any()):
            spans = [span for span in layout.spans if group.columns[span.start] and span.start in places]
            indices = [places[span.start][:, None] + np.arange(span.stop - span.start) for span in spans]
            examples = [
                (_features(scores[each], floors[span]), cells.truth[each], sample_weight[each[:, 0]])
                for span, each in zip(spans, indices, strict=True)
            ]
            step = 1 + sum(map(len, indices)) // _MOST_CELLS
            shared = _fit(
                [tuple(part[::step] for part in each) for each in examples], _UNCHANGED, _GROUP_PRECISION
            )
            for span, own, example in zip(spans, indices, examples, strict=True):
                multiples[span] = _fit([example], shared, _COLUMN_PRECISION)
                calibrated[own] = _probabilities(example[0] @ multiples[span.start])
        stage = cls(multiples, floors)
        return TunedStage(OutOfFold(calibrated), lambda data, start: stage)

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        predicted = data.completed(cells, inputs["stack"])
        for span in data.layout.one_hot:
            features = _features(predicted[:, span], self.floors[span])
            predicted[:, span] = _probabilities(features @ self.multiples[span.start])
        rows, columns = np.nonzero(~data.observed & _is_lone(data.layout))
        features = _features(predicted[rows, columns, None], self.floors[columns, None])[:, 0]
        predicted[rows, columns] = expit(np.einsum("ij,ij->i", features, self.multiples[columns]))
        return predicted[cells.index]


def _is_lone(layout: Layout) -> Array:
    return layout.probabilities & (np.bincount(layout.source)[layout.source] == 1)


def _floors(data: Data) -> Array:
    """A category's levels share one, so that their order stays."""
    frequency = moments(data.values)[0]
    own = np.clip(_SHARE_OF_FREQUENCY * np.minimum(frequency, 1 - frequency), _LEAST_RARE_SCORE, _LEAST_SCORE)
    return np.where(_is_lone(data.layout), own, _LEAST_SCORE)


def _features(scores: Array, floors: Array) -> Array:
    """Cells × levels × 2. A lone level is weighed against its absence."""
    logs = np.log(np.clip(scores, floors, 1))
    if scores.shape[1] == 1:
        logs, scores = logs - np.log(np.clip(1 - scores, floors, 1)), 2 * scores - 1
    return np.stack([logs, np.clip(scores, -2, 2)], axis=-1)


def _probabilities(log_odds: Array) -> Array:
    return expit(log_odds) if log_odds.shape[1] == 1 else softmax(log_odds, axis=1)


def _fit(columns: list[tuple[Array, ...]], prior: Array, precision: Array) -> Array:
    """Each column has its features, its truth and its cells' weights. Those of one width are fitted as one."""
    widths = {truth.shape[1] for _, truth, _ in columns}
    blocks = [
        [np.concatenate(part) for part in zip(*(c for c in columns if c[1].shape[1] == width), strict=True)]
        for width in widths
    ]

    def loss(multiples: Array) -> tuple[float, Array]:
        total, gradient = precision @ np.square(multiples - prior) / 2, precision * (multiples - prior)
        for features, truth, weights in blocks:
            log_odds = features @ multiples
            chances = _probabilities(log_odds)
            logs = (
                log_expit((2 * truth - 1) * log_odds)
                if truth.shape[1] == 1
                else truth * np.log(chances + 1e-300)
            )
            total -= weights @ logs.sum(axis=1)
            gradient = gradient + np.einsum("i,ij,ijk->k", weights, chances - truth, features)
        return float(total), gradient

    return minimize(loss, prior, jac=True, method="L-BFGS-B", bounds=[(0, None)] * 2).x
