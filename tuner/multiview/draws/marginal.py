"""Completions in which each cell follows its own forecast, and the cells hang together as in a Gaussian stage."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import ndtr

from tuner.multiview.arrays import Array
from tuner.multiview.columns.circles import as_pairs
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.selection import Selection
from tuner.multiview.model import Model
from tuner.multiview.stages.covariance import Covariance
from tuner.multiview.stages.factors import FactorModel
from tuner.multiview.stages.gaussian import GaussianStage
from tuner.multiview.uncertainty.forecast import Forecast

_FEWEST_SIMULATIONS = 20  # they also give each cell's deviation
_LEAST_OBSERVED = 0.2  # the share of a column that is taken to have been fitted
_CELLS_AT_ONCE = 100_000


def marginal_draws(
    model: Model, forecast: Forecast, count: int, n_fitted: int, random: np.random.Generator
) -> Iterator[Array]:
    """Matrices in the user's units, with a level as a one among zeros."""
    layout, (rows, columns) = forecast.data.layout, np.nonzero(forecast.unknown)
    numbers = np.flatnonzero(layout.numbers[columns])
    for scores in _normal_scores(model, forecast, count, n_fitted, random):
        drawn, levels = forecast.values.copy(), np.zeros(forecast.values.shape)
        levels[rows, columns] = ndtr(scores)
        for start in range(0, len(numbers), _CELLS_AT_ONCE):
            cells = rows[chosen := numbers[start : start + _CELLS_AT_ONCE]], columns[chosen]
            drawn[cells] = forecast.free_quantiles(*cells, levels[cells][:, None])[:, 0]
        for span in layout.circles:
            holes = forecast.unknown[:, span.start]
            drawn[holes, span] = as_pairs(drawn[holes, span.start])
        for span in (span for span in layout.spans if layout.probabilities[span.start]):
            holes = forecast.unknown[:, span.start]
            drawn[holes, span] = _labels(drawn[holes, span], levels[holes, span], random)
        yield drawn


def _normal_scores(
    model: Model, forecast: Forecast, count: int, n_fitted: int, random: np.random.Generator
) -> Iterable[Array]:
    """For each draw, a standard normal number for each unknown cell."""
    if related := model.pipeline.related:
        scaled = model.encoding.to_model(forecast.data).without(forecast.unknown)
        return (related.normal_scores(scaled, random)[forecast.unknown] for _ in range(count))
    return _scores_within_rows(model, forecast, max(count, _FEWEST_SIMULATIONS), n_fitted, random)[:count]


def _scores_within_rows(
    model: Model, forecast: Forecast, count: int, n_fitted: int, random: np.random.Generator
) -> Array:
    """Draws × unknown cells. What the rest of a simulated row leaves open is distributed as a hole's error is.

    Part of it is common to all rows: the error of a regression on the factors that was fitted to so many samples.
    """
    stage, unknown = _gaussian_of(model, forecast, n_fitted), forecast.unknown
    loadings, noise = stage.root()
    weighted = loadings / noise[:, None]
    factors = (forecast.centres - stage.centre) / stage.scale @ weighted
    factors = np.linalg.solve(np.eye(loadings.shape[1]) + loadings.T @ weighted, factors.T).T
    inputs = np.column_stack([np.ones(len(factors)), factors])
    inputs /= np.sqrt(n_fitted * max(1 - unknown.mean(), _LEAST_OBSERVED))
    scarcity = np.sqrt(
        max(1 - unknown.mean(), _LEAST_OBSERVED) / np.maximum(1 - unknown.mean(axis=0), _LEAST_OBSERVED)
    )

    def simulated(n_rows: int) -> Array:
        shared = random.standard_normal((n_rows, loadings.shape[1])) @ loadings.T
        return shared + np.sqrt(noise) * random.standard_normal(shared.shape)

    def errors() -> Array:
        rows = (
            simulated(len(inputs)) + inputs @ simulated(inputs.shape[1]) * scarcity
        ) * stage.scale + stage.centre
        expected = stage.conditional_means(Data(np.where(unknown, np.nan, rows), forecast.data.layout))
        return ((rows - expected) / stage.scale)[unknown].astype(np.float32)

    drawn = np.array([errors() for _ in range(count)])
    return drawn / np.sqrt(np.mean(np.square(drawn), axis=0) + 1e-30)


def _gaussian_of(model: Model, forecast: Forecast, n_fitted: int) -> GaussianStage:
    """The factor stage is tuned for its means, and passes common variance off as noise. So with enough samples at
    hand, and for the paper's models, a Bayesian factor model is fitted in its place."""
    stages = [stage for stage in model.pipeline.stages if isinstance(stage, GaussianStage)]
    if stages and (isinstance(stages[0], Covariance) or len(forecast.values) < n_fitted / 2):
        return stages[0]
    own = model.selection or Selection.fit(model.encoding.to_model(forecast.data), [])
    loadings, centre = own.loadings[:, :-1], own.centre + own.loadings[:, -1] * own.scale
    certain = np.zeros((len(forecast.data.layout.names), loadings.shape[1], loadings.shape[1]))
    return FactorModel(centre, own.scale, loadings, own.noise, certain)


def _labels(chances: Array, levels: Array, random: np.random.Generator) -> Array:
    """The likeliest label if its level is high enough, and else one of the others, each with its own chance."""
    if chances.shape[1] == 1:
        return levels > 1 - chances
    rows, likeliest = np.arange(len(chances)), chances.argmax(axis=1)
    bids = np.log(chances + 1e-300) + random.gumbel(size=chances.shape)
    bids[rows, likeliest] = np.where(levels[rows, likeliest] > 1 - chances[rows, likeliest], np.inf, -np.inf)
    return np.eye(chances.shape[1])[bids.argmax(axis=1)]
