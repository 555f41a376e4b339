"""Delta adjustment, which shows how far a conclusion rests on holes being missing at random: one shift."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.labels import loosely
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.rules.binding import bound, column_in_rule, find_column, is_filled_label
from tuner.multiview.rules.rows import Rows
from tuner.multiview.rules.syntax import Node, label_in_rule, parse
from tuner.multiview.uncertainty.forecast import Forecast

_PART = r"""(?:'[^']*'|"[^"]*"|`[^`]*`|[^'"`])+?"""  # never ends within quotes
_SHIFT = re.compile(
    rf"\s*(?:odds\s*\((?P<labels>{_PART})\)|(?P<columns>{_PART}))\s*(?P<sign>[-+*])="
    rf"(?P<amount>{_PART})(?:\s(?:only\s+)?if\b(?P<condition>.+))?",
    re.DOTALL,
)
_EVERY_ROW = "0 < 1"
_LEAST_CHANCE = 1e-12


@dataclass(frozen=True)
class Shift:
    """Of one column of numbers."""

    text: str
    column: int  # its place in the encoding
    sign: str
    amount: Node
    condition: Node

    @property
    def columns(self) -> list[int]:
        return [self.column, *self.amount.columns, *self.condition.columns]

    def selects(self, drawn: Rows, forecast: Forecast) -> Array:
        """A censored cell was measured, so it is no hole."""
        first = forecast.encoding.spans[self.column].start
        is_hole = forecast.filled[:, first] & ~forecast.data.censored[:, first]
        return is_hole & drawn.holds(self.condition)

    def move(
        self, values: Array, rows: Array, amounts: Array, forecast: Forecast, random: np.random.Generator
    ) -> None:
        """In place."""
        index = forecast.encoding.spans[self.column].start
        domain, before = forecast.encoding.numeric[index].domain, values[rows, index].astype(np.float64)
        after = {"+": np.add, "-": np.subtract, "*": np.multiply}[self.sign](before, amounts)
        # Rounding to the nearest would turn a shift of 0.4 into none, and one of 0.6 into 1.
        possible = domain.at_random(after, random) if domain.whole or domain.steps else domain.clip(after)
        values[rows, index] = np.where(after == before, before, possible)


@dataclass(frozen=True)
class OddsShift(Shift):
    """Multiplies the odds of some labels, by moving as few drawn cells to or from them as that takes."""

    levels: tuple[bool, ...]  # which of the column's levels

    def move(
        self, values: Array, rows: Array, amounts: Array, forecast: Forecast, random: np.random.Generator
    ) -> None:
        if (amounts < 0).any():
            raise InputError(f"shift {self.text!r}: odds cannot be multiplied by a negative number")
        span = forecast.encoding.spans[self.column]
        chances, drawn = (_by_level(each[rows, span]) for each in (forecast.values, values))
        gains = np.array(self.levels) == (amounts > 1)[:, None]  # (n_rows, n_levels)
        chance = (chances * self.levels).sum(axis=1).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        wanted = amounts * chance / (amounts * chance + 1 - chance)
        leaving = np.abs(wanted - chance) / np.where(amounts > 1, 1 - chance, chance)
        moves = ((drawn * gains).sum(axis=1) < 0.5) & (random.random(len(rows)) < leaving)
        bids = np.log(chances.clip(_LEAST_CHANCE)) + random.gumbel(size=chances.shape)
        chosen = np.eye(len(self.levels))[np.where(gains, bids, -np.inf).argmax(axis=1)]
        values[rows[moves], span] = chosen[moves, span.start - span.stop :]


def _by_level(cells: Array) -> Array:
    return cells if cells.shape[1] > 1 else np.hstack([1 - cells, cells])


def read_shifts(texts: Iterable[str], encoding: Encoding) -> list[Shift]:
    shifts = []
    for text in texts:
        try:
            shifts += _shifts_of(text, encoding)
        except InputError as error:
            raise InputError(f"shift {text!r}: {error}") from None
    return shifts


def _shifts_of(text: str, encoding: Encoding) -> list[Shift]:
    if not (parts := _SHIFT.fullmatch(text)):
        raise InputError("write it as score += 2, or with -= or *=, and then perhaps: if arm == 'treated'")
    amount = bound(parse(f"amount = {parts['amount']}").right, encoding)
    test = parse(f"{parts['columns'] or 'labels'} only if {parts['condition'] or _EVERY_ROW}")
    condition = bound(test.right, encoding)
    if parts["labels"]:
        labels = bound(parse(f"labels only if {parts['labels']}").right, encoding)
        if labels.operator not in ("among", "not among") or parts["sign"] != "*":
            raise InputError("odds are of a column's labels, and are multiplied: odds(cured == 'yes') *= 0.5")
        return [OddsShift(text, labels.columns[0], "*", amount, condition, _levels_of(labels, encoding))]
    indices = dict.fromkeys(find_column(encoding, each.value) for each in test.left)
    for index in indices:
        if is_filled_label(column := encoding.columns[index]):
            example = f"odds({column_in_rule(encoding, index)} == {label_in_rule(column.levels[-1])}) *= 2"
            raise InputError(f"{column.label} holds labels; shift their odds, as in {example}")
        if not isinstance(column, Numeric):
            raise InputError(f"{column.label} is of the kind {column.kind}, which cannot be shifted")
    return [Shift(text, index, parts["sign"], amount, condition) for index in indices]


def _levels_of(labels: Node, encoding: Encoding) -> tuple[bool, ...]:
    column = encoding.columns[labels.columns[0]]
    levels = tuple((loosely(each) in labels.value) == (labels.operator == "among") for each in column.levels)
    if not is_filled_label(column) or len(set(levels)) < 2:
        raise InputError(f"needs some of the labels that {column.label} is drawn from, but not all")
    return levels
