"""The folds and budgets of a fit of entries, chosen once from the model's name and the data's size."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tuner.engine.study import Search
from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.sparse.data import FEWEST_ENTRIES, SparseData
from tuner.sparse.memory import workers_that_fit
from tuner.sparse.settings import SparseSettings

_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 200_000  # of the entries, in one fold
_ENOUGH_HELD_OUT, _MOST_FOLDS = 6000, 5
_STORED_NUMBERS = 4_000_000  # that the Bayesian model may take, if that leaves it one window of sweeps


class Sweeps(NamedTuple):
    """Of the Gibbs sampler."""

    burn_in: int
    kept: int


class Budget(NamedTuple):
    n_trials: int
    max_rank: int  # of the convex model; with its two intercepts, a whole number of vectors
    rounds: int  # of the solver, at each strength of a trial's path
    final_gap: float
    fold_sweeps: Sweeps | None = None  # None without the Bayesian model
    final_sweeps: Sweeps | None = None  # which go on from the first fold's


# By model, and by the number of entries from which each holds. In `auto` the convex model starts the sampler
# and may join
# the blend, for which a rough one does as well.
_BUDGETS = {
    "convex": {
        0: Budget(30, 254, 6, 1e-3),
        500_000: Budget(16, 126, 4, 1e-2),
        2_500_000: Budget(8, 62, 3, 1e-2),
    },
    "auto": {
        0: Budget(8, 62, 4, 1e-2, Sweeps(40, 80), Sweeps(20, 240)),
        500_000: Budget(4, 30, 3, 3e-2, Sweeps(30, 30), Sweeps(10, 90)),
        2_500_000: Budget(3, 14, 2, 3e-2, Sweeps(20, 20), Sweeps(5, 80)),
    },
}


@dataclass(frozen=True)
class Plan:
    search: Search
    budget: Budget
    warnings: list[str]

    @property
    def seed(self) -> int:
        return self.search.seed or 0

    def folds(self, data: SparseData) -> list[Array]:
        """Masks of the held-out entries. A repeated pair is held out whole, or it would predict itself."""
        n_entries = len(data.entries)
        share = min(_HELD_OUT_SHARE, _MOST_HELD_OUT / n_entries)
        cells, cell_of_entry = np.unique(data.cell_numbers(), return_inverse=True)
        if len(cells) < FEWEST_ENTRIES:
            raise InputError(
                f"{len(cells)} distinct pair(s) are too few to hold any out; at least {FEWEST_ENTRIES} are needed"
            )
        positions = (np.random.default_rng([self.seed, 1]).permutation(len(cells)) / len(cells))[
            cell_of_entry
        ]
        n_folds = min(math.ceil(_ENOUGH_HELD_OUT / (share * n_entries)), _MOST_FOLDS)
        masks = (np.floor(positions / share) == fold for fold in range(n_folds))
        return [mask for mask in masks if mask.any()]


def make_plan(data: SparseData, settings: SparseSettings) -> Plan:
    search, warnings = workers_that_fit(len(data.entries), sum(data.shape), settings.search)
    budgets = _BUDGETS[settings.model]
    return Plan(search, budgets[max(least for least in budgets if least <= len(data.entries))], warnings)


def n_windows(n_lines: int, width: int) -> int:
    """The sampler's factors are averaged within windows of sweeps, in which they hardly rotate."""
    return int(np.clip(_STORED_NUMBERS // (n_lines * width), 1, 12))
