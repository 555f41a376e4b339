"""What the compiled passes compute, in plain NumPy and float64. They are tested against this."""

import numpy as np
from scipy.special import expit

from solvers.arrays import Array
from solvers.factored.kernels import CG_STEPS
from solvers.factored.lines import Lines


def expand(lines: Lines, losses: Array, own: Array, other: Array) -> tuple[float, Array, Array]:
    """The loss, and for each entry the slope and curvature of a parabola that bounds it from above."""
    weight, limit, offset, is_logistic = losses[lines.views].T.astype(float)
    x = (
        np.einsum("ij,ij->i", np.repeat(own, lines.counts, axis=0), other[lines.indices], dtype=float)
        + offset
    )
    y, residuals = lines.values, x - lines.values
    clipped = np.clip(weight * residuals, -limit, limit)
    huber = (
        clipped * residuals - clipped**2 / (2 * weight),
        clipped,
        np.minimum(weight, limit / np.abs(residuals)),
    )
    logistic = weight * np.array([np.logaddexp(0, x) - x * y, expit(x) - y, np.tanh(x / 2) / (2 * x)])
    values, slopes, curvatures = np.where(is_logistic > 0, logistic, huber)
    return float(values.sum()), slopes, curvatures


def update_factors(lines: Lines, losses: Array, own: Array, other: Array, ridges: Array) -> Array:
    """The new factors of each line. `ridges` is shaped like them, and zero for a factor that is fixed."""
    (_, slopes, curvatures), updated = expand(lines, losses, own, other), own.astype(float)
    for line, ridge in enumerate(ridges):
        entries, free = slice(*lines.starts[line : line + 2]), ridge > 0
        inputs = other[lines.indices[entries]][:, free].astype(float)
        hessian = inputs.T * curvatures[entries] @ inputs + np.diag(ridge[free])
        residual = -(slopes[entries] @ inputs + ridge[free] * own[line, free])
        direction, last_size = np.zeros_like(residual), 1.0
        for _ in range(CG_STEPS):
            preconditioned = residual / np.diag(hessian)
            if (size := preconditioned @ residual) < 1e-20:
                break
            direction, last_size = preconditioned + size / last_size * direction, size
            step = size / (direction @ hessian @ direction)
            updated[line, free] += step * direction
            residual -= step * hessian @ direction
    return updated
