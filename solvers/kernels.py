"""The passes of `solvers.cells` for the two built-in losses, each fused into one compiled loop over float32 rows.

The NumPy forms there are the reference that these are tested against.
"""

import numpy as np

from solvers.arrays import Array
from solvers.compiling import compiled

_ZERO, _HALF, _ONE, _TWO = (np.float32(each) for each in (0, 0.5, 1, 2))  # a Python float would be float64
_MAX_NEWTON_STEPS, _LAST_MOVE = 50, np.float32(5e-2)  # as in `Logistic.pull`
_TILE = 1024  # cells that take their Newton steps together
_SATURATED = np.float32(9.0)  # from here on tanh rounds to one
# Lambert's continued fraction for tanh(h/4), as h·(P₀ + P₁h² + P₂h⁴) over (1 + Q₁h² + Q₂h⁴).
_P0, _P1, _P2 = (np.float32(each) for each in (1 / 4, 105 / 945 / 4**3, 1 / 945 / 4**5))
_Q1, _Q2 = (np.float32(each) for each in (420 / 945 / 4**2, 15 / 945 / 4**4))


@compiled
def aim(z: Array, u: Array, target: Array, means: Array, centre: bool) -> None:
    for row in range(len(z)):
        total = 0.0
        for column in range(z.shape[1]):
            target[row, column] = z[row, column] - u[row, column]
            total += target[row, column]
        if centre:
            means[row] = total / z.shape[1]
            mean = means[row]
            for column in range(z.shape[1]):
                target[row, column] -= mean


@compiled
def update_squared(
    y: Array, observed: Array, z: Array, u: Array, fitted: Array, intercept: Array, constants: Array
) -> None:
    relaxation, step, limit = constants[0], constants[1], constants[2]
    share = step / (_ONE + step)
    for row in range(len(z)):
        offset = intercept[row]
        for column in range(z.shape[1]):
            v = u[row, column] + z[row, column] + relaxation * (fitted[row, column] + offset - z[row, column])
            pull = min(max((v - y[row, column]) * share, -limit), limit) * np.float32(observed[row, column])
            u[row, column], z[row, column] = pull, v - pull


@compiled
def update_logistic(
    y: Array, observed: Array, z: Array, u: Array, fitted: Array, intercept: Array, constants: Array
) -> None:
    relaxation, step, limit = constants[0], constants[1], constants[2]
    levels, halves = np.empty(_TILE, np.float32), np.empty(_TILE, np.float32)
    for row in range(len(z)):
        for start in range(0, z.shape[1], _TILE):
            end, offset = min(start + _TILE, z.shape[1]), intercept[row]
            labels, seen, sums = y[row, start:end], observed[row, start:end], fitted[row, start:end]
            zs, us = z[row, start:end], u[row, start:end]
            for k in range(end - start):
                halves[k] = _HALF * abs(zs[k]) * np.float32(seen[k])
                zs[k] += us[k] + relaxation * (sums[k] + offset - zs[k])  # V, for now
                levels[k] = _HALF * abs(zs[k] + step * (labels[k] - _HALF)) * np.float32(seen[k])
            _solve_halves(halves[: end - start], levels, step * _HALF * _HALF)
            for k in range(end - start):
                size = _TWO * halves[k]
                pull = zs[k] - (size if zs[k] + step * (labels[k] - _HALF) >= _ZERO else -size)
                us[k] = min(max(pull, -limit), limit) * np.float32(seen[k])
                zs[k] -= us[k]


@compiled
def _solve_halves(halves: Array, levels: Array, scale: np.float32) -> None:
    """h + scale·tanh h = level, in place. tanh is a ratio of polynomials here, since those run in vector registers."""
    for _ in range(_MAX_NEWTON_STEPS):
        unsettled = np.int32(0)
        for k in range(len(halves)):
            h = min(halves[k], _SATURATED)
            square = h * h
            p, q = h * (_P0 + square * (_P1 + square * _P2)), _ONE + square * (_Q1 + square * _Q2)
            p, q = _TWO * p * q, p * p + q * q  # tanh 2x = 2·tanh x / (1 + tanh² x)
            p, q = _TWO * p * q, p * p + q * q
            move = (
                ((halves[k] - levels[k]) * q + scale * p)
                * q
                / (q * q + scale * max((q - p) * (q + p), _ZERO))
            )
            halves[k] = max(halves[k] - move, _ZERO)
            unsettled |= np.int32(abs(move) >= _LAST_MOVE)
        if not unsettled:
            break
