"""Products and ratios with small whole powers and a round constant, sought as sums of logarithms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.rules.finding.numbers import Formula, Numbers, mostly, written
from tuner.multiview.rules.finding.slopes import regressions

_MOST_POWER, _MOST_MEMBERS = 3, 5
_FEWEST_ROWS = 10
_MARGIN = 10.0  # of log-odds, beyond the log of the number of products of that length
_MOST_DIGITS = 5
_LOOSEST = 0.1  # the typical gap between the logs, over the spread of the member that varies least


@dataclass(frozen=True)
class _Product:
    """The members, each to its power, multiply to the constant."""

    table: Numbers
    powers: Array  # (n_columns,)
    constant: float = 1.0

    @cached_property
    def members(self) -> Array:
        return np.flatnonzero(self.powers)

    @cached_property
    def cells(self) -> Array:
        """The complete rows without a zero, which would satisfy many a product."""
        cells = self.table.complete(self.members)
        return cells[(cells != 0).all(axis=1)]

    @cached_property
    def logs(self) -> Array:
        return np.log(np.abs(self.cells)) * self.powers[self.members]

    @cached_property
    def gaps(self) -> Array:
        return self.logs.sum(axis=1) - np.log(self.constant)

    @cached_property
    def roundings(self) -> Array:
        """(n_rows, n_members): how far each member's rounding can move the log."""
        halves = self.table.units[self.members] / 2
        return -np.log1p(-np.minimum(halves / np.abs(self.cells), 0.9)) * np.abs(self.powers[self.members])

    @property
    def is_close(self) -> bool:
        """Whether the gaps are small beside what every member contributes, whatever the constant."""
        if len(self.cells) < _FEWEST_ROWS:
            return False
        spreads = _spread(self.logs)
        if len(self.members) > 2:  # near copies of one column satisfy any product whose powers cancel
            plain = np.log(np.abs(self.cells))
            first, second = np.triu_indices(len(self.members), 1)
            spreads = np.append(spreads, _spread(plain[:, first] - plain[:, second]))
        return bool(_spread(self.gaps) < _LOOSEST * spreads.min())

    def holds_rounding(self, rounded: Array | list[int] | slice) -> Array:
        """If only these members, by their place among the members, were rounded."""
        return np.abs(self.gaps) <= self.roundings[:, rounded].sum(axis=1) + 1e-6


def find_products(table: Numbers) -> Iterator[list[Formula]]:
    """The ways to write each, best first. None follows from those before it."""
    candidates = {each.powers.tobytes(): each for each in _suggested(table)}
    kept: list[Array] = []
    for each in sorted(candidates.values(), key=lambda each: (len(each.members), np.abs(each.powers).sum())):
        is_new = each.is_close and np.linalg.matrix_rank(np.array([*kept, each.powers])) > len(kept)
        if is_new and (proven := _proven(each)):
            kept.append(each.powers)
            yield _ways_to_write(proven)


def _spread(values: Array) -> Array:
    """Along the first axis; typing errors leave it alone."""
    ordered, cut = np.sort(values, axis=0), len(values) // 10
    return ordered[-1 - cut] - ordered[cut]


def _suggested(table: Numbers) -> Iterator[_Product]:
    columns = table.terms[~table.is_binary[table.terms]]
    sizes = np.abs(table.values[:, columns])
    for target, slopes in regressions(np.log(np.where(sizes > 0, sizes, np.nan))):
        rounded = np.rint(slopes)
        rounded[:, target] = -1
        for own in {each.tobytes(): each for each in rounded + 0.0}.values():
            members = own[own != 0]
            # A column in other units is left to the linear relations.
            is_linear = len(members) == 2 and members.sum() == 0
            if 2 <= len(members) <= _MOST_MEMBERS and np.abs(own).max() <= _MOST_POWER and not is_linear:
                powers = np.zeros(len(table.names))
                powers[columns] = own * np.sign(members[0]) + 0.0
                yield _Product(table, powers)


def _proven(own: _Product) -> _Product | None:
    """With the roundest constant under which it holds, if that is beyond chance."""
    signs = np.prod(np.sign(own.cells) ** own.powers[own.members], axis=1)
    weights = 1 / (own.roundings.sum(axis=1) + 1e-6)
    order = np.argsort(own.gaps)
    middle = own.gaps[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
    if abs(middle) > np.log(1e15):
        return None
    for constant in _round_numbers_near(float(np.exp(middle))):
        option = replace(own, constant=constant)
        holds = option.holds_rounding(slice(None)) & (signs > 0)
        # Rounding errs both ways, so a constant that is only near the true one shows as a bias.
        scores = (option.gaps * weights)[holds]
        if mostly(holds) and abs(scores.mean()) <= 4 * scores.std() / np.sqrt(len(scores)) + 0.1:
            return option if _is_beyond_chance(option, holds) else None
    return None


def _round_numbers_near(number: float) -> Iterator[float]:
    """The roundest first. The inverse may be the round one, as with minutes in an hour."""
    yield 10.0 ** round(np.log10(number))
    for digits in range(_MOST_DIGITS):
        plain, inverse = float(f"{number:.{digits}e}"), 1 / float(f"{1 / number:.{digits}e}")
        yield from (plain, inverse) if number > 1 else (inverse, plain)


def _is_beyond_chance(own: _Product, holds: Array) -> bool:
    cells, first = np.unique(own.cells[holds], axis=0, return_index=True)
    leeway = np.minimum(own.roundings.sum(axis=1), np.abs(own.gaps[holds]).max())[holds][first] + 1e-9
    least = min(
        own.table.surprise(member, column, np.abs(column * leeway / own.powers[member]))
        for member, column in zip(own.members, cells.T, strict=True)
    )
    log_choices = len(own.members) * np.log(_MOST_POWER * len(own.table.terms))
    return len(cells) >= _FEWEST_ROWS // 2 and least > log_choices + _MARGIN


def _ways_to_write(own: _Product) -> list[Formula]:
    table, members = own.table, own.members.tolist()

    def plausibility(k: int) -> tuple[bool, float, int]:
        """A derived column is off by its own rounding only, and tends to have more decimals and to come last."""
        return mostly(own.holds_rounding([members.index(k)])), -table.units[k], k

    targets = sorted((k for k in members if abs(own.powers[k]) == 1), key=plausibility, reverse=True)
    return [_solved_for(own, target) for target in targets]


def _n_digits(number: str) -> int:
    return len(number.partition("e")[0].replace(".", "").strip("0"))


def _solved_for(own: _Product, target: int) -> Formula:
    names, sign = own.table.names, own.powers[target]
    inputs = tuple(k for k in own.members.tolist() if k != target)
    above, below = list[str](), list[str]()
    for k in inputs:
        power = int(-sign * own.powers[k])
        (above if power > 0 else below).append(names[k] + (f"**{abs(power)}" if abs(power) > 1 else ""))
    factor, divisor = written(own.constant**sign), written(own.constant**-sign)
    if _n_digits(divisor) < _n_digits(factor) or (_n_digits(divisor) == 1 and float(divisor) > 1):
        below.append(divisor)
    elif factor != "1":
        above.insert(0, factor)
    return Formula(f"{names[target]} = {' / '.join([' * '.join(above) or '1', *below])}", target, inputs)
