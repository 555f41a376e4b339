"""The Kalman filter and smoother, compiled.

Cells are taken one at a time, so any pattern of holes costs the same: Durbin and Koopman, "Time Series Analysis by
State Space Methods", section 6.4, whose letters these are. A state is (n_slots × width,), slot after slot. A cell is
the sum of its column's `emitting` slots. `transitions` and `noises` are (n_gaps, n_slots, n_slots), and `steps` gives
each row's gap among them.
"""

import numpy as np

from solvers.compiling import compiled, inlined
from tuner.multiview.arrays import Array

_JITTER = 1e-9  # the variance of rounding, which keeps exact relations between columns from dividing by zero


@compiled
def smooth(
    values: Array,
    observed: Array,
    steps: Array,
    transitions: Array,
    noises: Array,
    component_of: Array,
    emitting: Array,
    covariances: Array,
    past_only: bool,
    means: Array,
    variances: Array,
    scatter: Array,
    precision: Array,
) -> float:
    """Returns the log-likelihood, and writes each cell's mean and variance given all other cells.

    Adds to `scatter` and `precision`, whose difference is twice the log-likelihood's gradient in `covariances`.
    With `past_only`, a hole is given its own row and earlier ones, and an observed cell only earlier ones.
    """
    (n_rows, width), n_slots = values.shape, len(component_of)
    size, log_likelihood = n_slots * width, 0.0
    state, covariance = np.zeros((1, size)), np.zeros((size, size))
    spare, spare_state = np.zeros((size, size)), np.zeros((1, size))
    gains = np.empty((n_rows, width, size))  # Pz: the state's covariance with each cell

    for row in range(n_rows):
        _move_rows(
            transitions[steps[row]], state.reshape(n_slots, width), spare_state.reshape(n_slots, width)
        )
        state, spare_state = spare_state, state
        _move_covariance(transitions[steps[row]], covariance, spare)
        _add_noise(covariance, noises[steps[row]], component_of, covariances)
        if past_only:
            for column in range(width):
                _predict(state[0], covariance, emitting, column, gains[row], means[row], variances[row])
            before = means[row].copy(), variances[row].copy()
        for column in range(width):
            if observed[row, column]:
                _predict(state[0], covariance, emitting, column, gains[row], means[row], variances[row])
                gain, variance = gains[row, column], variances[row, column]
                innovation = values[row, column] - means[row, column]
                log_likelihood -= 0.5 * (np.log(variance) + innovation**2 / variance)
                for k in range(size):
                    state[0, k] += gain[k] * innovation / variance
                    _add(covariance[k], gain, -gain[k] / variance)
        for column in range(width):
            if not observed[row, column]:
                _predict(state[0], covariance, emitting, column, gains[row], means[row], variances[row])
            elif past_only:
                means[row, column], variances[row, column] = before[0][column], before[1][column]
    if past_only:
        return log_likelihood

    r, big_n, product = np.zeros((1, size)), np.zeros((size, size)), np.zeros(size)
    backwards = np.ascontiguousarray(transitions.transpose(0, 2, 1))
    for row in range(n_rows - 1, -1, -1):
        for column in range(width):
            if not observed[row, column]:
                gain = gains[row, column]
                means[row, column] += _dot(gain, r[0])
                variances[row, column] -= _quadratic(big_n, gain, product)
        for column in range(width - 1, -1, -1):
            if observed[row, column]:
                gain, variance = gains[row, column], variances[row, column]
                error = (values[row, column] - means[row, column] - _dot(gain, r[0])) / variance
                big_d = (1 + _quadratic(big_n, gain, product) / variance) / variance
                means[row, column], variances[row, column] = values[row, column] - error / big_d, 1 / big_d
                for slot in emitting:
                    place = slot * width + column
                    r[0, place] += error
                    for k in range(size):
                        big_n[place, k] -= product[k] / variance
                        big_n[k, place] -= product[k] / variance
                    for other in emitting:
                        big_n[place, other * width + column] += big_d
        _add_score(r[0], big_n, noises[steps[row]], component_of, scatter, precision)
        _move_rows(backwards[steps[row]], r.reshape(n_slots, width), spare_state.reshape(n_slots, width))
        r, spare_state = spare_state, r
        _move_covariance(backwards[steps[row]], big_n, spare)
    return log_likelihood


@compiled
def accumulate(shocks: Array, steps: Array, transitions: Array) -> None:
    """In place: from each row's shock, (n_rows, n_slots, n_columns), to its state."""
    moved = np.empty(shocks.shape[1:])
    for row in range(1, len(shocks)):
        _move_rows(transitions[steps[row]], shocks[row - 1], moved)
        shocks[row] += moved


@inlined
def _add(target: Array, source: Array, multiple: float) -> None:
    for k in range(len(target)):
        target[k] += multiple * source[k]


@inlined
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@inlined
def _quadratic(matrix: Array, vector: Array, product: Array) -> float:
    """vᵀMv. Leaves Mv in `product`."""
    for k in range(len(vector)):
        product[k] = _dot(matrix[k], vector)
    return _dot(product, vector)


@inlined
def _predict(
    state: Array,
    covariance: Array,
    emitting: Array,
    column: int,
    gains: Array,
    means: Array,
    variances: Array,
) -> None:
    width, mean, variance = len(means), 0.0, _JITTER
    gains[column] = 0
    for slot in emitting:
        _add(gains[column], covariance[slot * width + column], 1.0)
    for slot in emitting:
        mean += state[slot * width + column]
        variance += gains[column, slot * width + column]
    means[column], variances[column] = mean, max(variance, _JITTER)


@inlined
def _move_rows(transition: Array, source: Array, target: Array) -> None:
    """target = transition · source. Only neighbouring slots are coupled."""
    last = len(transition) - 1
    for slot in range(last + 1):
        other = slot + 1 if slot < last and transition[slot, slot + 1] != 0 else max(slot - 1, 0)
        own, coupling = transition[slot, slot], transition[slot, other] if other != slot else 0.0
        for k in range(source.shape[1]):
            target[slot, k] = own * source[slot, k] + coupling * source[other, k]


@compiled
def _move_covariance(transition: Array, covariance: Array, spare: Array) -> None:
    """In place: TPTᵀ, as T(TP)ᵀ, so that each product runs along whole rows."""
    n_slots, size = len(transition), len(covariance)
    _move_rows(transition, covariance.reshape(n_slots, -1), spare.reshape(n_slots, -1))
    for i in range(size):
        for k in range(i):
            spare[i, k], spare[k, i] = spare[k, i], spare[i, k]
    _move_rows(transition, spare.reshape(n_slots, -1), covariance.reshape(n_slots, -1))


@inlined
def _add_noise(covariance: Array, noise: Array, component_of: Array, covariances: Array) -> None:
    width = covariances.shape[1]
    for first in range(len(noise)):
        for second in range(len(noise)):
            weight, own = noise[first, second], component_of[first]
            if weight != 0:
                for i in range(width):
                    for k in range(width):
                        covariance[first * width + i, second * width + k] += weight * covariances[own, i, k]


@inlined
def _add_score(
    r: Array, big_n: Array, noise: Array, component_of: Array, scatter: Array, precision: Array
) -> None:
    width = scatter.shape[1]
    for first in range(len(noise)):
        for second in range(len(noise)):
            weight, own = noise[first, second], component_of[first]
            if weight != 0:
                for i in range(width):
                    for k in range(width):
                        scatter[own, i, k] += weight * r[first * width + i] * r[second * width + k]
                        precision[own, i, k] += weight * big_n[first * width + i, second * width + k]
