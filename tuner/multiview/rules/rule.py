"""The kinds of rule."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.rules.binding import bound, find_column, is_filled_label
from tuner.multiview.rules.projection import Demand
from tuner.multiview.rules.rows import Rows
from tuner.multiview.rules.syntax import Node, parse

_MOST_DECIMALS, _MOSTLY = 6, 0.9
_YES = ("1", "true", "yes", "y", "t", "positive", "pos")


@dataclass(frozen=True)
class Rule:
    """A condition that every row meets, such as a bound. The other kinds add to this."""

    text: str
    condition: Node
    targets: tuple[int, ...] = ()  # the columns that it decides
    measure: float = 0.0  # what its kind learns from the fitted rows

    @property
    def columns(self) -> list[int]:
        return list(dict.fromkeys([*self.targets, *self.condition.columns]))

    @property
    def inputs(self) -> list[int]:
        return self.condition.columns

    @property
    def tied_columns(self) -> list[int]:
        """Those whose holes it tells so much about that a regression must not draw them again."""
        return []

    def learned_from(self, given: Rows) -> Self:
        return self

    def broken(self, rows: Rows) -> Array:
        return rows.holds(self.condition.negated())

    def demands(self, rows: Rows) -> list[Demand]:
        return [Demand(self.condition, np.ones(rows.n_samples, bool))]

    def demands_to_stay(self, rows: Rows) -> list[Demand]:
        """Further ones, so that rounding does not undo what has been decided."""
        return []

    def weigh(self, rows: Rows) -> None:
        """Changes the chances of labels, once."""

    def choose(self, rows: Rows, expected: Rows, random: np.random.Generator | None) -> None:
        """Picks labels that cannot be picked one by one: the likeliest in `expected`, or at random."""

    def settle(self, rows: Rows) -> None:
        """Sets the targets' holes from the inputs."""


@dataclass(frozen=True)
class Equation(Rule):
    """Its target, if it has one, is the left side. Its `measure` is the variance that rounding leaves."""

    @property
    def inputs(self) -> list[int]:
        return self.condition.operands[1].columns

    @property
    def tied_columns(self) -> list[int]:
        return self.columns

    def learned_from(self, given: Rows) -> Self:
        gaps = self._gaps(given)[~self.broken(given)]
        return replace(self, measure=float(np.nansum(gaps**2) / max(np.isfinite(gaps).sum(), 1)))

    def broken(self, rows: Rows) -> Array:
        """By more than the rounding of its members explains. Whole numbers must add up exactly."""
        gaps = self._gaps(rows)
        allowed = 1e-6 * np.abs(rows.number(self.condition.operands[0])) + 1e-12
        is_whole = gaps % 1 == 0
        is_exact = is_whole & (is_whole.sum() >= _MOSTLY * np.isfinite(gaps).sum())
        for index in (index for index in self.columns if index in rows.numbers):
            with rows.moved(index, last_digit(rows.typed[index].numbers) / 2):
                allowed = allowed + 1.1 * np.nan_to_num(np.abs(self._gaps(rows) - gaps)) * ~is_exact
        return np.abs(gaps) > allowed

    def demands(self, rows: Rows) -> list[Demand]:
        return [Demand(self.condition, np.ones(rows.n_samples, bool), self.measure)]

    def settle(self, rows: Rows) -> None:
        for index in self.targets:
            value = rows.number(self.condition.operands[1])
            is_hole = rows.is_hole[index]
            if index in rows.numbers:
                np.copyto(rows.numbers[index], value, where=is_hole & ~np.isnan(value))
            else:
                is_level = np.isclose(value[:, None], np.array(rows.encoding.columns[index].levels, float))
                np.copyto(rows.chances[index], is_level, where=(is_hole & is_level.any(axis=1))[:, None])

    def _gaps(self, rows: Rows) -> Array:
        left, right = map(rows.number, self.condition.operands)
        return left - right


@dataclass(frozen=True)
class Threshold(Rule):
    """A column with two labels says whether the condition holds. Its `measure` is the level that means yes."""

    @property
    def tied_columns(self) -> list[int]:
        return list(self.targets)

    def learned_from(self, given: Rows) -> Self:
        """A word such as yes decides, and else the fitted rows do."""
        words = [
            str(level).lower().removesuffix(".0") for level in given.encoding.columns[self.targets[0]].levels
        ]
        options = [replace(self, measure=level) for level in (1, 0)]
        named = [option for option in options if words[int(option.measure)] in _YES and "2" not in words]
        return min(named or options, key=lambda option: option.broken(given).sum())

    def _says_yes(self, rows: Rows) -> Array:
        return rows.chances[self.targets[0]][:, int(self.measure)]

    def broken(self, rows: Rows) -> Array:
        return np.abs(self._says_yes(rows) - rows.number(self.condition)) == 1

    def demands(self, rows: Rows) -> list[Demand]:
        says = np.where(rows.is_free[self.targets[0]], np.nan, self._says_yes(rows))
        return [Demand(self.condition, says == 1), Demand(self.condition.negated(), says == 0)]

    def settle(self, rows: Rows) -> None:
        answer, index = rows.number(self.condition), self.targets[0]
        chosen = rows.is_free[index] & ~np.isnan(answer) & ~rows.any_free(self.condition)
        rows.chances[index][chosen] = np.eye(2)[(answer[chosen] == self.measure).astype(int)]


@dataclass(frozen=True)
class OneOf(Rule):
    """Columns of zeros and ones, of which each row has a one in exactly one; or with <=, in at most one."""

    @property
    def tied_columns(self) -> list[int]:
        return self.columns

    def demands(self, rows: Rows) -> list[Demand]:
        return []

    def weigh(self, rows: Rows) -> None:
        self._set(rows, self._shares(rows))

    def choose(self, rows: Rows, expected: Rows, random: np.random.Generator | None) -> None:
        shares = self._shares(expected)
        bids = np.log(shares + 1e-300) + (random.gumbel(size=shares.shape) if random else 0)
        self._set(rows, np.eye(shares.shape[1])[np.nan_to_num(bids).argmax(axis=1)] * (shares > 0))

    def _shares(self, rows: Rows) -> Array:
        """(n_samples, n_columns + 1): the chance of each hole to hold the one, and last that none does."""
        ones = np.column_stack([np.nan_to_num(rows.chances[index][:, 1]) for index in self.columns])
        is_free = np.column_stack([rows.is_free[index] for index in self.columns])
        shares = (ones + 1e-12) * is_free * ~(ones * ~is_free).any(axis=1, keepdims=True)
        none = np.maximum(1 - shares.sum(axis=1), 0) * (self.condition.operator == "<=")
        shares = np.column_stack([shares, none])
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)

    def _set(self, rows: Rows, ones: Array) -> None:
        for index, own in zip(self.columns, ones.T[:-1], strict=True):
            np.copyto(
                rows.chances[index], np.column_stack([1 - own, own]), where=rows.is_free[index][:, None]
            )


@dataclass(frozen=True)
class OnlyIf(Rule):
    """The targets apply only where the condition holds. Its `measure` is how often all of them are blank even there."""

    @property
    def tied_columns(self) -> list[int]:
        return self.inputs

    def _is_answered(self, rows: Rows) -> Array:
        return np.any([rows.is_answered[index] for index in self.targets], axis=0)

    def trace_answers(self, rows: Rows) -> None:
        """An answer shows that the questions before it were asked."""
        is_conjunction = self.condition.operator == "and"
        for part in self.condition.operands if is_conjunction else [self.condition]:
            for index in part.columns if part.operator not in ("or", "blank") else ():
                rows.is_answered[index] = rows.is_answered[index] | self._is_answered(rows)

    def learned_from(self, given: Rows) -> Self:
        is_blank = ~self._is_answered(given)[given.holds(self.condition)]
        return replace(self, measure=(is_blank.sum() + 0.5) / (len(is_blank) + 1))

    def broken(self, rows: Rows) -> Array:
        return self._is_answered(rows) & rows.holds(self.condition.negated())

    def demands(self, rows: Rows) -> list[Demand]:
        return [Demand(self.condition, self._is_answered(rows))]

    def demands_to_apply(self, rows: Rows, applies: Array) -> list[Demand]:
        """In the rows that the data leaves open, the condition is to hold where it `applies`, and nowhere else."""
        is_open = rows.any_free(self.condition) & ~self._is_answered(rows)
        return [
            Demand(self.condition, is_open & applies),
            Demand(self.condition.negated(), is_open & ~applies),
        ]

    def demands_to_stay(self, rows: Rows) -> list[Demand]:
        return self.demands_to_apply(rows, rows.holds(self.condition))

    def is_on_one_label(self, rows: Rows) -> bool:
        return self.condition.operator in ("among", "not among") and self.inputs[0] in rows.chances

    def chances_to_apply(self, rows: Rows, variances: dict[int, Array]) -> Array:
        """By Bayes' rule, given that all targets are blank."""
        prior = rows.chance(self.condition, variances)
        return prior * self.measure / (prior * self.measure + 1 - prior + 1e-300)

    def weigh(self, rows: Rows) -> None:
        """The same rule, for a label's own probabilities."""
        index, condition = self.inputs[0], self.condition
        if self.is_on_one_label(rows):
            applies = rows.levels_among(index, condition.value) == (condition.operator == "among")
            chosen = rows.is_free[index] & ~self._is_answered(rows)
            chances = rows.chances[index][chosen] * np.where(applies, self.measure, 1)
            rows.chances[index][chosen] = chances / chances.sum(axis=1, keepdims=True)

    def settle(self, rows: Rows) -> None:
        for index in self.targets:
            rows.leave_blank(index, ~rows.holds(self.condition) & ~rows.any_free(self.condition))


def read_rule(text: str, encoding: Encoding) -> Rule:
    try:
        return _rule_of(text, encoding)
    except InputError as error:
        raise InputError(f"rule {text!r}: {error}") from None


def _rule_of(text: str, encoding: Encoding) -> Rule:
    statement = parse(text)
    right, columns = bound(statement.right, encoding), encoding.columns
    targets = tuple(find_column(encoding, each.value) for each in statement.left if each.operator == "column")
    if not right.columns and not any(each.columns for each in statement.left):
        raise InputError("names no column")
    if statement.form == "only if":
        return OnlyIf(text, right, targets)
    if statement.form == "condition" and right.operator != "==":
        return (OneOf if right.operator == "<=" and _counts_ticks(right, encoding) else Rule)(text, right)
    if targets and right.is_condition and is_filled_label(columns[targets[0]]):
        if len(columns[targets[0]].levels) != 2:
            raise InputError(f"a comparison gives yes or no, but {columns[targets[0]].label} has more labels")
        return Threshold(text, right, targets)
    equation = Node("==", (bound(statement.left[0], encoding), right)) if statement.left else right
    return OneOf(text, equation) if _counts_ticks(equation, encoding) else Equation(text, equation, targets)


def _counts_ticks(comparison: Node, encoding: Encoding) -> bool:
    """Whether it compares a sum of columns of zeros and ones with 1."""
    columns, (left, right) = [encoding.columns[index] for index in comparison.columns], comparison.operands
    are_ticks = all(column.levels == (0, 1) and is_filled_label(column) for column in columns)
    return are_ticks and _is_sum(left) and right == Node("constant", value=1.0)


def _is_sum(node: Node) -> bool:
    return node.operator == "column" or (node.operator == "+" and all(map(_is_sum, node.operands)))


def last_digit(numbers: Array) -> float:
    """The unit to which they are rounded."""
    known = numbers[~np.isnan(numbers)]
    is_enough = (np.allclose(known, known.round(digits), 2e-7, 0) for digits in range(_MOST_DECIMALS))
    return 10.0 ** -next((digits for digits, enough in enumerate(is_enough) if enough), _MOST_DECIMALS)
