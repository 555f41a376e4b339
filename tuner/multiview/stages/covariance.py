"""A Gaussian with a full, ridge-regularised covariance, by EM. For tables with few columns.

The method is that of Schneider, "Analysis of Incomplete Climate Data", Journal of Climate 14 (2001), with one
ridge for all samples and an averaged E-step.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tuner.multiview.arrays import Array, moments, stored_as, strips, zero_filled
from tuner.multiview.columns.matrix import Data
from tuner.multiview.latent.conjugate_gradient import solve_rows
from tuner.multiview.latent.patterns import view_patterns
from tuner.multiview.stages.gaussian import GaussianStage
from tuner.space import Float

_ITERATIONS = 10  # enough from the convex solution, which starts EM near its end
_STEPS_AN_ITERATION = 5  # of conjugate gradients, which go on from the last iteration's answer
_MOST_COLUMNS = 600  # an iteration inverts matrices of this side
_FIRST_UNEXPLAINED = 0.3  # a guess at the share of a hole's variance that its row leaves open; EM corrects it
_FARTHEST = 1e12  # deviations; keeps squares within float32
_CHUNK_CELLS = 32_768  # the vectors of a chunk's solves stay in the cache
_FLOAT32_RIDGE = 1e-3  # with less, the covariance can be too badly conditioned
_FLOAT32_COLUMNS = 70  # from here on, six digits would cost noticeable time
_TOLERANCE, _ROUGH_TOLERANCE, _ITERATION_TOLERANCE = 1e-9, 3e-4, 0.1  # on the residual, relative to its start


@dataclass(frozen=True)
class Covariance(GaussianStage):
    centre: Array
    scale: Array
    precision: Array

    name = "covariance"
    stored = stored_as("centre", "scale", "precision")
    setting = "ridge"
    range = Float(1e-5, 10, log=True)
    ladder = (0.03, 0.003, 0.2)
    carries_over = False  # more samples need less

    @staticmethod
    def suits(data: Data) -> bool:
        n_samples, n_columns = data.values.shape
        return n_columns <= min(n_samples / 2, _MOST_COLUMNS)

    @classmethod
    def fit(cls, data: Data, convex: Array, ridge: float) -> Self:
        centre, scale = moments(data.values)
        dtype: Any = np.float32 if ridge >= _FLOAT32_RIDGE else np.float64
        filled = np.empty(data.values.shape, np.float32 if data.is_large else dtype)
        for rows in _chunks(filled):
            filled[rows] = (np.where(data.observed[rows], data.values[rows], convex[rows]) - centre) / scale
        groups = [
            (len(rows) / len(filled), data.observed[rows].mean(axis=0))
            for rows in view_patterns(data.observed, data.layout.slices)
        ]
        variances = [np.maximum(_FIRST_UNEXPLAINED * (1 - seen), 1e-9) for _, seen in groups]
        hole_covariance: Any = np.diag(_FIRST_UNEXPLAINED * (1 - data.observed.mean(axis=0)))
        for iteration in range(_ITERATIONS):
            mean, covariance = _mean_and_covariance(filled, dtype)
            filled -= mean.astype(filled.dtype)
            centre = centre + mean * scale
            precision = np.linalg.inv(covariance + hole_covariance + ridge * np.eye(len(mean)))
            if iteration < _ITERATIONS - 1:
                working = precision.astype(dtype)
                for rows in _chunks(filled):
                    filled[rows] = _with_conditional_means(
                        working, filled[rows], data.observed[rows], _STEPS_AN_ITERATION, _ITERATION_TOLERANCE
                    )
                hole_covariance = sum(
                    share * _mean_conditional_covariance(precision, seen, variance)
                    for (share, seen), variance in zip(groups, variances, strict=True)
                )
        return cls(centre, scale, precision)

    def root(self) -> tuple[Array, Array]:
        precisions, axes = np.linalg.eigh(self.precision)
        noise = 0.5 / precisions[-1]
        return axes * np.sqrt(1 / precisions - noise), np.full(len(axes), noise)

    def conditional_means(self, data: Data, rough: bool = False) -> Array:
        rough = (
            rough or len(self.precision) >= _FLOAT32_COLUMNS
        ) and self.precision.max() <= 1 / _FLOAT32_RIDGE
        precision = self.precision.astype(np.float32 if rough else np.float64)
        steps = 2 * len(self.precision) + 10
        predicted = np.empty_like(data.values)
        for rows in _chunks(predicted):
            scaled = zero_filled((data.values[rows] - self.centre) / self.scale).clip(-_FARTHEST, _FARTHEST)
            filled = _with_conditional_means(
                precision, scaled, data.observed[rows], steps, _ROUGH_TOLERANCE if rough else _TOLERANCE
            )
            predicted[rows] = filled * self.scale + self.centre
        return predicted


def _chunks(matrix: Array) -> list[slice]:
    return strips(matrix.shape, max(_CHUNK_CELLS, 128 * matrix.shape[1]))


def _mean_and_covariance(filled: Array, dtype: Any) -> tuple[Array, Array]:
    """Of a matrix that is nearly centred already. Each chunk's sums are in `dtype`, and their total in float64."""
    total, products = np.zeros(filled.shape[1]), np.zeros((filled.shape[1],) * 2)
    for rows in strips(filled.shape, 1000 * filled.shape[1]):
        part = filled[rows].astype(dtype, copy=False)
        total += part.sum(axis=0)
        products += part.T @ part
    mean = total / len(filled)
    return mean, products / len(filled) - np.outer(mean, mean)


def _with_conditional_means(
    precision: Array, start: Array, observed: Array, steps: int, tolerance: float
) -> Array:
    """In each row, P_mm·x_m = −P_mo·x_o."""
    missing, start = (~observed).astype(precision.dtype), start.astype(precision.dtype, copy=False)
    inverse_diagonal, target = 1 / np.diag(precision), -(start @ precision) * missing
    return start + solve_rows(
        lambda x: x @ precision * missing, target, lambda x: x * inverse_diagonal, steps, tolerance
    )


def _mean_conditional_covariance(precision: Array, seen: Array, variance: Array) -> Array:
    """The E-step's covariance, averaged over samples without inverting a matrix for each.

    Observing column j exactly in a share p of the samples acts on the others like observing it in all of them
    with the precision p/c_j, where c_j is its own mean posterior variance (the coherent potential
    approximation). `variance` holds the c_j and takes one step towards that fixed point, in place.
    """
    covariance = np.linalg.inv(precision + np.diag(seen / variance))
    cavity = 1 / np.maximum(1 / np.diag(covariance) - seen / variance, 1e-3)
    variance[:] = np.maximum((1 - seen) * cavity, 1e-9)
    return covariance
