"""Uniform random search."""

from collections.abc import Sequence

import numpy as np

from tuner.space import Params, Space


class RandomSearch:
    learns = False

    def start(self, space: Space, seed: int) -> None:
        self._space, self._random = space, np.random.default_rng(seed)

    def ask(self, pending: Sequence[Params]) -> Params:
        return self._space.from_unit(self._random.random(len(self._space.axes)))

    def tell(self, params: Params, value: float) -> None:
        pass
