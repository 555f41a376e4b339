"""Hold-outs for related rows: runs where the holes are runs, last visits where groups drop out, and whole groups.

A run of held-out cells may still touch real holes, or another run. So weights then give each kind of gap the share
that it has among the real holes.
"""

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel

_MOST_TOGETHER = 0.7  # the share of cells held out with their whole row; the others must teach the rest
_FEWEST_RUNS = 20  # into which a column is cut, however long its real gaps are
_FEWEST_GROUPS = 10  # for whole groups to be held out
_DISTANCES = (1, 2, 3, 5, 9)  # in rows; each starts a kind of gap
_N_SIDES = len(_DISTANCES) + 1
_PRIOR_CELLS, _GREATEST_WEIGHT = 30, 6.0


def run_positions(panel: Panel, holes: Array, random: np.random.Generator) -> Array:
    """(n_samples,) positions in [0, 1), which are the same throughout runs like those of `holes`."""
    lacks, places, groups = holes[panel.order], np.arange(len(holes)), np.cumsum(panel.is_first) - 1
    inner, last, whole = _real_runs(panel, lacks)

    def lengths_like(real: Array, count: int) -> Array:
        if not len(real) or panel.times is None:
            return np.ones(count, int)
        return np.minimum(random.choice(real, count), max(len(holes) // _FEWEST_RUNS, 1))

    starts_run = np.isin(places, np.cumsum(lengths_like(inner, len(holes))))

    # A group's observed cells end in one run, as long as those that dropouts lack.
    after_last_seen = np.maximum.reduceat(np.where(lacks, 0, places + 1), np.flatnonzero(panel.is_first))
    tail = np.maximum((after_last_seen - lengths_like(last, panel.n_groups))[groups], panel.spans[0] + 1)
    starts_run = (starts_run & (places < tail)) | (places == tail)

    # Some groups are one run.
    if panel.n_groups >= _FEWEST_GROUPS:
        starts_run &= (random.random(panel.n_groups) >= whole.sum() / max(lacks.sum(), 1))[groups]

    runs, positions = np.cumsum(starts_run | panel.is_first) - 1, np.empty(len(holes))
    positions[panel.order] = ((random.permutation(runs[-1] + 1) + random.random()) / (runs[-1] + 1))[runs]
    return positions


def _real_runs(panel: Panel, lacks: Array) -> tuple[Array, Array, Array]:
    """The lengths of the runs of holes that end before their group does, that end with it, and that are all of it."""
    starts = np.flatnonzero(lacks & (panel.is_first | ~np.roll(lacks, 1)))
    stops = np.flatnonzero(lacks & (np.roll(panel.is_first, -1) | ~np.roll(lacks, -1))) + 1
    lengths, is_last, is_first = stops - starts, stops == panel.spans[1][starts], panel.is_first[starts]
    return lengths[~is_last], lengths[is_last & ~is_first], lengths[is_last & is_first]


def cell_positions(
    panel: Panel, holes: Array, sets: list[Array], random: np.random.Generator
) -> tuple[Array, Array]:
    """Shaped as `holes`: each cell's position, and whether it goes with the rest of one of the `sets` of columns."""
    positions = np.column_stack([run_positions(panel, column, random) for column in holes.T])
    is_together = np.zeros(holes.shape, bool)
    for columns in (columns for columns in sets if len(columns) > 1):
        lacks_all = holes[:, columns].sum(axis=1) == len(columns)
        share = min(lacks_all.sum() * len(columns) / max(holes[:, columns].sum(), 1), _MOST_TOGETHER)
        common = run_positions(panel, lacks_all, random)
        cells = np.ix_(common < share, columns)
        positions[cells], is_together[cells] = common[common < share, None] / max(share, 1e-9), True
    return positions, is_together


def gap_kinds(data: Data, panel: Panel) -> Array:
    """For each cell, one number for how far its observed neighbours lie on each side, and whether its row is blank."""
    places = np.argsort(panel.order)
    before, after = (
        np.where(rows < 0, 0, np.searchsorted(_DISTANCES, np.abs(places[rows] - places[:, None]), "right"))
        for rows in panel.neighbours(data.observed)
    )
    if panel.times is None:  # all that counts is whether the group has another
        before, after = np.minimum(before + after, 1), np.zeros_like(after)
    return 2 * (_N_SIDES * before + after) + ~data.observed.any(axis=1, keepdims=True)


def gap_weights(real: Array, held_out: Array, columns: Array) -> Array:
    """From the `gap_kinds` of the real holes and of the held-out cells. In each of their `columns`, the mean is one."""
    wanted, found = (np.bincount(kinds, minlength=2 * _N_SIDES**2) for kinds in (real, held_out))
    shares = (wanted + _PRIOR_CELLS * found / found.sum()) / (wanted.sum() + _PRIOR_CELLS)
    weights = np.minimum(shares[held_out] * found.sum() / found[held_out], _GREATEST_WEIGHT)
    return weights * np.bincount(columns)[columns] / np.bincount(columns, weights)[columns]
