"""Applies shifts to draws, and carries them on to the columns that follow from the shifted ones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.typed import Typed
from tuner.multiview.draws.shifts import read_shifts
from tuner.multiview.model import Model
from tuner.multiview.rules.rows import Rows
from tuner.multiview.rules.rule import OnlyIf
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.views import Frames


class Shifts:
    """For the draws of one forecast. Conditions and amounts read a draw as it was before any shift."""

    def __init__(self, texts: Sequence[str], model: Model, frames: Frames, forecast: Forecast) -> None:
        self._shifts, self._output, self._forecast = (
            read_shifts(texts, model.encoding),
            model.output,
            forecast,
        )
        rules = model.output.rules.rules if model.output.rules else ()
        self._formulas = [rule for rule in rules if rule.targets and not isinstance(rule, OnlyIf)]
        for shift in self._shifts:
            if rule := next((rule for rule in self._formulas if shift.column in rule.targets), None):
                raise InputError(
                    f"shift {shift.text!r}: the column follows from the rule {rule.text!r}; shift its inputs, "
                    "or give a rule that has another column on the left"
                )
        named = {index for shift in self._shifts for index in shift.columns}
        columns = {index: model.encoding.columns[index] for index in named}
        typed = {index: Typed.of(frames[each.view].iloc[:, each.position]) for index, each in columns.items()}
        self._data = replace(forecast.data, typed={**forecast.data.typed, **typed})
        self._columns = named.union(*(rule.columns for rule in self._formulas))

    def warnings(self) -> list[str]:
        if not self._shifts:
            return []
        expected, relations = self._rows(self._forecast.values), self._output.relations
        used = {shift.text for shift in self._shifts if shift.selects(expected, self._forecast).any()}
        warnings = []
        for shift in self._shifts:
            if shift.text not in used:
                warnings.append(f"shift {shift.text!r}: the rows that it names have no hole to move")
            elif (
                relations
                and self._output.encoding.spans[shift.column].start in relations.columns
                and not any(shift.column in rule.columns for rule in self._formulas)
            ):
                warnings.append(
                    f"shift {shift.text!r}: it breaks a near-exact relation with other columns; "
                    "give that as a rule to keep it"
                )
        return list(dict.fromkeys(warnings))

    def applied_to(self, draws: Iterable[Array], seed: int | None) -> Iterator[Array]:
        """With random numbers of its own, so that one seed gives the same draws under every shift."""
        random = np.random.default_rng(seed).spawn(1)[0]
        for values in draws:
            if self._shifts:
                self._move(values, random)
            yield values

    def _move(self, values: Array, random: np.random.Generator) -> None:
        forecast, drawn = self._forecast, self._rows(values)
        for shift in self._shifts:
            rows = np.flatnonzero(shift.selects(drawn, forecast))
            if np.isnan(amounts := drawn.number(shift.amount)[rows]).any():
                raise InputError(f"shift {shift.text!r}: its amount is no number in some rows with a hole")
            shift.move(values, rows, amounts, forecast, random)
        for constraint, adjustment in zip(self._output.constraints, forecast.adjustments, strict=True):
            if constraint is self._output.within_groups:
                adjustment.adjust_draw(values, random)
        self._carry_on(drawn, values)

    def _carry_on(self, before: Rows, values: Array) -> None:
        """A derived hole moves as its formula does. Otherwise its rule would pull the inputs part of the way back."""
        after, moved = self._rows(values), self._rows(values)
        for rule in self._formulas:
            rule.settle(before)
            rule.settle(after)
        for index in {index for rule in self._formulas for index in rule.targets}:
            if index in moved.numbers:
                moved.numbers[index] += np.nan_to_num(after.numbers[index] - before.numbers[index])
            else:
                has_changed = (after.chances[index] != before.chances[index]).any(axis=1)
                moved.chances[index][has_changed] = after.chances[index][has_changed]
        moved.write(values, self._forecast.unknown)

    def _rows(self, values: Array) -> Rows:
        return Rows(self._forecast.encoding, self._data, values, self._columns)
