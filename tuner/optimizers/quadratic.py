"""Quadratic models of the points already known, and their minima."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lstsq
from scipy.optimize import minimize

from tuner.optimizers.scripted import Array


@dataclass(frozen=True)
class Quadratic:
    """gᵀs + ½sᵀHs, for a step s from a centre."""

    gradient: Array
    hessian: Array

    @classmethod
    def through(cls, steps: Array, rises: Array) -> Self:
        """Of those that fit best, the one whose Hessian has the least Frobenius norm."""
        reach, width = np.linalg.norm(steps, axis=1).max(), steps.shape[1]
        steps, (rows, columns) = steps / reach, np.triu_indices(width)
        factors = np.where(rows == columns, 0.5, 0.5**0.5)
        curved, inverse = steps[:, rows] * steps[:, columns] * factors, np.linalg.pinv(steps, rcond=1e-10)
        beyond = np.column_stack([curved, rises])
        beyond -= steps @ (inverse @ beyond)  # what no plane can fit
        # By QR, since LAPACK's SVD now and then fails to converge on such rank-deficient systems.
        entries = lstsq(beyond[:, :-1], beyond[:, -1], 1e-10, lapack_driver="gelsy")[0] * (
            np.abs(beyond[:, :-1]).max() > 1e-10
        )
        half = np.zeros((width, width))
        half[rows, columns] = entries * factors
        return cls(inverse @ (rises - curved @ entries) / reach, (half + half.T) / reach**2)

    def rise(self, step: Array) -> float:
        return float(step @ (self.gradient + self.hessian @ step / 2))

    def lowest_step(self, centre: Array, radius: float) -> Array:
        """Within the unit cube, and within `radius` along each axis."""
        size = np.abs(self.gradient).sum() * radius + np.abs(self.hessian).sum() * radius**2 + 1e-300

        def scaled(share: Array) -> tuple[float, Array]:
            return self.rise(share * radius) / size, (
                self.gradient + self.hessian @ share * radius
            ) * radius / size

        bounds = np.column_stack([np.maximum(-centre / radius, -1), np.minimum((1 - centre) / radius, 1)])
        options = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 100}
        return (
            radius
            * minimize(scaled, 0 * centre, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        )


def nearest(positions: Array, values: Array, centre: Array, value: float, count: int) -> tuple[Array, Array]:
    """The steps to so many other points, nearest first, and the rises along them."""
    distances = np.linalg.norm(positions - centre, axis=1)
    order = np.argsort(distances, kind="stable")
    chosen = order[distances[order] > 1e-13][:count]
    return positions[chosen] - centre, values[chosen] - value
