"""The factors of IDs that were not fitted: from their side table alone, or from a few entries besides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from solvers.factored import simd
from solvers.factored.lines import Lines
from tuner.multiview.arrays import Array, strips
from tuner.sparse.data import SparseData
from tuner.sparse.gibbs_kernel import sample_factors
from tuner.sparse.members import Member


class Setting(NamedTuple):
    """Of the regression on a side table."""

    count_power: float  # an ID weighs as this power of its count, since most entries belong to popular IDs
    ridge: float  # in IDs of average weight


SETTINGS = [Setting(power, ridge) for power in (0.5, 1.0) for ridge in (3.0, 15.0, 75.0, 400.0)]

_MOST_IDS = 20_000  # for the covariance of the factors
_STRIP_CELLS = 1_000_000
_BOUNDS, _PASSES = 8, 12  # how often the loss's bound is renewed, and the passes over the factors under each


@dataclass(frozen=True)
class ColdStart:
    """A weighted ridge regression of the fitted factors on the side table's features."""

    features: Array  # (n_ids, 1 + n_features), the first being one
    weights: Array  # (n_ids,)
    inverse: Array  # of the normal equations' matrix

    @classmethod
    def of(cls, features: Array, counts: Array, setting: Setting) -> Self:
        """IDs whose count is zero have no say."""
        power, ridge = setting
        weights, features = counts**power, np.column_stack([np.ones(len(features), np.float32), features])
        weights = weights / max(weights.mean(where=weights > 0) if weights.any() else 0, 1e-300)
        gram = np.diag(np.r_[1e-9, np.full(features.shape[1] - 1, ridge)])
        for part in strips(features.shape, _STRIP_CELLS):
            gram += features[part].T * weights[part] @ features[part]
        return cls(features, weights, np.linalg.inv(gram))

    def coefficients(self, factors: Array) -> Array:
        """(1 + n_features, width)"""
        parts = strips(factors.shape, _STRIP_CELLS)
        return self.inverse @ sum(
            self.features[part].T * self.weights[part] @ factors[part] for part in parts
        )

    def left_out(self, factors: Array, ids: Array) -> Array:
        """Each of these IDs' factors, as the regression without that ID predicts them."""
        features = self.features[ids]
        leverage = self.weights[ids] * np.einsum("ij,ij->i", features @ self.inverse, features)
        residuals = factors[ids] - features @ self.coefficients(factors)
        return factors[ids] - residuals / np.maximum(1 - leverage, 1e-3)[:, None]


def typical_factors(factors: Array, counts: Array) -> Array:
    """Of an ID of which nothing is known: the mean over all entries."""
    return (counts / counts.sum()).astype(np.float32) @ factors


def prior_ridges(factors: Sequence[Array], data: SparseData, noise_variance: float) -> tuple[Array, ...]:
    """For `Member.ridges`, by empirical Bayes: from what each side table leaves of the fitted factors."""
    ridges = []
    for index, (own, side) in enumerate(zip(factors, data.sides, strict=True)):
        some = slice(None, None, 1 + len(own) // _MOST_IDS)
        left, features = (each[some] - each[some].mean(axis=0, dtype=float) for each in (own, side.features))
        # A ridge as large as the number of features keeps a wide table from explaining everything.
        gram = features.T @ features + features.shape[1] * np.eye(features.shape[1])
        left -= features @ np.linalg.solve(gram, features.T @ left)
        ridge = np.linalg.inv((left.T @ left + np.eye(left.shape[1])) / len(left))
        ridge[1 - index], ridge[:, 1 - index] = 0, 0
        ridges.append(simd.padded(ridge * (1 if data.scale.is_binary else noise_variance)))
    return tuple(ridges)


def fold_in(member: Member, side: int, lines: Lines, loss: Array) -> None:
    """In place: the posterior mode of each ID that has entries in `lines`. Its present factors are its prior's mean."""
    own, other = member.factors[side], member.factors[1 - side]
    means, weights = simd.padded(own), (np.ones(len(own), np.float32), np.ones(len(other), np.float32))
    for _ in range(_BOUNDS):
        given = loss, own, other, means, member.ridges[side], 1 - side
        lines.run(sample_factors, *given, *weights, 1.0, 0.0, _PASSES, 0, np.empty(len(own)))
