"""Counts as negative binomial, with mean size × abundance: a size for each sample, an abundance for each column.

Matrices are (n_samples, n_columns), with NaN in their holes. All sums run over observed cells, so a hole in an
abundant column does not shrink its sample's size, and zeros count as the evidence that they are.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betainc, ndtri

from tuner.multiview.arrays import Array, strips, zero_filled

_ITERATIONS = 6
_DISPERSIONS = 0.01, 100.0  # the least keeps one abundant column from setting the sizes alone
_FARTHEST = 4.0  # deviations, at which a count is capped while sizes are estimated
_PRIOR_COUNT = 0.5  # gives a sample of zeros a small size, whose log is finite
_LEAST_TAIL = 1e-7


@dataclass(frozen=True)
class Abundances:
    """A count with mean m has the variance m + dispersion × m²."""

    means: Array  # (n_columns,), at size one
    dispersions: Array  # (n_columns,)

    @classmethod
    def given(cls, counts: Array, sizes: Array) -> Self:
        """By moments. Shallow samples, whose rates are mostly counting noise, weigh less."""
        means, dispersions = np.empty((2, counts.shape[1]))
        sizes = np.nan_to_num(sizes, nan=1.0)[:, None]
        for part in strips(counts.shape[::-1]):
            y, depths = zero_filled(counts[:, part]).astype(float), sizes * ~np.isnan(counts[:, part])
            weights = 1 / (1 + depths * _ratio(y, depths))
            means[part] = _ratio(weights * y, weights * depths)
            expected = depths * means[part]
            excess = np.square(y - expected) - y
            dispersions[part] = _ratio(weights**2 * excess, np.square(weights * expected))
        return cls(means, dispersions.clip(*_DISPERSIONS))

    def updated_sizes(self, counts: Array, sizes: Array) -> Array:
        """One step on the likelihood's equation. Columns that vary much, as between groups, weigh little."""
        updated = np.empty(len(counts))
        for rows in strips(counts.shape):
            means = self.means * ~np.isnan(counts[rows])
            expected = sizes[rows, None] * means
            weights = 1 / (1 + self.dispersions * expected)
            y = np.minimum(zero_filled(counts[rows]), 1 + expected + _FARTHEST * np.sqrt(expected / weights))
            updated[rows] = ((weights * y).sum(axis=1) + _PRIOR_COUNT) / (
                (weights * means).sum(axis=1) + _PRIOR_COUNT
            )
        return updated


def estimate_sizes(counts: Array) -> Array:
    """(n_samples,), with a geometric mean of one; NaN for a sample without an observed cell."""
    is_present = ~np.isnan(counts).all(axis=1)
    sizes = relative_totals(np.log1p(counts))  # a start that no single cell can spoil
    for _ in range(_ITERATIONS):
        sizes = Abundances.given(counts, sizes).updated_sizes(counts, sizes)
        sizes /= np.exp(np.log(sizes[is_present]).mean())
    return np.where(is_present, sizes, np.nan)


def relative_totals(counts: Array) -> Array:
    """Each sample's total, over that of the mean sample in the same columns."""
    observed = ~np.isnan(counts)
    means = np.nansum(counts, axis=0, dtype=float) / np.maximum(observed.sum(axis=0), 1)
    expected = np.einsum("ij,j->i", observed, means)
    return (np.nansum(counts, axis=1, dtype=float) + _PRIOR_COUNT) / (expected + _PRIOR_COUNT)


def residuals(counts: Array, sizes: Array) -> Array:
    """The mean of each count's randomized quantile residual (Dunn and Smyth, 1996), which is centred at every size.

    The log of count / size is not: its zeros, which gather in shallow samples, would bring the size back.
    """
    fitted = Abundances.given(counts, sizes)
    shape, y = 1 / fitted.dispersions, np.rint(counts)
    chance = shape / (shape + sizes[:, None] * fitted.means)
    below = np.where(y > 0, betainc(shape, np.maximum(y, 1), chance), 0).clip(
        _LEAST_TAIL, 1 - 2 * _LEAST_TAIL
    )
    upto = betainc(shape, y + 1, chance).clip(below + _LEAST_TAIL / 2, 1 - _LEAST_TAIL)
    densities = np.exp(-np.square(ndtri([below, upto])) / 2) / np.sqrt(2 * np.pi)
    return (densities[0] - densities[1]) / (upto - below)


def _ratio(above: Array, below: Array) -> Array:
    return above.sum(axis=0) / np.maximum(below.sum(axis=0), 1e-12)
