"""Columns whose values may decide where others are blank, and how well one does."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import gammaln

from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column
from tuner.multiview.columns.labels import Labels
from tuner.multiview.columns.tick import Tick
from tuner.multiview.rules.syntax import label_in_rule

STRAY_SHARE = 0.03  # of the answers that the skipped rows would have if they were like the others
MOST_CODES = 12  # numbers with more values decide only by a threshold
_BIN_EDGES = (0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99)
_ROWS_AT_AN_EDGE = 10
_LEAST_SHARE_AT_AN_EDGE = 0.6  # of the rate of answers further on; a gradual rise is no rule


def log_choices(n: Any, k: Any) -> Any:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def surprise(n_skipped: Any, n_strays: Any, n_rows: Any, n_answers: Any) -> Any:
    """Minus the log of the hypergeometric chance that so few of the answers lie in the skipped rows."""
    ways = log_choices(n_skipped, n_strays) + log_choices(n_rows - n_skipped, n_answers - n_strays)
    return log_choices(n_rows, n_answers) - ways


def unanswered_levels(sizes: Array, answers: Array, starts: Array) -> Array:
    """The counts are (n_levels, ...), with each decider's levels from one of `starts` on.

    A level's rate of answers is compared with the mean of the levels' rates, weighted by their answers.
    """
    rates = answers / np.maximum(sizes, 1)
    usual = np.add.reduceat(rates * answers, starts) / np.maximum(np.add.reduceat(answers, starts), 1)
    usual = np.repeat(usual, np.diff(starts, append=len(sizes)), axis=0)
    return (sizes > 0) & (rates <= 2 * STRAY_SHARE * usual)


@dataclass(frozen=True, eq=False)
class Decider:
    index: int  # among the encoding's columns
    column: Column
    codes: Array  # (n_samples,): a place in `levels`, or −1 in a hole
    levels: list[Any]  # ascending, if they are numbers; None is a tick's blank
    is_ordered: bool

    @classmethod
    def of(cls, index: int, column: Column, cells: pd.Series) -> Self:
        if isinstance(column, Tick):
            return cls(index, column, cells.notna().to_numpy(np.intp), [None, *cells.dropna()[:1]], False)
        is_ordered = cells.dtype.kind in "iuf" and not isinstance(column, Labels)
        codes, levels = pd.factorize(cells, sort=is_ordered)
        spelled = [each if isinstance(each, Real) else str(each) for each in levels.tolist()]  # dates too
        return cls(index, column, codes, spelled, is_ordered)

    @property
    def is_measure(self) -> bool:
        return self.is_ordered and len(self.levels) > MOST_CODES

    @cached_property
    def bins(self) -> Array:
        """The codes; a measure's are merged, most finely at its ends."""
        if not self.is_measure:
            return self.codes
        edges = np.unique(np.quantile(self.codes[self.codes >= 0], _BIN_EDGES, method="lower"))
        return np.where(self.codes < 0, -1, np.searchsorted(edges, self.codes))

    def split(self, rows: Array, answered: Array) -> "Split | None":
        """The levels at which a column has hardly any answers, judged in these rows."""
        rows = rows & (self.codes >= 0)
        sizes, answers = (
            np.bincount(self.codes[each], minlength=len(self.levels)) for each in (rows, rows & answered)
        )
        options = []
        if self.is_ordered:
            tails = [_unanswered_start(sizes, answers), _unanswered_start(sizes[::-1], answers[::-1])[::-1]]
            options += [(tail, np.log(2 * len(sizes))) for tail in tails]
        if not self.is_measure:
            skips = unanswered_levels(sizes, answers, np.array([0]))
            options.append((skips, log_choices(np.count_nonzero(sizes), skips.sum())))
        splits = []
        for skips, log_tries in options:
            n_skipped, n_strays = sizes[skips].sum(), answers[skips].sum()
            n_asked, n_answers = sizes[~skips].sum(), answers[~skips].sum()
            if n_skipped and n_answers and n_strays <= STRAY_SHARE * n_skipped * n_answers / n_asked + 0.5:
                score = surprise(n_skipped, n_strays, sizes.sum(), answers.sum()) - log_tries
                splits.append(Split(self, tuple(skips.tolist()), float(score)))
        return max(splits, key=lambda split: split.score, default=None)


def _unanswered_start(sizes: Array, answers: Array) -> Array:
    """The levels before the likeliest step in the rate of answers, if that step is sharp."""
    rows, given = np.cumsum(sizes), np.cumsum(answers)
    is_rise = given * rows[-1] < given[-1] * rows
    last = int(np.argmax(surprise(rows, given, rows[-1], given[-1]) * is_rise))
    edge = int(np.searchsorted(rows, rows[last] + _ROWS_AT_AN_EDGE))
    before = min(int(np.searchsorted(rows, rows[last] - _ROWS_AT_AN_EDGE, side="right")), last)

    def rate(start: int, end: int) -> float:
        return float(answers[start : end + 1].sum() / max(sizes[start : end + 1].sum(), 1))

    usual = rate(last + 1, len(rows))
    is_sharp = rate(last + 1, edge) >= _LEAST_SHARE_AT_AN_EDGE * usual and rate(before, last) <= usual / 8
    return (np.arange(len(sizes)) <= last) & is_rise[last] & is_sharp


@dataclass(frozen=True)
class Split:
    """A decider's levels, parted into those at which a column is skipped and those at which it is asked."""

    decider: Decider
    skips: tuple[bool, ...]  # by level
    score: float  # its surprise, less the log of the number of ways to part the levels

    @property
    def skipped(self) -> Array:
        return np.array([*self.skips, False])[self.decider.codes]

    @property
    def asked(self) -> Array:
        return (self.decider.codes >= 0) & ~self.skipped

    def labels(self, skipped: bool) -> list[Any]:
        return [
            level for level, skips in zip(self.decider.levels, self.skips, strict=True) if skips == skipped
        ]

    @property
    def is_threshold(self) -> bool:
        return self.decider.is_ordered and np.count_nonzero(np.diff(self.skips)) == 1

    def condition(self, name: str) -> str:
        skipped, asked = self.labels(True), self.labels(False)
        if None in self.decider.levels:
            return f"{name} is blank" if None in asked else f"{name} is not blank"
        if self.is_threshold and skipped == [0] and self.skips[0]:
            return f"{name} > 0"
        if self.is_threshold:
            sign, edge = (">=", asked[0]) if self.skips[0] else ("<=", asked[-1])
            return f"{name} {sign} {label_in_rule(edge)}"
        return among(name, asked) if len(asked) <= len(skipped) else among(name, skipped, negated=True)


def among(name: str, labels: list[Any], negated: bool = False) -> str:
    spelled = sorted(map(label_in_rule, labels))
    if len(spelled) == 1:
        return f"{name} {'!=' if negated else '=='} {spelled[0]}"
    return f"{name} {'not in' if negated else 'in'} ({', '.join(spelled)})"
