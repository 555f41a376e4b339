"""The columns that rules name, as arrays that the rules read and move."""

import operator
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import ndtr

from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.labels import loosely
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.rules.binding import is_filled_label
from tuner.multiview.rules.syntax import FUNCTIONS, Node

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power} | FUNCTIONS
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Rows:
    """Its dicts are by a column's place in the encoding, and their arrays have a row a sample.

    NaN is a cell without a value. A condition on it is false.
    """

    def __init__(self, encoding: Encoding, data: Data, values: Array, columns: Iterable[int]) -> None:
        self.encoding, self.typed, self.n_samples = encoding, data.typed, len(values)
        self.numbers: dict[int, Array] = {}
        self.chances: dict[int, Array] = {}  # of labels: (n_samples, n_levels)
        self.left_blank: dict[int, Array] = {}
        self.is_hole: dict[int, Array] = {}
        self.is_free: dict[int, Array] = {}  # a hole of a modelled column, until it is settled
        self.is_answered: dict[int, Array] = {}  # given, or shown to apply by an answer that depends on it
        for index in columns:
            self.is_answered[index] = ~self.typed[index].is_blank
            self._read(index, data, values)

    def _read(self, index: int, data: Data, values: Array) -> None:
        column, span, nowhere = (
            self.encoding.columns[index],
            self.encoding.spans[index],
            np.zeros(len(values), bool),
        )
        if not (is_filled_label(column) or isinstance(column, Numeric)):
            self.numbers[index], self.is_hole[index] = (
                self.typed[index].numbers.copy(),
                self.typed[index].is_blank,
            )
            self.left_blank[index], self.is_free[index] = nowhere, nowhere.copy()
            return
        self.left_blank[index] = ~data.applies_in(span.start)
        own = np.where(self.left_blank[index][:, None], np.nan, values[:, span].astype(np.float64))
        self.is_hole[index] = ~data.exact[:, span.start] & ~np.isnan(own[:, 0])
        self.is_free[index] = self.is_hole[index].copy()
        if isinstance(column, Numeric):
            self.numbers[index] = own[:, 0]
        else:
            self.chances[index] = own if column.width > 1 else np.hstack([1 - own, own])

    def numeric(self, index: int) -> Numeric:
        return self.encoding.numeric[self.encoding.spans[index].start]

    def is_computed(self, index: int) -> Array | bool:
        """Where a column that the model does not fill has a number."""
        return not self.encoding.columns[index].width and ~np.isnan(self.numbers[index])

    def applies(self, data: Data) -> Array | None:
        """`data.applies`, without the cells that are left blank."""
        applies = data.applies_in(slice(None)).copy()
        for index, rows in self.left_blank.items():
            applies[rows, self.encoding.spans[index]] = False
        return None if applies.all() else applies

    def write(self, values: Array, unknown: Array) -> None:
        """Into the `unknown` cells of the matrix."""
        for index in self.is_free:
            column, span = self.encoding.columns[index], self.encoding.spans[index]
            if index in self.chances or isinstance(column, Numeric):
                own = (
                    self.chances[index][:, -column.width :]
                    if index in self.chances
                    else self.numbers[index][:, None]
                )
                np.copyto(values[:, span], own, "same_kind", unknown[:, span] & ~np.isnan(own))

    def leave_blank(self, index: int, rows: Array) -> None:
        rows = rows & self.typed[index].is_blank
        self.left_blank[index] = self.left_blank[index] | rows
        self.is_hole[index], self.is_free[index] = self.is_hole[index] & ~rows, self.is_free[index] & ~rows
        (self.chances if index in self.chances else self.numbers)[index][rows] = np.nan

    @contextmanager
    def moved(self, index: int, step: Array | float) -> Iterator[None]:
        numbers = self.numbers[index]
        self.numbers[index] = numbers + step
        yield
        self.numbers[index] = numbers

    def any_free(self, node: Node) -> Array:
        return reduce(
            np.logical_or, (self.is_free[index] for index in node.columns), np.zeros(self.n_samples, bool)
        )

    def levels_among(self, index: int, spellings: frozenset[str]) -> Array:
        return np.array([loosely(level) in spellings for level in self.encoding.columns[index].levels])

    def number(self, node: Node) -> Array:
        """A label counts as its likeliest level, and a condition as 0 or 1."""
        if node.operator == "constant":
            return np.full(self.n_samples, float(node.value))
        if node.is_condition:
            return np.where(self.holds(node), 1.0, np.where(self.holds(node.negated()), 0.0, np.nan))
        if node.operator == "column" and node.value in self.chances:
            chances, levels = (
                self.chances[node.value],
                np.array(self.encoding.columns[node.value].levels, float),
            )
            return np.where(np.isnan(chances[:, 0]), np.nan, levels[chances.argmax(axis=1)])
        if node.operator == "column":
            return self.numbers[node.value]
        with np.errstate(all="ignore"):
            result = _ARITHMETIC[node.operator](*map(self.number, node.operands))
        return np.where(np.isfinite(result), result, np.nan)

    def chance(self, node: Node, variances: dict[int, Array]) -> Array:
        """That a condition holds, roughly: as if holes were normal and independent."""
        subject = node.operands[0].value
        if node.operator in ("and", "or"):
            parts = np.array([self.chance(each, variances) for each in node.operands])
            return parts.prod(axis=0) if node.operator == "and" else 1 - (1 - parts).prod(axis=0)
        if node.operator in ("among", "not among") and subject in self.chances:
            allowed = self.levels_among(subject, node.value) == (node.operator == "among")
            return np.nan_to_num(self.chances[subject] @ allowed)
        if node.operator not in _COMPARISONS:
            return self.holds(node).astype(float)
        left, right = map(self.number, node.operands)
        deviation = np.sqrt(sum(variances.get(index, 0) for index in node.columns) + 1e-300)
        distance = np.clip((left - right) / deviation, -10, 10)
        above, near = ndtr(distance), np.exp(-np.square(distance) / 2) / 2
        chances = {"<": 1 - above, ">": above, "=": near, "!": 1 - near}[node.operator[0]]
        return np.where(self.any_free(node), np.nan_to_num(chances), self.holds(node))

    def holds(self, node: Node) -> Array:
        subject: Any = node.operands[0].value
        match node.operator:
            case "and" | "or":
                return reduce(
                    operator.and_ if node.operator == "and" else operator.or_, map(self.holds, node.operands)
                )
            case "blank" | "given":
                return self.typed[subject].is_blank == (node.operator == "blank")
            case "among" | "not among" if subject in self.chances:
                chances = self.chances[subject]
                is_among = self.levels_among(subject, node.value)[chances.argmax(axis=1)]
                return (is_among == (node.operator == "among")) & ~np.isnan(chances[:, 0])
            case "among" | "not among":
                typed = self.typed[subject]
                return (
                    np.isin(typed.spellings, list(node.value)) == (node.operator == "among")
                ) & ~typed.is_blank
        left, right = map(self.number, node.operands)
        return _COMPARISONS[node.operator](left, right) & ~np.isnan(left + right)
