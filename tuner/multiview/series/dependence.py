"""Whether rows are related at all. If not, a fit is exactly that of independent rows."""

import numpy as np
from scipy import stats

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.panel import Panel

_FALSE_ALARMS = 0.002
_MOST_ROWS, _MOST_COLUMNS = 50_000, 300


def rows_are_related(panel: Panel, values: Array) -> bool:
    """Whether some column is more alike within groups, at equal times or at neighbouring ones than chance allows."""
    rows = panel.sample(_MOST_ROWS)
    panel, values = panel[rows], values[rows, :: 1 + values.shape[1] // _MOST_COLUMNS]
    if panel.baseline_columns(values).any():
        return True
    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    centre, scale = moments(ranks)
    scores = (ranks - centre) / scale
    chances = [_anova(panel.dense_groups, scores)]
    if panel.times is not None:
        products = np.nan_to_num(scores * (scores - panel.changes(scores)))
        lag_one = products.sum(axis=0) / np.sqrt(np.square(products).sum(axis=0) + 1e-12)
        chances += [_anova(panel.grid.steps, scores), 2 * stats.norm.sf(np.abs(lag_one))]
    return bool(np.min(chances) < _FALSE_ALARMS / np.size(chances))


def _anova(classes: Array, scores: Array) -> Array:
    """The p-value of each centred column."""
    totals, counts = np.zeros((2, classes.max() + 1, scores.shape[1]))
    np.add.at(totals, classes, np.nan_to_num(scores))
    np.add.at(counts, classes, ~np.isnan(scores))
    between = np.sum(np.square(totals) / np.maximum(counts, 1), axis=0)
    within = np.maximum(np.nansum(np.square(scores), axis=0) - between, 1e-12)
    n_classes = np.count_nonzero(counts, axis=0)
    freedoms = n_classes - 1, counts.sum(axis=0) - n_classes
    ratio = between / np.maximum(freedoms[0], 1) / within * freedoms[1]
    return np.nan_to_num(stats.f.sf(ratio, *freedoms), nan=1)
