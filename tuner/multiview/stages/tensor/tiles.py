"""Lays any rows on grids of bounded size, since new data need not be as small or as regular as the fitted data."""

from collections.abc import Iterator

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Grid, Panel

MOST_CELLS = 300_000  # of groups × times × columns
_MOST_PLACES_A_ROW = 10


def tiles(panel: Panel, n_columns: int) -> Iterator[tuple[Array, Grid]]:
    """Sets of rows that hold each row once, with their grids. Too large a grid is halved on its longer side."""
    waiting = [np.arange(len(panel.groups))] if len(panel.groups) else []
    while waiting:
        rows = waiting.pop()
        grid = _without_sparse_times(panel[rows].grid)
        n_groups, n_times = grid.shape
        if n_groups * n_times <= max(MOST_CELLS // n_columns, 1):
            yield rows, grid
        else:
            is_first = grid.groups < n_groups // 2 if n_groups > n_times else grid.steps < n_times // 2
            waiting += [rows[is_first], rows[~is_first]]


def _without_sparse_times(grid: Grid) -> Grid:
    """Merges neighbouring times where groups share few of them, or the grid would grow as the rows squared."""
    n_groups, n_times = grid.shape
    merged = -(-n_groups * n_times // (_MOST_PLACES_A_ROW * len(grid.groups)))
    return Grid(grid.groups, grid.steps // merged, grid.times[::merged])
