"""The kernel regression of one column's residuals."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from tuner.multiview.arrays import Array, moments, standardised
from tuner.multiview.columns.matrix import Data
from tuner.multiview.validation.folds import HeldOutCells
from tuner.space import Params

MOST_INPUTS = 32
# These bound the cost of a column, which is examples × landmarks².
_LANDMARKS = 256
_MOST_EXAMPLES = 4000
_FEWEST_EXAMPLES = 30  # with fewer, a gain cannot be told from chance
_MANY_EXAMPLES = 800  # from here on, inputs are no longer picked for chance correlations
_MOST_CURVES = 600  # on wider tables, looking for curved relations costs more than the regression
_BINS, _BINS_A_DEVIATION = 6, 1.5  # so the bins span two deviations either side of the mean
_FARTHEST = 4.0  # deviations; beyond this an input says nothing new
_LEAST_SPREAD = 0.3  # deviations; an input that hardly varies is not magnified past this
_JITTER = 1e-2  # keeps the landmarks' kernel matrix positive definite in float32

_cholesky = partial(linalg.cholesky, lower=True, check_finite=False)
_solve = partial(linalg.solve_triangular, lower=True, check_finite=False)


@dataclass(frozen=True)
class ColumnFit:
    column: int
    inputs: Array
    weights: Array
    coefficients: Array
    cells: Array  # indices of its examples
    corrections: Array  # for each example, by the fit without it


@dataclass(frozen=True)
class _Ranking:
    """The columns that say most about some column, best first."""

    inputs: Array
    strengths: Array
    spreads: Array

    def leading(self, count: int) -> tuple[Array, Array]:
        """So many of them, and weights that give them unit total variance."""
        strengths = self.strengths[:count]
        return self.inputs[:count], strengths / np.linalg.norm(strengths) / self.spreads[:count]


class Examples:
    def __init__(
        self,
        data: Data,
        completed: Iterable[tuple[Data, Array]],
        folds: list[HeldOutCells],
        residuals: Array,
        inlier_mask: Array,
    ) -> None:
        """`completed` gives each fold's data and its blend. The last two are about the cells of all folds."""
        n_samples, cells, random = len(data.values), HeldOutCells.joined(folds), np.random.default_rng(0)
        self.centre, self.scale = moments(data.values)
        self._rows = np.empty((len(folds) * n_samples, len(self.centre)), np.float32)
        for rows, (training, blend) in zip(np.split(self._rows, len(folds)), completed, strict=True):
            rows[:] = as_inputs(training, blend, self.centre, self.scale)
        self._cell_rows = np.concatenate([fold.rows + index * n_samples for index, fold in enumerate(folds)])
        self.residuals = residuals
        order = random.permutation(np.flatnonzero(inlier_mask))
        order = order[np.argsort(cells.columns[order], kind="stable")]
        by_column = np.split(order, np.searchsorted(cells.columns[order], np.arange(1, len(self.centre))))
        self._cells = {
            j: each[:_MOST_EXAMPLES] for j, each in enumerate(by_column) if len(each) >= _FEWEST_EXAMPLES
        }
        self.columns = np.array(list(self._cells), dtype=int)
        samples = random.permutation(n_samples)[:_LANDMARKS]
        self.landmarks = self._rows[samples + n_samples * random.integers(len(folds), size=len(samples))]
        self._rankings: dict[tuple[int, int, int], _Ranking] = {}  # the same in every trial

    def fit_column(self, column: int, params: Params, final: bool) -> ColumnFit:
        """Only a `final` fit has coefficients that are worth keeping."""
        cells, scale = self._cells[column], self.scale[column]
        residuals = (self.residuals[cells] / scale).astype(np.float32)

        def regress(first: int, step: int) -> ColumnFit:
            """On all examples, with the inputs that those from `first` on, in such steps, pick."""
            if (key := (column, first, step)) not in self._rankings:
                rows = self._rows[self._cell_rows[cells[first::step]]]
                self._rankings[key] = _ranking(rows, residuals[first::step], column)
            inputs, weights = self._rankings[key].leading(params["inputs"])
            weights /= params["width"]
            points = self._rows[np.ix_(self._cell_rows[cells], inputs)] * weights
            landmarks = self.landmarks[:, inputs] * weights
            coefficients, left_out = _ridge(points, residuals, landmarks, params["ridge"])
            return ColumnFit(column, inputs, weights, coefficients * scale, cells, left_out * scale)

        if len(cells) >= _MANY_EXAMPLES:
            return regress(0, 1)
        # With few examples, inputs that are picked for chance correlations would pass for a gain.
        # So each half is judged with the inputs that the other half picked.
        even, odd = regress(0, 2), regress(1, 2)
        corrections = np.where(np.arange(len(cells)) % 2, even.corrections, odd.corrections)
        return replace(regress(0, 1) if final else even, corrections=corrections)


def as_inputs(data: Data, blend: Array, centre: Array, scale: Array) -> Array:
    return standardised(data.values, centre, scale, blend, _FARTHEST)


def _ranking(rows: Array, residuals: Array, column: int) -> _Ranking:
    truth = rows[:, column] + residuals
    means, covariances = np.array([np.ones_like(truth), truth - truth.mean()]) @ rows / len(rows)
    spread = np.sqrt(np.maximum(np.einsum("ij,ij->j", rows, rows) / len(rows) - means**2, 0)) + 1e-3
    strength = np.abs(covariances) / spread + 1e-6
    if rows.shape[1] <= _MOST_CURVES:
        strength = np.hypot(strength, _curvature(rows, residuals)).astype(np.float32)
    strength[column] = strength.max()  # its own linear prediction
    leading = np.flatnonzero(strength >= np.sort(strength)[-MOST_INPUTS:][0])
    inputs = leading[np.argsort(-strength[leading], kind="stable")[:MOST_INPUTS]]
    return _Ranking(inputs, strength[inputs], np.maximum(spread[inputs], _LEAST_SPREAD))


def _curvature(rows: Array, residuals: Array) -> Array:
    """How far the residuals' mean varies along each column beyond chance, which a correlation can miss."""
    bins = (_BINS_A_DEVIATION * rows + _BINS / 2).clip(0, _BINS - 1).astype(np.intp) + _BINS * np.arange(
        rows.shape[1]
    )
    centred, size = residuals - residuals.mean(), _BINS * rows.shape[1]
    sums = np.bincount(bins.ravel(), centred.repeat(rows.shape[1]), size)
    counts = np.bincount(bins.ravel(), minlength=size)
    between = (sums**2 / np.maximum(counts, 1)).reshape(-1, _BINS).sum(axis=1)
    by_chance = 3 * _BINS * centred.var()  # a χ² passes three times its mean about once in 300
    return np.sqrt(np.maximum(between - by_chance, 0) / len(rows))


def _ridge(points: Array, targets: Array, landmarks: Array, ridge: float) -> tuple[Array, Array]:
    """The landmarks' coefficients, and each point's prediction by the fit without it."""
    precise = landmarks.astype(np.float64)
    prior = similarity(precise, precise)
    prior[np.diag_indices_from(prior)] += _JITTER
    root = _cholesky(prior)
    features = _solve(root, similarity(points, landmarks).T)
    few = len(points) < len(landmarks)  # then the system over the points is the smaller one
    system = features.T @ features if few else features @ features.T
    system[np.diag_indices_from(system)] += ridge
    factor = _cholesky(system)
    if few:
        inverse = linalg.lapack.strtri(factor, lower=True)[0]
        duals = inverse @ targets @ inverse
        return _solve(root, features @ duals, trans="T"), targets - duals / np.einsum(
            "ij,ij->j", inverse, inverse
        )
    whitened = _solve(factor, features)
    projected, leverage = whitened @ targets, np.einsum("ij,ij->j", whitened, whitened)
    left_out = targets - (targets - projected @ whitened) / np.maximum(1 - leverage, 1e-3)
    return _solve(root, _solve(factor, projected, trans="T"), trans="T"), left_out


def similarity(first: Array, second: Array) -> Array:
    """The Laplace kernel, exp(−distance), which is less particular about its width than the Gaussian."""
    squared = first @ (-2 * second.T)
    squared += np.einsum("ij,ij->i", first, first)[:, None]
    squared += np.einsum("ij,ij->i", second, second)
    squared = squared.astype(np.float32, copy=False)  # only the differences above can need more digits
    distance = np.sqrt(np.maximum(squared, 1e-6, out=squared), out=squared)
    return np.exp(np.negative(distance, out=distance), out=distance)
