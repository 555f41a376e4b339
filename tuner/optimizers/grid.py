"""Grid search that needs no budget to be known.

Choices take all their values. Ranges take 3 values, then 5, 9, 17 and so on, each grid holding the one before,
until a discrete range has run out. So a study of any length has covered the space evenly, a resumed one goes
on where it stopped, and a finite space is visited exactly once.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from tuner.space import Choice, Parameter, Params, Space
from tuner.space.points import Key, key_of


class Grid:
    learns = False
    exhaustive = True

    def start(self, space: Space, seed: int) -> None:
        self._points = _points(space)
        self._visited: set[Key] = set()

    def ask(self, pending: Sequence[Params]) -> Params | None:
        self._visited.update(map(key_of, pending))
        return next((point for point in self._points if key_of(point) not in self._visited), None)

    def tell(self, params: Params, value: float) -> None:
        self._visited.add(key_of(params))


def _points(space: Space) -> Iterator[Params]:
    coarser: list[set[Any]] = [set() for _ in space]
    for level in itertools.count(1):
        axes = [_values(parameter, 2**level + 1) for parameter in space.values()]
        if all(len(axis) == len(before) for axis, before in zip(axes, coarser, strict=True)):
            return
        for values in _scattered_product(axes):
            if not all(value in before for value, before in zip(values, coarser, strict=True)):
                yield dict(zip(space, values, strict=True))
        coarser = [set(axis) for axis in axes]


def _values(parameter: Parameter, count: int) -> list[Any]:
    if isinstance(parameter, Choice) or parameter.size <= count:
        return [parameter.nth(index) for index in range(int(parameter.size))]
    return list(dict.fromkeys(parameter.from_unit(index / (count - 1)) for index in range(count)))


def _scattered_product(axes: list[list[Any]]) -> Iterator[list[Any]]:
    """Every combination once, by golden-ratio strides, so that a part of the grid is spread over all of it."""
    total = math.prod(map(len, axes))
    golden = (math.isqrt(5 * total**2) - total) // 2
    stride = next(step for step in itertools.count(max(golden, 1)) if math.gcd(step, total) == 1)
    for count in range(total):
        position, values = (total // 2 + count * stride) % total, []
        for axis in axes:
            position, index = divmod(position, len(axis))
            values.append(axis[index])
        yield values
