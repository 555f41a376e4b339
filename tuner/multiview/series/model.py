"""Predicts each cell from the rest of its row, its group's other rows, and the other groups at its time.

    value = trend + coefficient · other groups + Gaussian process within the group

A first model, of each column on its own, completes the other groups' series for the second.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Panel
from tuner.multiview.series.components import Dynamics
from tuner.multiview.series.other_groups import other_groups
from tuner.multiview.series.process import Process
from tuner.multiview.series.structure import Structure
from tuner.multiview.series.trend import Regressors, Terms

_FITTED_CELLS, _FITTED_ROWS = 30_000, (1000, 6000)  # more would hardly move the parameters
_ALONE_STEPS, _JOINT_STEPS, _JOINT_ROUNDS = 10, 4, 4
_DRAW_STEPS = 3
_SHRINKAGE = 3.0  # rows; from 1 to 16, errors differ by about a hundredth


@dataclass(frozen=True)
class Regression:
    """A trend, and a process for what it leaves."""

    coefficients: Array  # (n_columns, n_terms + 1)
    process: Process

    @classmethod
    def of_each_column(cls, components: Array, values: Array, regressors: Regressors, gaps: Array) -> Self:
        dynamics = Dynamics.of(components, gaps)
        residuals = values - regressors.times(regressors.least_squares(values)[0])
        process = Process.guessed(components, residuals, gaps).fitted(residuals, dynamics, _ALONE_STEPS, 0.1)
        return cls(regressors.least_squares(values, (process, dynamics))[0], process)

    def refined(self, values: Array, regressors: Regressors, dynamics: Dynamics) -> Self:
        """The trend is refitted to the completed values, since holes may depend on other columns."""
        trend = regressors.times(self.coefficients)
        process = self.process.fitted(values - trend, dynamics, _JOINT_STEPS, _SHRINKAGE)
        completed = np.where(np.isnan(values), trend + process.smooth(values - trend, dynamics).means, values)
        return type(self)(regressors.least_squares(completed, (process, dynamics))[0], process)


@dataclass(frozen=True)
class SeriesModel:
    """Its methods take standardised values, with rows in any order."""

    terms: Terms
    alone: Regression
    joint: Regression

    @classmethod
    def fit(cls, structure: Structure, panel: Panel, values: Array) -> Self:
        rows = panel.sample(int(np.clip(_FITTED_CELLS // values.shape[1], *_FITTED_ROWS)))
        regressors, gaps = (
            Regressors(structure.terms.design(panel, values), np.zeros(values.shape)),
            panel[rows].gaps,
        )
        alone = joint = Regression.of_each_column(structure.components, values[rows], regressors[rows], gaps)
        dynamics = Dynamics.of(structure.components, gaps)
        if structure.uses_other_groups:
            others, _ = other_groups(panel, values - regressors.times(alone.coefficients), alone.process)
            regressors = replace(regressors, own=others)
            joint = Regression(
                regressors[rows].least_squares(values[rows], (alone.process, dynamics))[0], alone.process
            )
        joint = replace(joint, process=joint.process.in_blocks(structure.blocks))
        for _ in range(_JOINT_ROUNDS):
            joint = joint.refined(values[rows], regressors[rows], dynamics)
        return cls(structure.terms, alone, joint)

    def predict(self, panel: Panel, values: Array) -> tuple[Array, Array]:
        """Each cell's mean and variance, without the cell itself."""
        regressors = Regressors(self.terms.design(panel, values), np.zeros(values.shape))
        variances, on_others = np.zeros(values.shape), self.joint.coefficients[:, -1]
        if on_others.any():
            residuals = values - regressors.times(self.alone.coefficients)
            others, variances = other_groups(panel, residuals, self.alone.process)
            regressors, variances = replace(regressors, own=others), variances * np.square(on_others)
        means, process = regressors.times(self.joint.coefficients), self.joint.process
        dynamics = Dynamics.of(process.components, panel.gaps)
        smoothed = process.smooth((values - means)[panel.order], dynamics, panel.past_only)
        means[panel.order] += smoothed.means
        variances[panel.order] += smoothed.variances
        return means, variances

    def simulated_errors(self, panel: Panel, values: Array, random: np.random.Generator) -> Array:
        """The holes' errors in a simulated table with the same holes, each over its deviation.

        On a small table the model is refitted to the simulation, so the errors include those of its parameters.
        """
        process, dynamics = self.joint.process, Dynamics.of(self.joint.process.components, panel.gaps)
        truth = process.simulate(dynamics, random)
        seen, trend = np.where(np.isnan(values[panel.order]), np.nan, truth), np.zeros(values.shape)
        if values.size <= _FITTED_CELLS and not panel.past_only:
            regressors = Regressors(self.terms.design(panel, values)[panel.order], trend)
            trend = regressors.times(regressors.least_squares(seen, (process, dynamics))[0])
            process = process.fitted(seen - trend, dynamics, _DRAW_STEPS)
        smoothed, errors = process.smooth(seen - trend, dynamics, panel.past_only), np.empty(values.shape)
        errors[panel.order] = (truth - trend - smoothed.means) / np.sqrt(smoothed.variances)
        return errors
