"""Several columns as one Gaussian process: a sum of components in time, each with its own covariance between columns.

This is the linear model of coregionalisation. So two columns may share their slow changes and not their noise. The cost
grows as the cube of the columns, so a wide table is cut into independent blocks. Rows come group after group, and in
time within each.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.series.components import Dynamics, Shape

# The smoother keeps a few states for each cell, so a long series is smoothed in overlapping windows.
_WINDOW, _OVERLAP = 20_000, 2000
_LEAST_VARIANCE = 1e-10
_OVER_RELAXATION = 1.6  # from 2 on, the steps would overshoot


@dataclass(frozen=True)
class Smoothed:
    """Each cell given all the others, so an observed cell's mean has not seen it."""

    means: Array  # (n_rows, n_columns)
    variances: Array
    log_likelihood: float
    scatter: Array  # shaped as the covariances; see `kalman.smooth`
    precision: Array


@dataclass(frozen=True)
class Process:
    components: Array  # (n_components, 2): each one's `Shape` and time scale
    blocks: Array  # (n_blocks, width): their columns, padded with −1
    covariances: Array  # (n_blocks, n_components, width, width)

    @classmethod
    def guessed(cls, components: Array, values: Array, gaps: Array) -> Self:
        """Independent columns, with variances of the right order of size."""
        filled = _carried_forward(values)
        changes = np.square(np.diff(filled, axis=0))[np.isfinite(gaps[1:])]
        spread = np.mean(np.square(filled), axis=0)
        fast = np.minimum(np.mean(changes, axis=0) if len(changes) else spread, spread)
        sizes = [fast if shape in (Shape.NOISE, Shape.CYCLE) else spread for shape, _ in components]
        return cls.independent(components, np.column_stack(sizes) / len(components) + 1e-6)

    @classmethod
    def independent(cls, components: Array, variances: Array) -> Self:
        return cls(
            components, np.arange(len(variances))[:, None], np.ascontiguousarray(variances)[..., None, None]
        )

    @property
    def variances(self) -> Array:
        """(n_columns, n_components)."""
        by_place = np.diagonal(self.covariances, axis1=2, axis2=3).swapaxes(1, 2)[self.blocks >= 0]
        return by_place[np.argsort(self.blocks[self.blocks >= 0])]

    def in_blocks(self, blocks: Array) -> Self:
        """With the same variances, and no covariance between columns."""
        diagonals = self.variances[blocks].swapaxes(1, 2)
        return replace(
            self,
            blocks=blocks,
            covariances=np.ascontiguousarray(diagonals[..., None] * np.eye(blocks.shape[1])),
        )

    def marginals(self) -> Self:
        return self.independent(self.components, self.variances)

    def smooth(self, values: Array, dynamics: Dynamics, past_only: bool = False) -> Smoothed:
        from tuner.multiview.series import kalman

        means, variances = np.empty((2, *values.shape))
        scatter, precision, log_likelihood = *np.zeros((2, *self.covariances.shape)), 0.0
        for rows, kept in _windows(len(values)):
            steps = dynamics.steps_within(rows)
            for index, block in enumerate(self.blocks):
                own = np.ascontiguousarray(values[rows, block], np.float64)
                found = np.empty((2, *own.shape))
                log_likelihood += kalman.smooth(
                    own,
                    ~np.isnan(own) & (block >= 0),
                    steps,
                    dynamics.transitions,
                    dynamics.noises,
                    dynamics.component_of,
                    dynamics.emitting,
                    self.covariances[index],
                    past_only,
                    *found,
                    scatter[index],
                    precision[index],
                )
                columns = block[block >= 0]
                means[rows][kept, columns], variances[rows][kept, columns] = found[:, kept, : len(columns)]
        return Smoothed(means, np.maximum(variances, _LEAST_VARIANCE), log_likelihood, scatter, precision)

    def fitted(self, values: Array, dynamics: Dynamics, n_steps: int, shrinkage: float = 1.0) -> Self:
        """After so many steps towards the greatest likelihood, under an LKJ prior that counts as `shrinkage` rows."""
        process = self
        for _ in range(n_steps):
            smoothed = process.smooth(values, dynamics)
            process = replace(process, covariances=_step(process.covariances, smoothed, shrinkage))
        return process

    def simulate(self, dynamics: Dynamics, random: np.random.Generator) -> Array:
        """(n_rows, n_columns), drawn from the process."""
        from tuner.multiview.series import kalman

        n_rows, n_slots = len(dynamics.steps), len(dynamics.component_of)
        values, in_time = (
            np.empty((n_rows, self.blocks.max() + 1)),
            _power(dynamics.noises, 0.5)[dynamics.steps],
        )
        for block, roots in zip(self.blocks, _power(self.covariances, 0.5), strict=True):
            states = in_time @ random.standard_normal((n_rows, n_slots, len(block)))
            kalman.accumulate(states, dynamics.steps, dynamics.transitions)
            mixed = np.einsum("nci,cij->nj", states[:, dynamics.emitting], roots)
            values[:, block[block >= 0]] = mixed[:, block >= 0]
        return values


def _step(covariances: Array, smoothed: Smoothed, shrinkage: float) -> Array:
    """The minorise-maximise update for variance components, which solves Σ′ · precision · Σ′ = Σ · scatter · Σ.

    It is worked where Σ is the identity, so that components of very different sizes are equally accurate.
    """
    identity = np.eye(covariances.shape[-1])
    sizes = np.sqrt(np.diagonal(covariances, axis1=2, axis2=3))
    unit_root = _power(covariances / sizes[..., None] / sizes[..., None, :], 0.5)
    root = sizes[..., None] * unit_root
    scatter = root.mT @ smoothed.scatter @ root + shrinkage * identity
    precision = root.mT @ smoothed.precision @ root + shrinkage * unit_root @ unit_root
    half, inverse_half = _power(precision, 0.5), _power(precision, -0.5)
    change = inverse_half @ _power(half @ scatter @ half, 0.5) @ inverse_half
    return root @ _power(change, _OVER_RELAXATION) @ root.mT + _LEAST_VARIANCE * identity


def _power(matrices: Array, power: float) -> Array:
    """Of symmetric matrices whose eigenvalues are at most rounding errors below zero."""
    eigenvalues, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(eigenvalues, 1e-14)[..., None, :] ** power @ vectors.mT


def _windows(n_rows: int) -> Iterator[tuple[slice, slice]]:
    """The rows to smooth, and those among them whose results are kept."""
    for start in range(0, n_rows, _WINDOW):
        first = max(start - _OVERLAP, 0)
        yield slice(first, start + _WINDOW + _OVERLAP), slice(start - first, start - first + _WINDOW)


def _carried_forward(values: Array) -> Array:
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    return np.nan_to_num(np.take_along_axis(values, last, axis=0))
