"""The ten test functions of the SNOBFIT paper, with the evaluation counts of its Table I."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from solvers.arrays import Array

NOISES = [0.0, 0.01, 0.1]


@dataclass(frozen=True)
class Function:
    value: Callable[[Array], float]
    box: list[tuple[float, float]]
    minimum: float
    published: tuple[int, int, int]  # for each of NOISES

    @property
    def goal(self) -> float:
        return self.minimum + (0.01 * abs(self.minimum) or 1e-5)


def _branin(x: Array) -> float:
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def _camel(x: Array) -> float:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def _goldstein_price(x: Array) -> float:
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def _shubert(x: Array) -> float:
    j = np.arange(1, 6)
    return np.prod(np.cos(np.outer(x, j + 1) + j) @ j)


_HARTMAN_3 = (
    np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
    np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]) / 1e4,
)
_HARTMAN_6 = (
    np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
    np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    )
    / 1e4,
)
_SHEKEL_CENTRES = np.tile(
    [[4, 4], [1, 1], [8, 8], [6, 6], [3, 7], [2, 9], [5, 5], [8, 1], [6, 2], [7, 3.6]], 2
)
_SHEKEL_CENTRES[6, 2:] = 3
_SHEKEL_WIDTHS = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10


def _hartman(steepness: Array, centres: Array, x: Array) -> float:
    return -np.exp(-(steepness * (x - centres) ** 2).sum(axis=1)) @ [1, 1.2, 3, 3.2]


def _shekel(wells: int, x: Array) -> float:
    return -(1 / (((x - _SHEKEL_CENTRES) ** 2).sum(axis=1) + _SHEKEL_WIDTHS))[:wells].sum()


def _rosenbrock(x: Array) -> float:
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


FUNCTIONS = {
    "Branin": Function(_branin, [(-5, 10), (0, 15)], 0.397887, (56, 52, 48)),
    "Six-hump camel": Function(_camel, [(-3, 3), (-2, 2)], -1.031628, (68, 56, 48)),
    "Goldstein-Price": Function(_goldstein_price, [(-2, 2)] * 2, 3.0, (132, 144, 184)),
    "Shubert": Function(_shubert, [(-10, 10)] * 2, -186.7309, (220, 248, 200)),
    "Hartman 3": Function(partial(_hartman, *_HARTMAN_3), [(0, 1)] * 3, -3.86278, (54, 59, 54)),
    "Hartman 6": Function(partial(_hartman, *_HARTMAN_6), [(0, 1)] * 6, -3.32237, (110, 666, 348)),
    "Shekel 5": Function(partial(_shekel, 5), [(0, 10)] * 4, -10.1532, (490, 515, 470)),
    "Shekel 7": Function(partial(_shekel, 7), [(0, 10)] * 4, -10.4029, (445, 455, 485)),
    "Shekel 10": Function(partial(_shekel, 10), [(0, 10)] * 4, -10.5364, (475, 445, 480)),
    "Rosenbrock": Function(_rosenbrock, [(-5.12, 5.12)] * 2, 0.0, (432, 576, 272)),
}
