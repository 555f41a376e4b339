"""A sequential method, written as a generator, behind the interface of ask and tell."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from tuner.space import Params, Space
from tuner.space.points import Key, key_of

Array: TypeAlias = NDArray[np.float64]
T = TypeVar("T")
# Yields positions in the unit cube, and is sent the first one's value. The others are what it may ask for next.
Script: TypeAlias = Generator[Sequence[Array], float, T]

_MOST_RECALLS = (
    200  # known points in a row, beyond the history's size; a discrete space can have nothing else nearby
)


class Scripted(ABC):
    """While the method waits for a value, other workers get its likely next points, or else quasi-random ones."""

    @abstractmethod
    def script(self) -> Script[None]: ...

    def start(self, space: Space, seed: int) -> None:
        self.space, self.width, self.random = space, len(space.axes), np.random.default_rng(seed)
        self.positions, self.values = np.empty((0, self.width)), np.empty(0)  # all that are known and finite
        self._known: dict[Key, float] = {}
        self._asked: set[Key] = set()
        self._design, self._script = qmc.Halton(self.width, seed=seed), self.script()
        self._wanted: Sequence[Array] = ()

    def tell(self, params: Params, value: float) -> None:
        self._known[key_of(params)] = math.inf if math.isnan(value) else min(max(value, -1e150), 1e150)
        if not math.isnan(value):
            self.positions = np.vstack([self.positions, self.space.to_unit(params)])
            self.values = np.append(self.values, self._known[key_of(params)])

    def ask(self, pending: Sequence[Params]) -> Params:
        running = set(map(key_of, pending))
        # One that was asked for but not run repeats a trial in all its active parameters.
        self._known |= dict.fromkeys(self._asked - running - self._known.keys(), math.inf)
        self._asked &= running
        with np.errstate(all="ignore"):  # of failures' infinite values
            self._wanted = self._wanted or next(self._script)
            for _ in range(len(self._known) + _MOST_RECALLS):
                if (value := self._known.get(key_of(self.space.from_unit(self._wanted[0])))) is None:
                    break
                self._wanted = self._script.send(value)
        for point in map(self.space.from_unit, self._wanted):
            if (key := key_of(point)) not in self._known and key not in running:
                self._asked.add(key)
                return point
        return self.space.from_unit(self._design.random()[0])

    def snapped(self, position: Array) -> Array:
        return self.space.to_unit(self.space.from_unit(position))
