"""The folds and budgets of a fit of entries, chosen once from the model's name and the data's size."""

import math
from dataclasses import dataclass

import numpy as np

from tuner.engine.study import Search
from tuner.multiview.arrays import Array
from tuner.sparse.data import SparseData
from tuner.sparse.memory import workers_that_fit
from tuner.sparse.settings import SparseSettings

_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 200_000  # of the entries, in one fold
_ENOUGH_HELD_OUT, _MOST_FOLDS = 6000, 5
_LARGE, _VERY_LARGE = 500_000, 2_500_000  # entries
_STORED_NUMBERS = 4_000_000  # that the Bayesian model may take, if that leaves it one window of sweeps


@dataclass(frozen=True)
class Sweeps:
    """Of the Gibbs sampler."""

    burn_in: int
    kept: int


@dataclass(frozen=True)
class Plan:
    seed: int
    search: Search
    default_trials: int
    max_rank: int  # of the convex model; with its two intercepts, a whole number of vectors
    final_gap: float
    fold_sweeps: Sweeps | None  # None without the Bayesian model
    final_sweeps: Sweeps | None  # which go on from the first fold's
    warnings: list[str]

    def folds(self, data: SparseData) -> list[Array]:
        """Masks of the held-out entries. A repeated pair is held out whole, or it would predict itself."""
        n_entries = len(data.entries)
        share = min(_HELD_OUT_SHARE, _MOST_HELD_OUT / n_entries)
        cells, cell_of_entry = np.unique(data.cell_numbers(), return_inverse=True)
        positions = (np.random.default_rng([self.seed, 1]).permutation(len(cells)) / len(cells))[
            cell_of_entry
        ]
        n_folds = min(math.ceil(_ENOUGH_HELD_OUT / (share * n_entries)), _MOST_FOLDS)
        masks = (np.floor(positions / share) == fold for fold in range(n_folds))
        return [mask for mask in masks if mask.any()]


def make_plan(data: SparseData, settings: SparseSettings) -> Plan:
    size = int(np.searchsorted([_LARGE, _VERY_LARGE], len(data.entries), side="right"))
    search, warnings = workers_that_fit(len(data.entries), sum(data.shape), settings.search)
    seed = search.seed or 0
    if settings.model == "convex":
        return Plan(seed, search, (30, 16, 8)[size], (254, 126, 62)[size], 1e-3, None, None, warnings)
    # Here the convex model starts the sampler and may join the blend, for which a rough one does as well.
    fold, final = [
        (Sweeps(40, 80), Sweeps(20, 240)),
        (Sweeps(30, 30), Sweeps(10, 90)),
        (Sweeps(25, 15), Sweeps(5, 60)),
    ][size]
    return Plan(seed, search, (10, 5, 3)[size], (62, 30, 30)[size], 1e-2, fold, final, warnings)


def n_windows(n_lines: int, width: int) -> int:
    """The sampler's factors are averaged within windows of sweeps, in which they hardly rotate."""
    return int(np.clip(_STORED_NUMBERS // (n_lines * width), 1, 12))
