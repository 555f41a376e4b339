"""What the other groups do at the same time, as one regressor for each cell."""

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Panel
from tuner.multiview.series.components import Dynamics
from tuner.multiview.series.process import Process

_MOST_PLACES_A_ROW = 10  # a sparser grid says little, and could be huge
_TIMES_A_GROUP = 8  # with so many, each group learns which others resemble it
_PRIOR_TIMES_A_GROUP = 3  # the weight of the prior that all resemble each other equally


def other_groups(panel: Panel, residuals: Array, process: Process) -> tuple[Array, Array]:
    """For each cell, a weighted mean of the other groups' residuals at its time, and the variance that holes leave it.

    Each series is first completed on its own, so the mean does not jump when a group is absent.
    """
    grid, (n_groups, n_times) = panel.grid, panel.grid.shape
    if n_groups < 2 or n_groups * n_times > _MOST_PLACES_A_ROW * len(residuals):
        return np.zeros(residuals.shape), np.zeros(residuals.shape)
    cube = grid.cube(residuals)
    dynamics = Dynamics.of(process.components, np.tile(np.r_[np.inf, np.diff(grid.times)], n_groups))
    smoothed, holes = (
        process.smooth(cube.reshape(n_groups * n_times, -1), dynamics, panel.past_only),
        np.isnan(cube),
    )
    cube = np.where(holes, smoothed.means.reshape(cube.shape), cube)
    variances = holes * smoothed.variances.reshape(cube.shape)
    if panel.past_only:
        is_known = np.logical_or.accumulate(~holes, axis=1)
    else:
        is_known = np.broadcast_to(~holes.all(axis=1, keepdims=True), holes.shape)
        cube -= cube.mean(axis=1, keepdims=True)
    cube, variances = cube * is_known, variances * is_known
    if panel.past_only or n_times < _TIMES_A_GROUP * n_groups:
        n_others = np.maximum(is_known.sum(axis=0) - is_known, 1)
        means = (cube.sum(axis=0) - cube) / n_others
        variances = (variances.sum(axis=0) - variances) / n_others**2
    else:
        weights = _kriging_weights(np.diff(cube, axis=1))
        means = np.einsum("cgh,htc->gtc", weights, cube, optimize=True)
        variances = np.square(np.einsum("cgh,htc->gtc", np.abs(weights), np.sqrt(variances), optimize=True))
    return means[grid.groups, grid.steps], variances[grid.groups, grid.steps]


def _kriging_weights(changes: Array) -> Array:
    """(n_columns, n_groups, n_groups): each group's regression on the others, from their changes between times."""
    n_groups, n_times, _ = changes.shape
    series, identity = changes.transpose(2, 0, 1), np.eye(n_groups)
    covariance = series @ series.mT / n_times + 1e-12 * identity
    sizes = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    correlation = covariance / sizes[:, :, None] / sizes[:, None, :]
    typical = np.clip(correlation[:, identity == 0].mean(axis=1), 0.02, 0.999)[:, None, None]
    prior = (typical + (1 - typical) * identity) * sizes[:, :, None] * sizes[:, None, :]
    precision = np.linalg.inv(n_times * covariance + _PRIOR_TIMES_A_GROUP * n_groups * prior)
    return identity - precision / np.diagonal(precision, axis1=1, axis2=2)[..., None]
