"""Moves the holes until some conditions hold, each in proportion to its variance."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.rules.rows import Rows
from tuner.multiview.rules.syntax import Node

_MOST_SWEEPS = 60
_STEP, _CLOSE = 1e-6, 1e-10  # of a difference quotient, and of an equation that counts as met; both relative
_MARGIN = 1e-5  # relative; it keeps an inequality true when the numbers are written with seven digits
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


@dataclass(frozen=True)
class Demand:
    condition: Node
    rows: Array  # a mask
    noise: float = 0.0  # of an equation: the variance that rounding leaves between its sides

    def parts(self, rows: Rows) -> Iterator["Demand"]:
        """Single comparisons. Of alternatives that all fail, a row takes the nearest that has a hole."""
        if self.condition.operator == "and":
            for each in self.condition.operands:
                yield from Demand(each, self.rows).parts(rows)
        elif self.condition.operator == "or":
            waiting, options = self.rows & ~rows.holds(self.condition), self.condition.operands
            nearest = np.argmin([_distance(rows, each) for each in options], axis=0)
            for place, each in enumerate(options):
                yield from Demand(each, waiting & (nearest == place)).parts(rows)
        elif self.rows.any():
            yield self


class Projection:
    """`limits` and `variances` are by column of numbers. A limit is (2, n_samples)."""

    def __init__(
        self, rows: Rows, demands: list[Demand], limits: dict[int, Array], variances: dict[int, Array]
    ) -> None:
        self.rows, self._demands, self._limits, self._variances = rows, demands, limits, variances

    def _comparisons(self) -> list[Demand]:
        return [part for demand in self._demands for part in demand.parts(self.rows)]

    def run(self) -> None:
        """Cyclic projections: a Newton step for one comparison at a time, until none is needed."""
        comparisons = self._comparisons()
        for demand in comparisons:
            if demand.condition.operator in ("among", "not among"):
                self._restrict(demand)
        ranges = self.ranges()
        for index, (low, high) in ranges.items():
            np.clip(
                self.rows.numbers[index],
                low,
                high,
                out=self.rows.numbers[index],
                where=self.rows.is_free[index],
            )
        numeric = [demand for demand in comparisons if demand.condition.operator in _MIRRORED]
        for _ in range(_MOST_SWEEPS):
            if not [demand for demand in numeric if self._step(demand, ranges)]:
                break
        for demand in numeric:
            self._flip_labels(demand)

    def unmet(self) -> Array:
        """The rows in which some comparison of numbers fails."""
        demands = [each for each in self._comparisons() if each.condition.operator in _MIRRORED]
        return np.any([np.zeros(self.rows.n_samples, bool), *map(self._fails, demands)], axis=0)

    def _fails(self, demand: Demand) -> Array:
        if demand.condition.operator != "==":
            return demand.rows & self.rows.holds(demand.condition.negated())
        left, right = map(self.rows.number, demand.condition.operands)
        return demand.rows & (np.abs(left - right) > _CLOSE * (np.abs(left) + np.abs(right) + 1e-3))

    def ranges(self) -> dict[int, Array]:
        """The limits, narrowed by each inequality between a lone column and something that is settled."""
        rows, ranges = self.rows, {index: limits.copy() for index, limits in self._limits.items()}
        for demand in self._comparisons():
            own, other = demand.condition.operands[0], demand.condition.operands[-1]
            if (demand.condition.operator, other.operator) == ("==", "constant") and own.value in ranges:
                ranges[own.value][:, demand.rows] = other.value  # exactly, which a Newton step is not
            if (sign := demand.condition.operator) not in ("<", "<=", ">", ">="):
                continue
            left, right = demand.condition.operands
            for own, other, own_sign in [(left, right, sign), (right, left, _MIRRORED[sign])]:
                if own.operator == "column" and own.value in ranges:
                    end, side = rows.number(other), int(own_sign[0] == "<")
                    end = end + (1 - 2 * side) * _MARGIN * (np.abs(end) + 1e-3) * ("=" not in sign)
                    chosen, limits = demand.rows & ~rows.any_free(other) & ~np.isnan(end), ranges[own.value]
                    limits[side, chosen] = (np.minimum if side else np.maximum)(limits[side], end)[chosen]
                    # A rule outranks the range that the column's values suggest.
                    limits[1 - side, chosen] = (np.minimum if side else np.maximum)(limits[1 - side], end)[
                        chosen
                    ]
        return ranges

    def deviations(self) -> dict[int, Array]:
        """Each number's deviation as an equation alone gives it, if that is less than its own."""
        variances = {index: own * self.rows.is_free[index] for index, own in self._variances.items()}
        for demand in 2 * [each for each in self._comparisons() if each.condition.operator == "=="]:
            slopes = self._slopes(demand.condition)
            parts = {index: np.square(slope) * variances[index] for index, slope in slopes.items()}
            for index, slope in slopes.items():
                others = sum(part for other, part in parts.items() if other != index) + demand.noise
                implied = np.divide(
                    others, slope**2, out=np.full(len(slope), np.inf), where=demand.rows & (slope != 0)
                )
                variances[index] = np.minimum(variances[index], implied)
        return {index: np.sqrt(own) for index, own in variances.items()}

    def _flip_labels(self, demand: Demand) -> None:
        """Where numbers could not meet it, such as in a total of yes-or-no items. The least sure labels go first."""
        rows = self.rows
        labels = [k for k in demand.condition.columns if k in rows.chances and rows.chances[k].shape[1] == 2]
        if not labels or not self._fails(demand).any():
            return
        ranks = np.argsort(
            [np.abs(rows.chances[index][:, 0] - 0.5) for index in labels], axis=0, kind="stable"
        )
        for rank, (place, index) in product(ranks, enumerate(labels)):
            if (chosen := (rank == place) & rows.is_free[index]).any() and (
                chosen := chosen & self._fails(demand)
            ).any():
                chances, gap = rows.chances[index], np.abs(self._gap(demand.condition))
                chances[chosen] = chances[chosen, ::-1]
                chosen &= self._fails(demand) & (
                    np.abs(self._gap(demand.condition)) >= gap
                )  # no nearer, so back
                chances[chosen] = chances[chosen, ::-1]

    def _restrict(self, demand: Demand) -> None:
        condition, index = demand.condition, demand.condition.columns[0]
        if index in self.rows.chances:
            allowed = self.rows.levels_among(index, condition.value) == (condition.operator == "among")
            chosen = demand.rows & self.rows.is_free[index] & allowed.any()
            chances = (self.rows.chances[index][chosen] + 1e-12) * allowed
            self.rows.chances[index][chosen] = chances / chances.sum(axis=1, keepdims=True)

    def _gap(self, condition: Node) -> Array:
        left, right = map(self.rows.number, condition.operands)
        return left - right

    def _slopes(self, condition: Node) -> dict[int, Array]:
        """Of the gap, in each hole that can move; zero elsewhere."""
        slopes, gap = {}, self._gap(condition)
        for index in (index for index in condition.columns if index in self._variances):
            step = _STEP * (np.abs(self.rows.numbers[index]) + np.sqrt(self._variances[index])) + 1e-300
            with self.rows.moved(index, step):
                slopes[index] = np.nan_to_num((self._gap(condition) - gap) / step) * self.rows.is_free[index]
        return slopes

    def _step(self, demand: Demand, ranges: dict[int, Array]) -> bool:
        """Whether anything moved."""
        rows, condition = self.rows, demand.condition
        if not (chosen := self._fails(demand) & rows.any_free(condition)).any():
            return False
        left, right = map(rows.number, condition.operands)
        gap, size = left - right, np.abs(left) + np.abs(right) + 1e-3
        wanted = {"=": 0, "<": -_MARGIN}.get(condition.operator[0], _MARGIN) * size - gap
        slopes, directions = self._slopes(condition), {}
        for index, slope in slopes.items():
            (low, high), upwards = ranges[index], slope * wanted > 0
            is_stuck = np.where(upwards, rows.numbers[index] >= high, rows.numbers[index] <= low)
            directions[index] = np.where(is_stuck, 0, slope * self._variances[index])
        reach = sum((slopes[index] * each for index, each in directions.items()), np.zeros(len(gap)))
        chosen &= reach > 0
        for index, direction in directions.items():
            numbers = rows.numbers[index]
            moved = numbers + direction * wanted / np.where(chosen, reach, 1)
            # A long step could cross zero, where a quotient has its pole.
            moved = np.where(
                (ranges[index][0] >= 0) & (moved < numbers / 4) & _divides(condition), numbers / 4, moved
            )
            np.copyto(numbers, np.clip(moved, *ranges[index]), where=chosen & (direction != 0))
        return bool(chosen.any())


def _distance(rows: Rows, condition: Node) -> Array:
    """How far its holes must move for it to hold; infinite without any."""
    is_numeric = condition.operator in _MIRRORED
    gap = np.abs(np.subtract(*map(rows.number, condition.operands))) if is_numeric else 0.0
    return np.where(rows.any_free(condition) & ~np.isnan(gap), gap, np.inf)


def _divides(node: Node) -> bool:
    return node.operator in ("/", "**", "log", "log2", "log10") or any(map(_divides, node.operands))
