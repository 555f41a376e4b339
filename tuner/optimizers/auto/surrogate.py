"""A Gaussian process that is a quadratic model where the values allow that, and a flexible one where they do not.

Its kernel is a sum: Matérn 5/2, a linear and a quadratic term, a round bowl, and noise. All act on z = offset · metric.
So the metric that the likelihood finds is the bowl's Hessian too, and the shape of a trust region.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import boxcox

Array = NDArray[Any]

# The logs of: the inverse length, and over the Matérn term's variance the linear, quadratic, bowl and noise ones.
_USUAL = np.array([0.0, -1.0, -2.0, -1.0, -6.0])
_USUAL_DEVIATIONS = np.array([1.0, 3.0, 4.0, 4.0, 5.0])
_LEAST, _GREATEST = np.array([-3.0, -12, -12, -12, -18]), np.array([4.0, 14, 14, 14, 5])
_STRETCH_DEVIATION = 2.0  # of the log of an axis's inverse length
# How far one fit may turn the metric: more where points outnumber its entries. And how much of a turn it keeps.
_LEAST_TURN, _MOST_TURN, _TURN_MEMORY = 0.1, 0.4, 0.995
_POWERS = (1.0, 0.5, 0.0)  # of the values' Box-Cox transform
_SHIFT = 0.2  # of the median excess over the best value, added before it
NOISY_SHIFT = 2.0  # a small one would magnify the noise among the best values


@dataclass(frozen=True)
class Kernel:
    """The metric is diag(exp(stretch)) · turn. Each fit starts from the last one's kernel."""

    stretch: Array
    turn: Array
    logs: Array
    power: float = 1.0

    @classmethod
    def first(cls, width: int) -> Self:
        return cls(np.zeros(width), np.eye(width), _USUAL)

    @property
    def shape(self) -> Array:
        """The metric, with a determinant of one."""
        return np.exp(self.stretch - self.stretch.mean())[:, None] * self.turn

    def relaxed(self) -> Self:
        """With less of a turn, since repeated fits to the same points would overfit it."""
        axes, sizes, _ = np.linalg.svd(self.turn)
        logs = np.clip(np.log(sizes), -8, 8)
        return replace(self, turn=axes * np.exp(_TURN_MEMORY * (logs - logs.mean())) @ axes.T)


class Surrogate:
    """Of standardised, transformed values at offsets from a centre."""

    def __init__(
        self, offsets: Array, values: Array, kernel: Kernel, steps: int, turns: bool, shift: float = _SHIFT
    ) -> None:
        excess = values - values.min()
        excess = excess / (np.median(excess) or excess.max() or 1) + shift
        self._offsets, self._excess = offsets, np.minimum(excess, 1e12)
        self.kernel = kernel.relaxed() if turns else kernel
        self._condition()
        self.kernel = replace(self.kernel, power=min(_POWERS, key=self._misfit_at_power))
        self.values = _standardised(boxcox(self._excess, self.kernel.power))
        if steps:
            self._improve_kernel(steps, turns)
            self._condition()
        self._weights = self._inverse @ self.values
        self._variance = float(self.values @ self._weights) / len(values) + 1e-30
        self.noise = float(np.sqrt(self._variance * np.exp(self.kernel.logs[4])))

    def _scaled(self, shape: Array, log_inverse_length: float) -> Array:
        radius = np.sqrt(np.mean(np.sum(np.square(self._offsets @ shape), 1)))  # zero if all are one point
        return shape * np.exp(log_inverse_length) / (radius or 1)

    def _condition(self) -> None:
        self._metric = self._scaled(self.kernel.shape, self.kernel.logs[0])
        self._points = self._offsets @ self._metric
        self._inverse = _inverted(_Terms(self._points, self._points, self.kernel.logs).with_noise())[0]

    def _misfit_at_power(self, power: float) -> float:
        values = boxcox(self._excess, power)
        values -= values.mean()
        misfit = max(values @ self._inverse @ values, 1e-300)
        return float(len(values) / 2 * np.log(misfit) - (power - 1) * np.log(self._excess).sum())

    def _improve_kernel(self, steps: int, turns: bool) -> None:
        start, (count, width) = self.kernel, self._offsets.shape
        size = np.linalg.norm(self._metric) / np.linalg.norm(start.shape) / np.exp(start.logs[0])
        units = np.r_[np.array([0.3, 1, 1, 1, 1]), np.full(width, 0.4)]
        turn_unit = min(_LEAST_TURN + count / (4 * width * (width + 1)), _MOST_TURN) / width**0.5

        def kernel_at(free: Array) -> tuple[Kernel, Array]:
            moved = np.r_[start.logs, start.stretch] + units * free[: width + 5]
            change = (
                free[width + 5 :].reshape(width, width) * turn_unit if turns else np.zeros((width, width))
            )
            change = (change + change.T) / 2 - np.trace(change) / width * np.eye(width)
            turn = start.turn @ (np.eye(width) + change + change @ change / 2)
            return replace(start, logs=moved[:5], stretch=moved[5:] - moved[5:].mean(), turn=turn), change

        def loss(free: Array) -> tuple[float, Array]:
            kernel, _ = kernel_at(free)
            stretched = self._offsets * np.exp(kernel.stretch) * size * np.exp(kernel.logs[0])
            points = stretched @ kernel.turn
            terms = _Terms(points, points, kernel.logs)
            inverse, log_determinant = _inverted(terms.with_noise())
            weights = inverse @ self.values
            misfit = max(float(self.values @ weights), 1e-300)
            by_entry = (inverse - np.outer(weights, weights) * count / misfit) / 2
            by_log, by_point = terms.gradients(by_entry)
            by_stretch = np.sum(stretched * (by_point @ kernel.turn.T), axis=0)
            by_turn = points.T @ by_point
            by_turn = (by_turn + by_turn.T) / 2 - np.trace(by_turn) / width * np.eye(width)
            unusual = np.r_[(kernel.logs - _USUAL) / _USUAL_DEVIATIONS, kernel.stretch / _STRETCH_DEVIATION]
            pull = unusual / np.r_[_USUAL_DEVIATIONS, np.full(width, _STRETCH_DEVIATION)]
            gradient = (np.r_[by_stretch.sum(), by_log, by_stretch - by_stretch.mean()] + pull) * units
            turned = free[width + 5 :]
            total = (count * np.log(misfit) + log_determinant + unusual @ unusual + turned @ turned) / 2
            return total, np.r_[gradient, by_turn.ravel() * turn_unit + turned] if turns else gradient

        limits = np.column_stack([_LEAST - start.logs, _GREATEST - start.logs]) / units[:5, None]
        bounds = np.vstack([limits, np.tile([-4.0, 4.0], (width + turns * width**2, 1))])
        options = {"maxfun": steps, "maxiter": steps, "maxls": 4}
        found = minimize(
            loss, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        self.kernel = kernel_at(found.x)[0]
        # The lengths were fitted in the old scaling, which the new shape changes.
        change = size / (
            np.linalg.norm(self._scaled(self.kernel.shape, 0)) / np.linalg.norm(self.kernel.shape)
        )
        logs = np.clip(self.kernel.logs + np.r_[np.log(change), np.zeros(4)], _LEAST, _GREATEST)
        self.kernel = replace(self.kernel, logs=logs)

    def believe(self, offsets: Array) -> None:
        """Take the mean at these pending points as known, or the best value if that is worse."""
        means = np.maximum(self.predict(offsets)[0], self.values.min())
        self._points, self.values = (
            np.vstack([self._points, offsets @ self._metric]),
            np.r_[self.values, means],
        )
        self._inverse = _inverted(_Terms(self._points, self._points, self.kernel.logs).with_noise())[0]
        self._weights = self._inverse @ self.values

    def predict(self, offsets: Array) -> tuple[Array, Array]:
        """The mean and the deviation of the noiseless value."""
        terms = _Terms(offsets @ self._metric, self._points, self.kernel.logs)
        left = terms.own_variances() - np.sum(terms.total @ self._inverse * terms.total, axis=1)
        return terms.total @ self._weights, np.sqrt(self._variance * np.maximum(left, 1e-14))

    def covariance(self, offsets: Array) -> Array:
        """Of the noiseless values: (n_offsets, n_offsets)."""
        points, logs = offsets @ self._metric, self.kernel.logs
        with_known = _Terms(points, self._points, logs).total
        return self._variance * (
            _Terms(points, points, logs).total - with_known @ self._inverse @ with_known.T
        )

    def lower_bound(self, offset: Array, deviations: float) -> tuple[float, Array]:
        """The mean less so many deviations, and its gradient."""
        terms = _Terms((point := offset @ self._metric)[None], self._points, self.kernel.logs)
        solved = self._inverse @ terms.total[0]
        deviation = np.sqrt(self._variance * max(terms.own_variances()[0] - terms.total[0] @ solved, 1e-14))
        rate = deviations * self._variance / deviation
        slope = terms.pulled_back((self._weights + rate * solved)[None])[0] - rate * terms.own_slope(point)
        return float(terms.total[0] @ self._weights - deviations * deviation), self._metric @ slope


class _Terms:
    """The kernel between two sets of points."""

    def __init__(self, first: Array, second: Array, logs: Array) -> None:
        self._first, self._second = first, second
        self._linear, self._quadratic, self._bowl, self._noise = np.exp(logs[1:])
        self._products, self._squares = (
            first @ second.T,
            [np.sum(each**2, axis=1) for each in (first, second)],
        )
        distances = np.sqrt(5 * np.maximum(np.add.outer(*self._squares) - 2 * self._products, 0))
        decay = np.exp(-distances)
        self._by_square = -5 / 6 * (1 + distances) * decay
        self.total = 1 + (1 + distances + distances**2 / 3) * decay + self._bowl * np.outer(*self._squares)
        self.total += self._products * (self._linear + self._quadratic * self._products)

    def with_noise(self) -> Array:
        return self.total + np.diag(self._noise + 1e-11 * np.diag(self.total))

    def own_variances(self) -> Array:
        return 2 + self._squares[0] * (self._linear + (self._quadratic + self._bowl) * self._squares[0])

    def own_slope(self, point: Array) -> Array:
        """Half the gradient of that."""
        return (self._linear + 2 * (self._quadratic + self._bowl) * (point @ point)) * point

    def pulled_back(self, by_entry: Array) -> Array:
        """From a gradient by the entries to one by the first points."""
        near = by_entry * self._by_square
        towards_second = by_entry * (self._linear + 2 * self._quadratic * self._products) - 2 * near
        outward = 2 * (near.sum(axis=1) + self._bowl * by_entry @ self._squares[1])
        return towards_second @ self._second + outward[:, None] * self._first

    def gradients(self, by_entry: Array) -> tuple[Array, Array]:
        """By the four variances' logs and by the points, where both sets are the same."""
        weighted, squares = by_entry * self._products, self._squares[0]
        by_log = [
            self._linear * weighted.sum(),
            self._quadratic * np.vdot(weighted, self._products),
            self._bowl * squares @ by_entry @ squares,
            self._noise * np.trace(by_entry),
        ]
        return np.array(by_log), 2 * self.pulled_back(by_entry)


def _inverted(matrix: Array) -> tuple[Array, float]:
    """And the log of its determinant."""
    for jitter in (0, 1e-9, 1e-6, 1e-3, 1):
        root, failed = lapack.dpotrf(
            matrix + jitter * np.diag(np.diag(matrix)) if jitter else matrix, lower=True
        )
        if not failed:
            break
    half = lapack.dtrtri(root, lower=True)[0]
    return half.T @ half, 2 * float(np.log(np.diag(root)).sum())


def _standardised(values: Array) -> Array:
    return (values - values.mean()) / (values.std() or 1)
