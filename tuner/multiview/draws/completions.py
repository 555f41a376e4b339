"""Several completions of the same samples."""

from collections.abc import Iterator

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.draws.chained import Chain
from tuner.multiview.draws.marginal import marginal_draws
from tuner.multiview.model import Model
from tuner.multiview.threads import threads_for
from tuner.multiview.uncertainty.forecast import Forecast

_LEAST_SHARE = 0.5  # of the fitted samples' number; regressions on fewer would know less than the model does


def completions(
    model: Model, forecast: Forecast, count: int, n_fitted: int, seed: int | None
) -> Iterator[Array]:
    """Matrices in the user's units, with a level as a one among zeros."""
    random, chain = np.random.default_rng(seed), None
    starts = marginal_draws(model, forecast, count, n_fitted, random)
    for _ in range(count):
        with threads_for(forecast.values.size):
            values = next(starts)
            for adjustment in forecast.adjustments:
                adjustment.adjust_draw(values, random)
            # The chained regressions take rows for independent, and would undo what a group's have in common.
            if not forecast.data.panel and len(values) >= _LEAST_SHARE * n_fitted:
                chain = chain or Chain(forecast, _free_holes(model, forecast), values, random)
                chain.redraw(values)
        yield _possible(forecast, values)


def _free_holes(model: Model, forecast: Forecast) -> Array:
    """Not those that a hint, a relation or a rule speaks of, since the chained regressions know of none."""
    holes = forecast.unknown.copy()
    if forecast.hints is not None:
        holes[forecast.hints.rows, forecast.hints.columns] = False
    if model.output.relations:
        holes[:, model.output.relations.columns] = False
    for index in model.output.rules.tied_columns if model.output.rules else ():
        holes[:, model.encoding.spans[index]] = False
    return holes


def _possible(forecast: Forecast, values: Array) -> Array:
    """Whole numbers where the column has them, and a censored cell strictly past its limit."""
    encoding, limits = forecast.encoding, forecast.data.limits
    for index, column in encoding.numeric.items():
        rows = np.flatnonzero(forecast.unknown[:, index])
        drawn = column.domain.nearest(values[rows, index])
        if limits is not None and column.domain.whole:
            own = limits[rows, index]
            drawn = column.domain.clip(
                np.where(own.sides * (drawn - own.values) <= 0, drawn + own.sides, drawn)
            )
        values[rows, index] = drawn
    return values
