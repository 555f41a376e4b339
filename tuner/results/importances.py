"""How much each parameter of a study matters: Sobol's total effects, on a Gaussian process of its trials.

An optimizer crowds its trials near the best, so where they lie says little. Their values do.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

from tuner.errors import InputError
from tuner.space import Choice, Parameter
from tuner.space.ranges import hull
from tuner.trials import FULL_BUDGET, State, Trial, is_partial

Array = NDArray[np.float64]

_FEWEST_TRIALS, _MOST_TRIALS = 10, 120
_SPREAD_TRIALS, _FARTHEST = (
    20,
    10.0,
)  # so many, far apart, show the usual values; one may lie so many ranges past them
_SAMPLES = 2048


def importances(trials: Sequence[Trial], objective: int) -> dict[str, float]:
    trials = [trial for trial in trials if not is_partial(trial)]
    values = {t.number: t.values[objective] for t in trials if t.state is State.COMPLETE and t.values}
    trials = [trial for trial in trials if math.isfinite(values.get(trial.number, math.nan))]
    ranges, random = _varied_ranges(trials), np.random.default_rng(0)
    if len(trials) < _FEWEST_TRIALS or not ranges or len({values[trial.number] for trial in trials}) < 2:
        return {}
    units = np.array([[_unit(each, t.params, name, random) for name, each in ranges.items()] for t in trials])
    chosen = _far_apart(units)
    with threadpool_limits(1):
        predict = _model(
            list(ranges.values()), units[chosen], np.array([values[trials[k].number] for k in chosen])
        )
        # Jansen's estimator: how much the value changes when one parameter alone is drawn again.
        first, second = random.random((2, _SAMPLES, len(ranges)))
        base = predict(first)
        effects = [
            np.mean(np.square(predict(np.where(own, second, first)) - base)) for own in np.eye(len(ranges))
        ]
    shares = {
        name: float(effect / sum(effects))
        for name, effect in zip(ranges, effects, strict=True)
        if sum(effects)
    }
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _varied_ranges(trials: Sequence[Trial]) -> dict[str, Parameter]:
    ranges: dict[str, Parameter] = {}
    for trial in trials:
        for name, each in trial.ranges.items():
            if name in trial.marks.get(FULL_BUDGET, ()):
                continue
            with suppress(InputError):  # the first type stands
                ranges[name] = hull(name, ranges.get(name, each), each)
    return {name: each for name, each in ranges.items() if each.size > 1}


def _unit(parameter: Parameter, params: dict[str, object], name: str, random: np.random.Generator) -> float:
    """An inactive parameter could have had any value."""
    with suppress(KeyError, InputError):
        return float(parameter.to_unit(parameter.check(params[name])))  # type: ignore[arg-type]
    return float(random.random())


def _far_apart(units: Array) -> list[int]:
    """Each next trial is the farthest from those before it."""
    chosen, distances = [0], np.full(len(units), np.inf)
    while len(chosen) < min(len(units), _MOST_TRIALS):
        distances = np.minimum(distances, np.square(units - units[chosen[-1]]).sum(axis=1))
        distances[chosen[-1]] = -1
        chosen.append(int(distances.argmax()))
    return chosen


def _model(parameters: list[Parameter], units: Array, values: Array) -> Callable[[Array], Array]:
    def features(rows: Array) -> Array:
        """A choice takes a column for each value."""
        columns = [
            np.eye(len(each.values))[(own * each.size).astype(int).clip(0, len(each.values) - 1)] / 2
            if isinstance(each, Choice)
            else own
            for each, own in zip(parameters, rows.T, strict=True)
        ]
        return np.column_stack(columns)

    low, high = np.quantile(values[:_SPREAD_TRIALS], [0.15, 0.85])
    if high > low:  # a run that diverged must not be all that the model sees
        values = values.clip(low - _FARTHEST * (high - low), high + _FARTHEST * (high - low))
    inputs, values = features(units), values / np.abs(values).max()
    smooth = ConstantKernel(1, (1e-2, 1e3)) * Matern(np.ones(inputs.shape[1]), (0.05, 300), nu=2.5)
    process = GaussianProcessRegressor(smooth + WhiteKernel(0.01, (1e-6, 1)), normalize_y=True)
    with warnings.catch_warnings(action="ignore"):  # an unused parameter's length scale ends at its bound
        process.fit(inputs, values)
    return lambda rows: process.predict(features(rows))
