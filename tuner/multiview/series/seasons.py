"""Finds the periods with which a table's columns repeat."""

from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Panel
from tuner.multiview.series.components import Dynamics
from tuner.multiview.series.process import Process
from tuner.multiview.series.trend import Regressors, waves

_CALENDAR_DAYS = (1.0, 7.0, 365.25)
_USUAL_STEPS = (
    4,
    7,
    12,
    24,
    52,
    168,
    365.25,
)  # quarters, weekdays, months, hours, weeks, hours of a week, days
_LEAST_REPEATS, _LEAST_YEARS = 4, 1.8
_MOST_HARMONICS, _MOST_SEASONS = 6, 3
_COST_OF_A_TERM = 2.0  # in log-likelihood, for each column: twice Akaike's, since many periods are tried
_MOST_FREQUENCIES = 1500


@dataclass(frozen=True)
class Seasons:
    periods: Array  # of the patterns that all groups share
    frequencies: Array  # of those and their harmonics
    cycles: Array  # periods that may also drift, or differ between groups


def find_seasons(panel: Panel, values: Array, trend: Regressors, process: Process) -> Seasons:
    """From rows that are in order. `process` describes what `trend` leaves."""
    times, step = np.asarray(panel.times), panel.usual_gap
    errors = process, Dynamics.of(process.components, panel.gaps)
    residuals = values - trend.times(trend.least_squares(values, errors)[0])
    peak = _strongest_period(panel, residuals, step)
    usual = _CALENDAR_DAYS if panel.are_dates else (1.0, *(step * count for count in _USUAL_STEPS))
    candidates = [
        period
        for period in {*usual, *peak}
        if 2.9 * step
        <= period
        <= np.ptp(times) / (_LEAST_YEARS if panel.are_dates and period > 300 else _LEAST_REPEATS)
    ]

    copies = panel.n_groups if panel.has_common_times else 1  # of a shock that all groups feel at once
    periods, frequencies = list[float](), np.empty(0)
    while candidates and len(periods) < _MOST_SEASONS:
        best = 0.0, 0.0, frequencies, residuals
        for period in sorted(candidates):
            most = int(min(period / step / 2 + 0.02, _MOST_HARMONICS))
            for count in {1, most}:
                own = np.arange(1, count + 1) / period
                terms = Regressors(waves(times, own), trend.own)
                coefficients, gain = terms.least_squares(residuals, errors)
                gain = gain / copies - _COST_OF_A_TERM * (terms.shared.shape[1] * values.shape[1] ** 0.75 + 2)
                if gain > best[0]:
                    best = gain, period, own, residuals - terms.times(coefficients)
        if not best[0]:
            break
        _, period, own, residuals = best
        candidates.remove(period)
        periods, frequencies = [*periods, period], np.union1d(frequencies, own)
    return Seasons(np.array(periods), frequencies, np.unique([*periods, *peak]))


def _strongest_period(panel: Panel, residuals: Array, step: float) -> list[float]:
    """The peak of the periodogram of the changes, summed over groups; as whole steps, if it lies that near."""
    times, starts = np.asarray(panel.times), np.flatnonzero(panel.is_first)
    span = np.median(np.maximum.reduceat(times, starts) - times[starts])
    if span < 12 * step:
        return []
    changes = np.nan_to_num(np.diff(residuals, axis=0, prepend=np.nan)) * ~panel.is_first[:, None]
    changes /= np.linalg.norm(changes, axis=0) + 1e-12
    frequencies = np.linspace(3 / span, 1 / (3 * step), min(int(2 * span / step), _MOST_FREQUENCIES))
    terms = waves(times, frequencies)
    power = sum(np.square(np.add.reduceat(terms * each[:, None], starts)).sum(axis=0) for each in changes.T)
    steps = 1 / frequencies[np.reshape(power, (2, -1)).sum(axis=0).argmax()] / step
    resolution = steps**2 * step / span
    return [float(step * (round(steps) if abs(steps - round(steps)) < resolution / 2 else steps))]
