"""ADMM's two passes over the cells. Large float32 problems take the compiled form of each, in `solvers.kernels`."""

import numpy as np

from solvers.arrays import Array
from solvers.losses import Logistic, Squared
from solvers.problem import Problem, Segment

_CELLS_WORTH_COMPILING = 200_000  # loading Numba takes half a second, which a small solve would not win back


def is_compiled(problem: Problem) -> bool:
    return problem.dtype == np.float32 and problem.targets.size >= _CELLS_WORTH_COMPILING


def aim(problem: Problem, z: Array, u: Array, target: Array) -> Array:
    """target = Z − U − intercept, and returns the intercept. Thresholding keeps rows centred, so that is their mean."""
    means = np.zeros(len(z), z.dtype)
    if is_compiled(problem):
        from solvers import kernels

        kernels.aim(z, u, target, means, problem.intercept)
        return means
    np.subtract(z, u, out=target)
    if problem.intercept:
        target -= np.mean(target, axis=1, out=means)[:, None]
    return means


def update(
    problem: Problem, z: Array, u: Array, fitted: Array, intercept: Array, mu: float, relaxation: float
) -> None:
    """Z = prox of the loss at V = M + U, and U = V − Z, where M is fitted + intercept, over-relaxed from Z.

    `fitted` is overwritten.
    """
    for segment in problem.segments:
        rows = segment.rows
        if is_compiled(problem) and type(segment.loss) in (Squared, Logistic):
            from solvers import kernels

            kernel = kernels.update_squared if isinstance(segment.loss, Squared) else kernels.update_logistic
            limit = min(problem.sparse[segment.view] / mu, 1e30)
            constants = np.array([relaxation, segment.weight / mu, limit], np.float32)
            y, observed = problem.targets[rows], problem.observed[rows]
            kernel(y, observed, z[rows], u[rows], fitted[rows], intercept[rows], constants)
        else:
            fitted[rows] += intercept[rows, None]
            _update_segment(problem, segment, z, u, fitted, mu, relaxation)


def _update_segment(
    problem: Problem, segment: Segment, z: Array, u: Array, predicted: Array, mu: float, relaxation: float
) -> None:
    for part, (y, observed, zs, us, v) in problem.chunks(z, u, predicted, segments=[segment]):
        v -= zs
        v *= relaxation
        v += zs
        v += us
        part.loss.pull(v, y, part.weight / mu, guess=zs, out=us)
        problem.restrict(part, us, observed, 1 / mu)
        np.subtract(v, us, out=zs)
