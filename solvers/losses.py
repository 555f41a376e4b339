"""Losses of one cell, with the operators that the algorithms need from them."""

from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import expit, logit

from solvers.arrays import Array, increasing_root

_MAX_NEWTON_STEPS = 50
# Newton's method converges quadratically: the error left after a move is about its square.
_LAST_MOVE_FLOAT32, _LAST_MOVE_FLOAT64 = 5e-2, 1e-5
_CERTAIN_LOG_ODDS = 36.0  # the probability rounds to one in float64


@runtime_checkable
class Loss(Protocol):
    """Any element-wise loss that is convex and differentiable in the prediction, and bounded below.

    Any object with these two methods serves as a `View`'s loss, with no need to inherit. The solver finds
    the other operators by root finding, so it is slower than with a built-in loss.

    Example:
        >>> import numpy as np
        >>> from solvers import Penalties, View, solve
        >>> class Poisson:
        ...     def value(self, prediction, target):
        ...         return np.exp(prediction) - target * prediction
        ...
        ...     def gradient(self, prediction, target):
        ...         return np.exp(prediction) - target
        >>> counts = View([[2], [4], [np.nan]], loss=Poisson())
        >>> log_rates = solve([counts], Penalties(), intercept=True).predictions[0]
        >>> np.exp(log_rates).round(1).ravel().tolist()
        [3.0, 3.0, 3.0]
    """

    def value(self, prediction: Array, target: Array) -> Array:
        """The loss of each cell, for `prediction` and `target` of the same shape."""

    def gradient(self, prediction: Array, target: Array) -> Array:
        """The derivative of each cell's loss with respect to `prediction`, with `target` held fixed."""


class CellLoss:
    """A loss f(x, y) and its operators. Subclasses replace the root finding here with closed forms."""

    curvature: float | None = None  # an upper bound on f'', where one is known

    def value(self, x: Array, y: Array) -> Array:
        raise NotImplementedError

    def gradient(self, x: Array, y: Array) -> Array:
        raise NotImplementedError

    def of_cells(self, chosen: slice | Array) -> "CellLoss":
        """The loss of some of its cells, in flat order. It matters only to a loss that differs by cell."""
        return self

    def targets(self, data: Array, observed: Array) -> Array:
        """The data as the loss reads it, with a harmless value in each missing cell."""
        return np.where(observed, data, data[observed][0] if observed.any() else 1.0)

    def inverse_gradient(self, slope: Array, y: Array) -> Array:
        """The x at which f'(x) = slope."""
        return increasing_root(lambda x: self.gradient(x, y) - slope, np.zeros_like(y))

    def feasible(self, slope: Array, y: Array) -> Array:
        """The slope, brought back into the conjugate's domain if rounding pushed it out."""
        return self.gradient(self.inverse_gradient(slope, y), y)

    def conjugate(self, slope: Array, y: Array) -> Array:
        """f*(g) = sup_x gx − f(x)."""
        x = self.inverse_gradient(slope, y)
        return slope * x - self.value(x, y)

    def pull(self, v: Array, y: Array, step: float, guess: Array, out: Array) -> None:
        """out = v − z, where z minimises step·f(z) + ½(z − v)². `guess` is near z."""
        out[...] = v - increasing_root(lambda z: z - v + step * self.gradient(z, y), guess)

    def best_constant(self, y: Array, observed: Array) -> Array:
        """For each row of y, the one prediction with the least loss on its observed cells."""

        def total_slope(constant: Array) -> Array:
            return np.sum(self.gradient(np.broadcast_to(constant[:, None], y.shape), y), 1, where=observed)

        return increasing_root(total_slope, np.zeros(len(y)))


class Custom(CellLoss):
    """A user's loss."""

    def __init__(self, loss: Loss) -> None:
        self._loss = loss

    def value(self, x: Array, y: Array) -> Array:
        return np.asarray(self._loss.value(x, y))

    def gradient(self, x: Array, y: Array) -> Array:
        return np.asarray(self._loss.gradient(x, y))


class Squared(CellLoss):
    """f(x, y) = ½(x − y)²."""

    curvature = 1.0

    def value(self, x: Array, y: Array) -> Array:
        return 0.5 * np.square(x - y)

    def gradient(self, x: Array, y: Array) -> Array:
        return x - y

    def targets(self, data: Array, observed: Array) -> Array:
        return np.where(observed, data, 0.0)

    def inverse_gradient(self, slope: Array, y: Array) -> Array:
        return y + slope

    def feasible(self, slope: Array, y: Array) -> Array:
        return slope

    def conjugate(self, slope: Array, y: Array) -> Array:
        return slope * (y + 0.5 * slope)

    def pull(self, v: Array, y: Array, step: float, guess: Array, out: Array) -> None:
        np.subtract(v, y, out=out)
        out *= step / (1 + step)

    def best_constant(self, y: Array, observed: Array) -> Array:
        return _observed_mean(y, observed, 0.0)


class Logistic(CellLoss):
    """f(x, y) = log(1 + eˣ) − xy for y in {0, 1}, which is log(1 + exp(−xy)) for y = ±1."""

    curvature = 0.25  # f'' = p(1 − p) at probability p

    def value(self, x: Array, y: Array) -> Array:
        return np.log1p(np.exp(-np.abs(x))) + (np.maximum(x, 0) - x * y)

    def gradient(self, x: Array, y: Array) -> Array:
        return expit(x) - y

    def targets(self, data: Array, observed: Array) -> Array:
        has_zero, has_minus_one = data == 0, data == -1
        other = observed & ~(has_zero | has_minus_one | (data == 1))
        if other.any():
            raise ValueError(f"the logistic loss needs labels 0/1 or ±1, but found {data[other][0]:g}")
        if (has_zero.any(axis=1) & has_minus_one.any(axis=1)).any():
            raise ValueError("a logistic column holds both 0 and -1; write missing labels as NaN")
        return data == 1

    def inverse_gradient(self, slope: Array, y: Array) -> Array:
        return np.clip(logit(np.clip(y + slope, 0, 1)), -_CERTAIN_LOG_ODDS, _CERTAIN_LOG_ODDS)

    def feasible(self, slope: Array, y: Array) -> Array:
        return np.minimum(np.maximum(slope, -y), 1 - y)

    def conjugate(self, slope: Array, y: Array) -> Array:
        p, tiny = np.abs(slope), np.finfo(slope.dtype).tiny
        return p * np.log(p + tiny) + (1 - p) * np.log(np.maximum(1 - p, tiny))

    def pull(self, v: Array, y: Array, step: float, guess: Array, out: Array) -> None:
        # With c = v + step·(y − ½), z has the sign of c and h = |z|/2 solves h + (step/4)·tanh h = |c|/2.
        # The left side is concave for h ≥ 0, so Newton's method clamped at zero always converges.
        centre = v + step * (y - 0.5)
        level, half, scale = 0.5 * np.abs(centre), 0.5 * np.abs(guess), step / 4
        small_move = _LAST_MOVE_FLOAT32 if v.dtype == np.float32 else _LAST_MOVE_FLOAT64
        for _ in range(_MAX_NEWTON_STEPS):
            tanh = np.tanh(half)
            move = (half + scale * tanh - level) / (1 + scale * (1 - tanh * tanh))
            half -= move
            np.maximum(half, 0, out=half)
            if np.abs(move, out=move).max() < small_move:
                break
        np.subtract(v, np.copysign(2 * half, centre), out=out)

    def best_constant(self, y: Array, observed: Array) -> Array:
        return self.inverse_gradient(np.zeros(len(y)), _observed_mean(y, observed, 0.5))


def _observed_mean(y: Array, observed: Array, default: float) -> Array:
    counts = observed.sum(axis=1)
    return np.where(counts > 0, y.sum(axis=1, dtype=np.float64) / np.maximum(counts, 1), default)


BUILT_IN: dict[str, CellLoss] = {"squared": Squared(), "logistic": Logistic()}


def resolve(loss: str | Loss) -> CellLoss:
    if isinstance(loss, str):
        if loss not in BUILT_IN:
            raise ValueError(f"unknown loss {loss!r}; choose from {', '.join(BUILT_IN)}")
        return BUILT_IN[loss]
    if not isinstance(loss, Loss):
        raise TypeError(f"a loss is a name or an object with value and gradient methods, not {loss!r}")
    return Custom(loss)
