"""Puts groups on one footing where their changes differ by orders of magnitude, as profits do between firms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Panel

_LOG_VARIANCE = 0.7  # of the mean size of n changes, times n
_LEAST_DIVERSITY = 0.8  # the variance between the groups' log sizes
_LEAST_SIZE = 1e-6  # of the column's mean change, for a group that never changes


def usual_sizes(panel: Panel, values: Array) -> Array:
    """(n_columns,): the size of a typical group's changes; zero where the groups are alike enough."""
    if panel.n_groups < 2 or panel.past_only:
        return np.zeros(values.shape[1])
    logs, counts = (each[panel.order[panel.is_first]] for each in _log_sizes(panel, values))
    weights = np.minimum(counts, 5) / np.maximum(np.minimum(counts, 5).sum(axis=0), 1)
    mean = np.sum(weights * logs, axis=0)
    diversity = np.sum(weights * (np.square(logs - mean) - 2 * _LOG_VARIANCE / np.maximum(counts, 1)), axis=0)
    return np.where(diversity > _LEAST_DIVERSITY, np.exp(mean), 0)


@dataclass(frozen=True)
class GroupScaling:
    """Stretches each group around its own mean. The arrays are shaped as the values."""

    means: Array
    sizes: Array  # of the group's changes, over the typical group's

    @classmethod
    def of(cls, panel: Panel, values: Array, usual: Array) -> Self:
        if not usual.any():
            return cls(np.zeros(values.shape[1]), np.ones(values.shape[1]))
        logs, counts = _log_sizes(panel, values)
        trust = (usual > 0) * counts / (counts + _LOG_VARIANCE / _LEAST_DIVERSITY)
        sizes = np.exp(trust * (logs - np.log(np.where(usual > 0, usual, 1))))
        return cls(np.nan_to_num(panel.group_means(values)), sizes)

    def apply(self, values: Array) -> Array:
        return self.means + (values - self.means) / self.sizes

    def undo(self, scaled: Array) -> Array:
        return self.means + (scaled - self.means) * self.sizes


def _log_sizes(panel: Panel, values: Array) -> tuple[Array, Array]:
    """For each cell, the log of its group's mean change, and the number of those. A tie tells nothing of size."""
    changes = np.abs(panel.changes(values))
    changes[changes == 0] = np.nan
    sizes = np.nan_to_num(panel.group_means(changes))
    return np.log(sizes + _LEAST_SIZE * sizes.mean(axis=0) + 1e-300), panel.group_sums(~np.isnan(changes))
