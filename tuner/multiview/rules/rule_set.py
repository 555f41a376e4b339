"""A model's rules as one constraint, and as the last step before values are written."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.typed import Typed
from tuner.multiview.rules.projection import Projection
from tuner.multiview.rules.rows import Rows
from tuner.multiview.rules.rule import OnlyIf, Rule, last_digit, read_rule
from tuner.multiview.rules.syntax import Node
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.views import Frames

_CAUTION = 1.15  # on the deviation that an equation leaves, whose distribution need not be normal


@dataclass(frozen=True)
class RuleSet:
    """Columns are places in the encoding."""

    rules: tuple[Rule, ...]  # each comes after those that decide its inputs
    predictors: tuple[int, ...] = ()

    @classmethod
    def of(cls, rules: Iterable[Rule], predictors: Iterable[int] = ()) -> Self:
        rules = list(rules)
        needs = {rule: [other for other in rules if set(other.targets) & set(rule.inputs)] for rule in rules}
        try:
            return cls(tuple(TopologicalSorter(needs).static_order()), tuple(predictors))
        except CycleError as error:
            circle = " and ".join(repr(rule.text) for rule in error.args[1][1:])
            raise InputError(f"a column is decided by itself, in a circle of rules: {circle}") from None

    def as_json(self) -> dict[str, Any]:
        rules = [{"text": rule.text, "measure": float(rule.measure)} for rule in self.rules]
        return {"rules": rules, "predictors": self.predictors}

    @classmethod
    def from_json(cls, header: dict[str, Any], encoding: Encoding) -> Self:
        rules = (
            replace(read_rule(each["text"], encoding), measure=each["measure"]) for each in header["rules"]
        )
        return cls(tuple(rules), tuple(header["predictors"]))

    @cached_property
    def columns(self) -> list[int]:
        return sorted({*self.predictors, *(index for rule in self.rules for index in rule.columns)})

    @property
    def tied_columns(self) -> set[int]:
        return {index for rule in self.rules for index in rule.tied_columns}

    def attached(self, encoding: Encoding, frames: Frames, data: Data) -> Data:
        """`data` with the cells that the rules read, and with those that surely do not apply marked."""
        named = {index: encoding.columns[index] for index in self.columns}
        typed = {index: Typed.of(frames[each.view].iloc[:, each.position]) for index, each in named.items()}
        data = replace(data, typed=typed)
        rows = self.rows(encoding, data, np.nan_to_num(data.values, nan=0.5))
        self.leave_blank(rows)
        return replace(data, applies=rows.applies(data))

    def rows(self, encoding: Encoding, data: Data, values: Array) -> Rows:
        rows = Rows(encoding, data, values, self.columns)
        tested = (index for rule in self.rules for index in _tested_for_blanks(rule.condition))
        for index in {*self.predictors, *tested}:
            rows.leave_blank(index, np.ones(rows.n_samples, bool))
        for rule in reversed(self.rules):
            if isinstance(rule, OnlyIf):
                rule.trace_answers(rows)
        return rows

    def leave_blank(self, rows: Rows) -> None:
        for rule in self.rules:
            if isinstance(rule, OnlyIf):
                rule.settle(rows)

    def apply(self, forecast: Forecast) -> "AppliedRules":
        encoding, rows = forecast.encoding, self.rows(forecast.encoding, forecast.data, forecast.values)
        self.leave_blank(rows)
        limits, variances, everywhere = {}, {}, np.arange(rows.n_samples)
        for index in (index for index in rows.numbers if rows.is_free[index].any()):
            columns, holes = np.full(rows.n_samples, encoding.spans[index].start), rows.is_free[index]
            limits[index] = np.array(encoding.range_of(forecast.data, everywhere, columns))
            variances[index] = np.zeros(rows.n_samples)
            variances[index][holes] = (
                forecast.deviations(Cells(everywhere[holes], columns[holes])) ** 2 + 1e-30
            )
        before = {index: rows.numbers[index].copy() for index in limits}
        for rule in self.rules:
            rule.weigh(rows)
        projection = Projection(
            rows, [each for rule in self.rules for each in rule.demands(rows)], limits, variances
        )
        projection.run()
        applied = AppliedRules(
            self, forecast, limits, variances, before, projection.ranges(), projection.deviations()
        )
        for rule in self.rules:
            rule.settle(rows)
        rows.write(forecast.values, forecast.unknown)
        return applied


@dataclass(frozen=True)
class AppliedRules:
    """Its dicts are by column of numbers with holes."""

    rule_set: RuleSet
    forecast: Forecast
    limits: dict[int, Array]  # (2, n_samples), without the rules
    variances: dict[int, Array]
    free_values: dict[int, Array]
    ranges: dict[int, Array]  # with them
    deviations: dict[int, Array]

    def adjust_quantiles(self, cells: Cells, quantiles: Array, levels: Array) -> Array:
        for index, (low, high) in self.ranges.items():
            own = cells.columns == self.forecast.encoding.spans[index].start
            rows, value = cells.rows[own], self.forecast.values[cells.index][own, None]
            deviation = self.deviations[index][rows, None]
            reach = _CAUTION * deviation * np.abs(ndtri(levels))
            narrowed = value + np.clip(quantiles[own] - self.free_values[index][rows, None], -reach, reach)
            is_narrowed = _CAUTION * deviation < np.sqrt(self.variances[index][rows, None])
            quantiles[own] = np.where(is_narrowed, narrowed, quantiles[own]).clip(
                low[rows, None], high[rows, None]
            )
        return quantiles

    def adjust_draw(self, values: Array, random: np.random.Generator) -> None:
        """Only what needs chance. `finished` does the rest, after every other step of a draw."""
        drawn, expected = self._rows(values), self._rows(self.forecast.values)
        for rule in self.rule_set.rules:
            rule.choose(drawn, expected, random)
        drawn.write(values, self.forecast.unknown)

    def finished(self, values: Array, rounded: Collection[int], fixed: Collection[int]) -> Rows:
        """Values that meet the rules as they will be written: with one label a cell, and whole where `rounded`.

        Columns are settled one at a time, and those that are still free take up what rounding moves.
        """
        rows, rules = self._rows(values), self.rule_set.rules
        for rule in rules:
            rule.choose(rows, rows, None)
        for index in (index for index in rows.is_free if index in fixed):
            rows.is_free[index][:] = False
        decided = [index for rule in rules for index in rule.targets]
        inputs = sorted(
            (index for index in rows.is_free if index not in decided), key=lambda index: index not in rounded
        )
        for index in inputs + decided:
            self.rule_set.leave_blank(rows)
            demands = [each for rule in rules for each in rule.demands(rows)]
            projection = Projection(rows, demands, self.limits, self.variances)
            if rows.is_free[index].any():
                projection.run()
            for rule in (rule for rule in rules if index in rule.targets):
                rule.settle(rows)
            if index in self.limits and index in self._derived:
                _nudge(rows, index, projection.ranges()[index])
                if index in rounded and rows.numeric(index).domain.whole:
                    np.rint(rows.numbers[index], out=rows.numbers[index], where=rows.is_hole[index])
            elif index in self.limits and index in rounded:
                _round(projection, index)
            rows.is_free[index][:] = False
        return rows

    @cached_property
    def _derived(self) -> set[int]:
        return {
            index for rule in self.rule_set.rules if not isinstance(rule, OnlyIf) for index in rule.targets
        }

    def _rows(self, values: Array) -> Rows:
        return self.rule_set.rows(self.forecast.encoding, self.forecast.data, values)


def _nudge(rows: Rows, index: int, ranges: Array) -> None:
    """Into its ranges, if rounding would do as much: a BMI of 29.97 is recorded as 30.0, and then counts as obese."""
    numbers = rows.numbers[index]
    within = np.clip(numbers, *ranges)
    is_near = np.abs(within - numbers) <= last_digit(rows.typed[index].numbers) / 2
    np.copyto(numbers, within, where=is_near & rows.is_hole[index])


def _round(projection: Projection, index: int) -> None:
    """To the nearer value that the column can hold, unless the rules can be met only with the other."""
    rows, (low, high) = projection.rows, projection.ranges()[index]
    numbers, domain, chosen = rows.numbers[index], rows.numeric(index).domain, rows.is_free[index].copy()
    if domain.steps:
        steps = np.array(domain.steps)
        is_outside = (steps < low[:, None]) | (steps > high[:, None])
        distances = np.abs(steps - numbers[:, None]) + 2 * np.ptp(steps) * is_outside
        nearer, other = steps[np.argsort(distances, axis=1)[:, :2].T]
    elif domain.whole:
        nearer = np.rint(numbers)
        nearer, other = np.clip([nearer, nearer + np.sign(numbers - nearer)], np.ceil(low), np.floor(high))
    else:
        return
    rows.is_free[index][:] = False
    for value in (nearer, other):
        numbers[chosen] = value[chosen] + 0.0
        projection.run()
        if not (chosen := chosen & projection.unmet()).any():
            return
    numbers[chosen] = nearer[chosen] + 0.0


def _tested_for_blanks(node: Node) -> list[int]:
    if node.operator in ("blank", "given"):
        return node.columns
    return [index for each in node.operands for index in _tested_for_blanks(each)]
