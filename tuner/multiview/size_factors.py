"""Finds views of counts in which each sample has a size, such as its sequencing depth, and takes that out."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.multiview.arrays import Array, moments, standardised, strips
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.latent.counts import estimate_sizes, relative_totals, residuals

_FEWEST_ON_REQUEST, _FEWEST_SAMPLES = 10, 6
_LEAST_PEAK = 12  # a column's greatest value, for it to be evidence; ratings stay below it
# What a view must show to get sizes unasked.
_FEWEST_COLUMNS = 40
_LEAST_COUNT_SHARE = 0.8  # of its columns; a survey or a trial mixes counts with much else
_LEAST_WHOLE = 0.5  # of the cells; a quantifier's estimated counts are fractional in places
_LEAST_RISING = 0.75
_LEAST_DEPTH = 100  # tallies of events, as by country, have many rows with next to none
_LEAST_DEPTH_RATIO = 1.5
_LEAST_ABUNDANCE_RATIO = 10.0  # the items of a questionnaire rise together too, but their means are alike
_SEEN_ROWS = 500  # on which the evidence is measured
_MOST_COLUMNS = 2000  # from which sizes are estimated


@dataclass(frozen=True)
class Evidence:
    """A ratio is that of the 95th percentile to the 5th."""

    rising: float  # the share of the columns that rise with the total of the others
    whole: float  # the share of the cells that are whole numbers
    low_depth: float  # the 10th percentile of the samples' totals
    depth_ratio: float  # of the samples' totals
    abundance_ratio: float  # of the columns' means

    @classmethod
    def of(cls, counts: Array) -> Self:
        means, observed = moments(counts)[0], ~np.isnan(counts)
        # For each cell, the total of the rest of its row, over that of the mean sample in the same columns.
        rest = (np.nansum(counts, axis=1)[:, None] - counts + 1) / ((observed @ means)[:, None] - means + 1)
        ranks = (pd.DataFrame(each).rank().to_numpy() for each in (counts, rest))
        rising = float(np.mean(_correlations(*ranks) > 0))
        whole, totals = float(np.mean(counts[observed] % 1 == 0)), relative_totals(counts) * means.sum()
        return cls(rising, whole, float(np.quantile(totals, 0.1)), _spread(totals), _spread(means))

    @property
    def shows_sizes(self) -> bool:
        return (
            self.rising >= _LEAST_RISING
            and self.whole >= _LEAST_WHOLE
            and self.low_depth >= _LEAST_DEPTH
            and self.depth_ratio >= _LEAST_DEPTH_RATIO
            and self.abundance_ratio >= _LEAST_ABUNDANCE_RATIO
        )


@dataclass(frozen=True)
class SizeFactors:
    view: str
    columns: Array  # the matrix columns that grow with the size
    sizes: Array  # (n_samples,), with a geometric mean of one; NaN for a sample that lacks the view
    evidence: Evidence

    @property
    def notice(self) -> str:
        return (
            f"view {self.view}: a size for each sample, such as its sequencing depth, is taken out of "
            f"{len(self.columns)} columns of counts before the factors are found: {self.evidence.rising:.0%} of "
            f"them rise with the sample's total, which varies {self.evidence.depth_ratio:,.1f}-fold. Fills stay "
            "counts at the sample's own size. To keep the size in the factors, pass --no-size-factors, or "
            "size_factors=False in Python"
        )


def find_size_factors(data: Data, encoding: Encoding, asked: bool | Literal["auto"]) -> list[SizeFactors]:
    """`data` is in the user's units. If `asked` is true, every view of counts gets sizes, whatever the evidence."""
    if not asked:
        return []
    found = [_of_view(data, encoding, view, asked != "auto") for view in range(len(data.layout.names))]
    if asked != "auto" and not any(found):
        raise InputError(
            f"size factors need a view with at least {_FEWEST_ON_REQUEST} columns of counts and "
            f"{_FEWEST_SAMPLES} samples, and there is none; ratings, shares and logs are not counts"
        )
    return [each for each in found if each]


def without_sizes(scaled: Data, data: Data, found: list[SizeFactors]) -> Data:
    """`scaled`, with residuals in place of the counts that `data` has in the user's units."""
    if not found:
        return scaled
    values = scaled.values.copy()
    for each in found:
        for part in strips((len(each.columns), len(values))):
            values[:, each.columns[part]] = residuals(data.values[:, each.columns[part]], each.sizes)
    return replace(scaled, values=values)


def _of_view(data: Data, encoding: Encoding, view: int, is_asked: bool) -> SizeFactors | None:
    columns = _possible_counts(encoding, view)
    peaked = columns[encoding.greatest[columns] >= _LEAST_PEAK]
    n_columns = np.count_nonzero(data.layout.view[data.layout.firsts] == view)
    fewest = _FEWEST_ON_REQUEST if is_asked else max(_FEWEST_COLUMNS, _LEAST_COUNT_SHARE * n_columns)
    if len(peaked) < _FEWEST_ON_REQUEST or len(columns) < fewest:
        return None
    peaked = _some(peaked, _MOST_COLUMNS)
    rows = np.flatnonzero(data.observed[:, peaked].any(axis=1))
    if len(rows) < _FEWEST_SAMPLES:
        return None
    evidence = Evidence.of(data.values[np.ix_(_some(rows, _SEEN_ROWS), peaked)].astype(float))
    if not (is_asked or evidence.shows_sizes):
        return None
    sizes = estimate_sizes(data.values[:, peaked])
    parts = strips((len(columns), len(sizes)))
    columns = columns[np.concatenate([_may_follow(data.values[:, columns[part]], sizes) for part in parts])]
    if len(columns) < fewest:
        return None
    sizes = estimate_sizes(data.values[:, _some(columns, _MOST_COLUMNS)])
    return SizeFactors(data.layout.names[view], columns, sizes, evidence)


def _possible_counts(encoding: Encoding, view: int) -> Array:
    """A rare taxon, with zero and one other value, has been taken for a binary column, and counts as 0 or 1."""
    layout, found = encoding.layout, []
    for index in layout.firsts[layout.view[layout.firsts] == view].tolist():
        if column := encoding.numeric.get(index):
            is_count = column.least >= 0 and (column.domain.whole or column.greatest >= _LEAST_PEAK)
        else:
            levels = encoding.modelled[layout.source[index]].levels
            is_count = len(levels) == 2 and levels[0] == 0
        found += [index] * is_count
    return np.array(found, dtype=int)


def _may_follow(counts: Array, sizes: Array) -> Array:
    """False for a column such as an age, which clearly depends more on the size once it is divided by it."""
    logs = np.log(sizes)[:, None]
    gain = _correlations(counts, logs) + _correlations(counts / sizes[:, None], logs)
    return gain > -3 / np.sqrt(np.maximum((~np.isnan(counts)).sum(axis=0), 1))


def _correlations(values: Array, other: Array) -> Array:
    """Of each column with that of `other`, over the column's observed cells."""
    paired = np.where(np.isnan(values), np.nan, other)
    first, second = (standardised(each, *moments(each)) for each in (values, paired))
    return (first * second).sum(axis=0) / np.maximum((~np.isnan(paired)).sum(axis=0), 1)


def _spread(amounts: Array) -> float:
    low, high = np.quantile(amounts, [0.05, 0.95])
    return float(high / max(low, 1e-12))


def _some(indices: Array, most: int) -> Array:
    return indices[:: 1 + (len(indices) - 1) // most]
