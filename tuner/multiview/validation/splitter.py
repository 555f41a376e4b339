"""The one place that decides which cells are held out, and which rows stand in for large data."""

import math
from dataclasses import dataclass

import numpy as np

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.validation import sampling
from tuner.multiview.validation.folds import Folds, HeldOutCells
from tuner.multiview.validation.holdout import hold_out

_DEFAULT_SPLITS = 5
_ENOUGH_CELLS = 30_000  # in every view; more folds would cost time and change no choice
_ENOUGH_COARSE_CELLS = 3000
_CROSS_FITS, _COARSE_CROSS_FITS = 5, 2


@dataclass(frozen=True)
class Split:
    """The data as tuning may see it."""

    test_mask: Array  # (n_samples, n_columns)
    known: Data  # without the test cells, and what their patterns of holes hide
    rows: Array | slice  # those that tuning uses
    sample: Data  # those rows of `known`
    copies_patterns: bool = False  # whether the test cells follow real rows' patterns of holes


@dataclass(frozen=True)
class Splitter:
    seed: int = 0
    n_folds: int | None = None  # None splits in five, and uses only as many as give every view enough cells
    test_fraction: float = 0.0
    max_rows: int | None = None  # to tune on
    max_folds: int | None = None
    coarse: bool = False  # for large data: fewer folds, of which only some cells are scored

    def split(self, data: Data) -> Split:
        test_mask, known, copies = np.zeros_like(data.observed), data, False
        if self.test_fraction:
            assignment = hold_out(data, 1 / self.test_fraction, np.random.default_rng([self.seed, 2]))
            test_mask, copies = assignment.scored(0) & data.exact, bool(assignment.copies)
            known = data.without(assignment.hidden(0) & data.exact)
        if self.max_rows is None:
            return Split(test_mask, known, slice(None), known, copies)
        rows = sampling.sample_rows(known, self.max_rows, np.random.default_rng([self.seed, 3]))
        return Split(test_mask, known, rows, known.rows(rows), copies)

    def folds(self, data: Data, sample_weight: Array | None = None) -> Folds:
        """`sample_weight` is (n_samples, the user's columns): how much each cell resembles the holes."""
        n_splits = self.n_folds or _DEFAULT_SPLITS
        assignment = hold_out(data, n_splits, np.random.default_rng([self.seed, 1]))
        enough = _ENOUGH_COARSE_CELLS if self.coarse else _ENOUGH_CELLS
        fewest = min(int(data.observed[:, view].sum()) for view in data.layout.slices)
        likely_folds = self.n_folds or min(math.ceil(enough * n_splits / max(fewest, 1)), n_splits)
        held_out, counts = dict[int, HeldOutCells](), np.zeros(len(data.layout.names))
        for fold in range(n_splits)[: self.max_folds]:
            if (self.n_folds or counts.min() < enough) and (scored := assignment.scored(fold)).any():
                if self.coarse:
                    random = np.random.default_rng([self.seed, 5, fold])
                    scored = sampling.thinned(scored, data, likely_folds, random)
                held_out[fold] = HeldOutCells.of(data, scored, sample_weight, hidden=assignment.hidden(fold))
                counts += np.bincount(data.layout.view[held_out[fold].columns], minlength=len(counts))
        if not held_out:
            raise InputError(f"too few observed cells to hold any out, in {len(data.values)} samples")
        return Folds(data, list(held_out.values()), assignment, list(held_out), n_splits)

    def pilot_sample(self, data: Data) -> Data:
        return sampling.pilot_sample(data, np.random.default_rng([self.seed, 4]))

    def shuffled_sample(self, data: Data, n_rows: int) -> Data:
        return data.rows(np.random.default_rng(self.seed).permutation(len(data.values))[:n_rows])

    def partition(self, data: Data, rows: Array, n_parts: int, random: np.random.Generator) -> Array:
        """For each of these distinct rows, its part: what learns from the other parts may be scored on it."""
        # The cells of a held-out run share their error, so they must not teach each other.
        if data.panel and len(stretches := np.unique(own := data.panel.stretches[rows])) >= n_parts:
            return random.permutation(len(stretches))[np.searchsorted(stretches, own)] % n_parts
        return random.permutation(len(rows)) % n_parts

    def cross_fit_masks(self, data: Data) -> list[Array]:
        """Masks that part the rows. What is fitted to held-out cells is scored on each part by a fit to the rest."""
        n_parts = _COARSE_CROSS_FITS if self.coarse else _CROSS_FITS
        parts = self.partition(
            data, np.arange(len(data.values)), n_parts, np.random.default_rng([self.seed, 6])
        )
        return [parts == part for part in np.unique(parts)]
