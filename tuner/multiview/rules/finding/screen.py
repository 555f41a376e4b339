"""Scores all pairs of a decider and a column roughly, so that only a few need be judged exactly."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from tuner.multiview.arrays import Array
from tuner.multiview.rules.finding.deciders import Decider, log_choices, surprise, unanswered_levels

_RIVALS = 6  # deciders that are kept for each column
_COUNTS_AT_ONCE = 500_000


class Screen:
    def __init__(self, deciders: list[Decider]) -> None:
        self.deciders = deciders
        self.n_bins = np.array([decider.bins.max() + 1 for decider in deciders])
        self.starts = np.cumsum(self.n_bins) - self.n_bins
        bins = np.column_stack([decider.bins for decider in deciders])
        rows, places = np.nonzero(bins >= 0)
        # (all deciders' bins, n_samples): which rows lie in each
        self.members = sparse.csr_array(
            (np.ones(len(rows), np.float32), (self.starts[places] + bins[rows, places], rows)),
            shape=(self.n_bins.sum(), len(bins)),
        )

    def rivals(self, answered: Array, rows: Array, least_score: float) -> Iterator[list[Decider]]:
        """For each column of `answered`, the deciders that promise most in these rows, the best first."""
        sizes = (self.members @ rows.astype(np.float32)).astype(np.float64)[:, None]
        step = _COUNTS_AT_ONCE // len(sizes) + 1
        for first in range(0, answered.shape[1], step):
            answers = self.members @ (answered[:, first : first + step] & rows[:, None]).astype(np.float32)
            for scores in self._scores(sizes, answers.astype(np.float64)).T:
                best = np.flatnonzero(scores > least_score)
                yield [self.deciders[k] for k in best[np.argsort(-scores[best], kind="stable")[:_RIVALS]]]

    def _scores(self, sizes: Array, answers: Array) -> Array:
        """(n_deciders, n_columns), from counts by bin."""
        skips = unanswered_levels(sizes, answers, self.starts)
        n_levels, n_skipped, n_strays, n_rows, n_answers = np.broadcast_arrays(
            *(
                np.add.reduceat(each, self.starts)
                for each in (1 * skips, sizes * skips, answers * skips, sizes, answers)
            )
        )
        scores, some = np.zeros(n_levels.shape), n_levels > 0
        scores[some] = surprise(n_skipped[some], n_strays[some], n_rows[some], n_answers[some])
        scores[some] -= log_choices(self.n_bins[np.nonzero(some)[0]], n_levels[some])
        return scores
