"""The direct route's sweep, continued over the blocks that lie in other arrangements of the cells."""

from solvers.arrays import Array
from solvers.iterate import Factors
from solvers.problem import Problem
from solvers.routes.direct import DirectRoute
from solvers.thresholding import Thresholder


class TensorRoute:
    def __init__(self, problem: Problem, start: Factors, accuracy: float) -> None:
        self._problem, self._ordinary = problem, DirectRoute(problem, start, accuracy)
        self._factors: Factors = {each.name: start[each.name] for each in problem.unfoldings}
        self._thresholders = [Thresholder.starting_at(part, accuracy) for part in self._factors.values()]
        self._unfolded = [part.astype(problem.dtype).dense() for part in self._factors.values()]

    def fit(self, target: Array, mu: float) -> Array:
        unfoldings, centred = self._problem.unfoldings, self._problem.intercept
        total = sum(each.fold(block, centred) for each, block in zip(unfoldings, self._unfolded, strict=True))
        total += self._ordinary.fit(target - total, mu)
        for index, (each, threshold) in enumerate(zip(unfoldings, self._thresholders, strict=True)):
            before = self._unfolded[index]
            part = threshold(before + each.unfold(target - total), each.penalty / mu)
            self._factors[each.name], self._unfolded[index] = part, part.dense()
            total += each.fold(self._unfolded[index] - before, centred)
        return total

    def factors(self) -> Factors:
        return self._ordinary.factors() | self._factors

    @property
    def ranks(self) -> list[int]:
        return self._ordinary.ranks
