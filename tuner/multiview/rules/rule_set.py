"""A model's rules as one constraint, and as the last step before values are written."""

from collections.abc import Iterable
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
from tuner.multiview.rules.rule import OnlyIf, Rule, read_rule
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

    @cached_property
    def derived(self) -> set[int]:
        return {index for rule in self.rules if not isinstance(rule, OnlyIf) for index in rule.targets}

    def given_rows(self, encoding: Encoding, data: Data) -> Rows:
        """With a value only where the user gave an exact one."""
        return self.rows(encoding, data, np.where(data.exact, data.values, np.nan))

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
        skips = [rule for rule in self.rules if isinstance(rule, OnlyIf) and not rule.is_on_one_label(rows)]
        chances = {rule: rule.chances_to_apply(rows, variances) for rule in skips}
        for rule in self.rules:
            rule.weigh(rows)
        demands = [each for rule in self.rules for each in rule.demands(rows)]
        likeliest = [each for rule in skips for each in rule.demands_to_apply(rows, chances[rule] > 0.5)]
        Projection(rows, demands + likeliest, limits, variances).run()
        sure = Projection(rows, demands, limits, variances)
        applied = AppliedRules(
            self, forecast, limits, variances, before, sure.ranges(), sure.deviations(), chances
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
    chances: dict[OnlyIf, Array]  # that each row's blank targets apply

    def adjust_quantiles(self, cells: Cells, quantiles: Array, levels: Array) -> Array:
        for index, (low, high) in self.ranges.items():
            own = cells.columns == self.forecast.encoding.spans[index].start
            rows, value = cells.rows[own], self.forecast.values[cells.index][own, None]
            deviation = self.deviations[index][rows, None]
            reach = _CAUTION * deviation * np.abs(ndtri(levels))
            narrowed = value + np.clip(quantiles[own] - self.free_values[index][rows, None], -reach, reach)
            is_narrowed = _CAUTION * deviation < np.sqrt(self.variances[index][rows, None])
            quantiles[own] = np.where(is_narrowed, narrowed, quantiles[own]).clip(
                np.minimum(low[rows, None], value), np.maximum(high[rows, None], value)
            )
        return quantiles

    def adjust_draw(self, values: Array, random: np.random.Generator) -> None:
        """What needs chance. `Finishing` does the rest, after every other step of a draw."""
        drawn, expected, rules = self.rows(values), self.rows(self.forecast.values), self.rule_set.rules
        for rule in rules:
            rule.choose(drawn, expected, random)
        demands = [each for rule in rules for each in rule.demands(drawn)]
        for rule, chances in self.chances.items():
            demands += rule.demands_to_apply(drawn, random.random(len(values)) < chances)
        Projection(drawn, demands, self.limits, self.variances).run()
        drawn.write(values, self.forecast.unknown)

    def rows(self, values: Array) -> Rows:
        return self.rule_set.rows(self.forecast.encoding, self.forecast.data, values)


def _tested_for_blanks(node: Node) -> list[int]:
    if node.operator in ("blank", "given"):
        return node.columns
    return [index for each in node.operands for index in _tested_for_blanks(each)]
