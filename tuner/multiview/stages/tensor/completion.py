"""Completes a groups × times × columns array: effects of groups and times, plus low-rank blocks.

For one column this is the model of Athey, Bayati, Doudchenko, Imbens and Khosravi, "Matrix Completion Methods for
Causal Panel Data Models", Journal of the American Statistical Association 116 (2021).
"""

import math

import numpy as np

from solvers import Penalties, TensorPenalties, View, solve
from tuner.multiview.arrays import Array, zero_filled
from tuner.multiview.columns.panel import Grid

_ROUNDS = 4  # of fitting the effects and the blocks in turn
_MOMENTUM = 0.9  # the effects would otherwise take many rounds to settle where holes come in runs
_GAP = 2e-2  # a quarter of it changes held-out errors by about 1%
_SWEEPS = 10


def two_way_effects(cube: Array) -> Array:
    """The least-squares sum of a level for each group and one for each time, column by column."""
    observed, values = ~np.isnan(cube), zero_filled(cube)

    def mean(rest: Array, axis: int) -> Array:
        return (rest * observed).sum(axis, keepdims=True) / np.maximum(observed.sum(axis, keepdims=True), 1)

    of_times = np.zeros(())
    for _ in range(1 if observed.all() else _SWEEPS):
        of_groups = mean(values - of_times, axis=1)
        of_times = mean(values - of_groups, axis=0)
    return of_groups + of_times


def complete(grid: Grid, values: Array, penalties: Array) -> Array:
    """A prediction of each of `values`, (n_samples, n_columns); NaN where its group, or its time, never has the column.

    `penalties` are for the blocks by group, by time and by column. Each is a share of the spectral norm of unit
    noise in that arrangement, so that they carry over to a grid of another size.
    """
    cube = grid.cube(values)
    observed, effects = ~np.isnan(cube), two_way_effects(cube)
    is_known = observed.any(axis=0, keepdims=True) & observed.any(axis=1, keepdims=True)
    if not observed.any():
        return np.full(values.shape, np.nan)
    noise_norms = [
        math.sqrt(observed.mean()) * (side**0.5 + (cube.size / side) ** 0.5) for side in cube.shape
    ]
    by_group, by_time, by_column = penalties * noise_norms
    shared, tensor = Penalties(by_column), TensorPenalties(len(cube), by_group, by_time)
    solution, last = None, effects
    for _ in range(_ROUNDS):
        view = View((cube - effects).reshape(-1, cube.shape[2]))
        solution = solve([view], shared, tol=_GAP, warm_start=solution, tensor=tensor)
        predicted = effects + solution.predictions[0].reshape(cube.shape)
        # The effects have no penalty, so they take over what they can of the blocks.
        refitted = two_way_effects(np.where(observed, cube, predicted))
        effects, last = refitted + _MOMENTUM * (refitted - last), refitted
    return np.where(is_known, predicted, np.nan)[grid.groups, grid.steps]
