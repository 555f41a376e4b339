"""What all groups have in common: a curve in time, seasons, and slopes that depend on a group's constant columns."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Panel
from tuner.multiview.series.components import Dynamics
from tuner.multiview.series.process import Process

_RIDGE = 0.3  # the prior's precision, for standardised columns


@dataclass(frozen=True)
class Terms:
    """The regressors that every column has."""

    knots: (
        Array  # the curve bends between these times; the first and the last are the ends of the fitted ones
    )
    frequencies: Array  # of the seasons and their harmonics
    covariates: Array  # columns that are constant within groups

    def design(self, panel: Panel, values: Array) -> Array:
        """(n_rows, n_terms)."""
        terms = [np.ones(len(values))]
        if panel.times is None or len(self.knots) < 2:
            return terms[0][:, None]
        span = self.knots[-1] - self.knots[0]
        times, knots = (panel.times - self.knots[0]) / span, (self.knots - self.knots[0]) / span
        terms.append(times - 0.5)
        # A quadratic spline, which goes on in a straight line past the ends.
        for start, end in pairwise(knots) if len(knots) > 2 else ():
            terms.append(
                np.square(np.clip(times, start, end) - start) / (end - start) / 2 + np.maximum(times - end, 0)
            )
        covariates = np.nan_to_num(panel.group_means(values[:, self.covariates]))
        return np.column_stack(
            [*terms, waves(panel.times, self.frequencies), covariates * (times - 0.5)[:, None]]
        )


def waves(times: Array, frequencies: Array) -> Array:
    angles = 2 * np.pi * np.outer(times, frequencies)
    return np.hstack([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True)
class Regressors:
    shared: Array  # (n_rows, n_terms)
    own: Array  # (n_rows, n_columns): one more for each column, the other groups' mean; or zero

    def __getitem__(self, rows: Array) -> "Regressors":
        return Regressors(self.shared[rows], self.own[rows])

    def times(self, coefficients: Array) -> Array:
        """`coefficients` is (n_columns, n_terms + 1)."""
        return self.shared @ coefficients[:, :-1].T + self.own * coefficients[:, -1]

    def least_squares(
        self, values: Array, errors: tuple[Process, Dynamics] | None = None
    ) -> tuple[Array, float]:
        """Each column's coefficients, and the log-likelihood that they gain. With `errors`, it is generalised."""
        holes, marginals = np.isnan(values), errors and errors[0].marginals()

        def normal_row(term: Array) -> Array:
            """(n_columns, n_terms + 2): the term times K⁻¹, times each regressor and the values."""
            weighted = term = np.where(holes, np.nan, term)
            if errors and marginals:
                smoothed = marginals.smooth(term, errors[1])
                weighted = (term - smoothed.means) / smoothed.variances
            weighted = np.nan_to_num(weighted)
            ends = [np.sum(weighted * each, axis=0) for each in (self.own, np.nan_to_num(values))]
            return np.column_stack([weighted.T @ self.shared, *ends])

        normal = np.stack(
            [*(normal_row(term[:, None]) for term in self.shared.T), normal_row(self.own)], axis=1
        )
        gram, moments = normal[..., :-1] + _RIDGE * np.eye(normal.shape[1]), normal[..., -1]
        inverse = np.linalg.inv(gram)
        coefficients = np.einsum("cij,cj->ci", inverse, moments)
        # Residuals sum to zero, so the others' mean mirrors a group's own. A negative coefficient would only use that.
        coefficients -= inverse[:, -1] / inverse[:, -1, -1:] * np.minimum(coefficients[:, -1:], 0)
        return coefficients, float(np.sum(coefficients * moments)) / 2
