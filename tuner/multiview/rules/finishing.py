"""Values that meet the rules as they will be written: with one label a cell, and whole numbers where due.

Columns are settled one at a time, and those that are still free take up what rounding moves.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array
from tuner.multiview.rules.projection import Projection
from tuner.multiview.rules.rows import Rows
from tuner.multiview.rules.rule import last_digit
from tuner.multiview.rules.rule_set import AppliedRules


@dataclass(frozen=True)
class Finishing:
    """Columns are places in the encoding."""

    applied: AppliedRules
    rounded: Collection[int]
    pinned: dict[
        int, Array
    ]  # for each column that is constant within groups: the holes that its group settles

    def of(self, values: Array) -> Rows:
        rows, rule_set = self.applied.rows(values), self.applied.rule_set
        for rule in rule_set.rules:
            rule.choose(rows, rows, None)
        constant = [index for index in rows.is_free if index in self.pinned]
        for index in constant:
            rows.is_free[index] &= ~self.pinned[index]
        decided = [index for rule in rule_set.rules for index in rule.targets]
        inputs = [index for index in rows.is_free if index not in decided + constant]
        inputs.sort(key=lambda index: (index in rows.chances, index not in self.rounded))
        for index in constant + inputs + decided:
            self._settle(rows, index)
        return rows

    def _settle(self, rows: Rows, index: int) -> None:
        rule_set, is_number = self.applied.rule_set, index in self.applied.limits
        rule_set.leave_blank(rows)
        projection, before = self._projection(rows), rows.numbers[index].copy() if is_number else None
        if rows.is_free[index].any():
            projection.run()
        if before is not None and index in self.pinned:
            self._share_within_groups(rows, index, before)
        for rule in (rule for rule in rule_set.rules if index in rule.targets):
            rule.settle(rows)
        if is_number and index in rule_set.derived:
            _nudge(rows, index, projection.ranges()[index])
            if index in self.rounded and rows.numeric(index).domain.whole:
                np.rint(rows.numbers[index], out=rows.numbers[index], where=rows.is_hole[index])
        elif is_number and index in self.rounded:
            _round(projection, index, may_differ=index not in self.pinned)
        rows.is_free[index][:] = False

    def _projection(self, rows: Rows) -> Projection:
        """A formula outranks the range that its target's values suggest."""
        applied, demands = self.applied, []
        for rule in applied.rule_set.rules:
            demands += rule.demands(rows) + rule.demands_to_stay(rows)
        is_censored = {
            k: applied.forecast.data.censored[:, rows.encoding.spans[k].start] for k in applied.limits
        }
        limits = {
            index: np.where(
                is_censored[index] | (index not in applied.rule_set.derived), own, [[-np.inf], [np.inf]]
            )
            for index, own in applied.limits.items()
        }
        return Projection(rows, demands, limits, applied.variances)

    def _share_within_groups(self, rows: Rows, index: int, before: Array) -> None:
        """Where the rules moved some of a group's cells, all take their mean."""
        numbers, panel = rows.numbers[index], self.applied.forecast.data.panel
        if panel:
            means = (
                pd.Series(np.where(numbers != before, numbers, np.nan))
                .groupby(panel.groups)
                .transform("mean")
            )
            np.copyto(numbers, means, where=rows.is_free[index] & means.notna().to_numpy())


def _nudge(rows: Rows, index: int, ranges: Array) -> None:
    """Into its ranges, if rounding would do as much: a BMI of 29.97 is recorded as 30.0, and then counts as obese."""
    numbers = rows.numbers[index]
    within = np.clip(numbers, *ranges)
    is_near = np.abs(within - numbers) <= last_digit(rows.typed[index].numbers) / 2
    np.copyto(numbers, within, where=is_near & rows.is_hole[index])


def _round(projection: Projection, index: int, may_differ: bool) -> None:
    """To the nearer value that it can hold; unless the rules can be met only with the other, and rows `may_differ`."""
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
    for value in (nearer, other) if may_differ else ():
        numbers[chosen] = value[chosen] + 0.0
        projection.run()
        if not (chosen := chosen & projection.unmet()).any():
            return
    numbers[chosen] = nearer[chosen] + 0.0
