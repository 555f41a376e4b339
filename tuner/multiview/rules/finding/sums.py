"""Totals, differences, means, and shares of a whole."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.rules.finding.numbers import MOST_MISSES, Formula, Numbers, mostly, written
from tuner.multiview.rules.finding.slopes import regressions

_WHOLES = (1.0, 100.0)
_FEWEST_ROWS = 4
_FEWEST_FOR_OFFSET = 12  # distinct rows, for a constant that is read off them
_MARGIN = 10.0  # of log-odds, beyond the log of the number of sums of that length
_MOST_ADDITIONS = 4
_WORTH_EXTENDING = 0.1  # of the widest member's spread, left in the gaps
_MOST_RUNS = 200
_ROUNDING_DEVIATIONS = 4.0


@dataclass(frozen=True)
class _Sum:
    """weights · members = constant. The weights are ±1, but for a mean's, which is minus the number of its items."""

    table: Numbers
    weights: Array  # (n_columns,)
    constant: float = 0.0

    @cached_property
    def members(self) -> Array:
        return np.flatnonzero(self.weights)

    @cached_property
    def cells(self) -> Array:
        return self.table.complete(self.members)

    @cached_property
    def parts(self) -> Array:
        return self.cells * self.weights[self.members]

    @cached_property
    def gaps(self) -> Array:
        return self.parts.sum(axis=1) - self.constant

    @property
    def is_mean(self) -> bool:
        return self.weights.min() < -1

    @property
    def is_of_shares(self) -> bool:
        return self.weights.min() >= 0 and self.constant in _WHOLES

    @cached_property
    def precision(self) -> Array:
        return 1e-6 * np.abs(self.parts).max(axis=1) + 1e-12

    @cached_property
    def rounding(self) -> float:
        """The gap that it explains. Counts are exact, unless they are percentages."""
        units = self.table.units[self.members]
        halves = np.abs(self.weights[self.members]) * units / 2
        if self.is_mean:
            return float(halves[self.weights[self.members] < 0][0])
        halves = halves if self.is_of_shares and self.constant > 1 else halves[units < 1]
        return float(min(halves.sum(), _ROUNDING_DEVIATIONS * np.sqrt(np.square(halves).sum() / 3)))

    @cached_property
    def holds(self) -> Array:
        return np.abs(self.gaps) <= self.rounding + self.precision

    @cached_property
    def scatter(self) -> float:
        """The typical gap, whatever the constant."""
        if len(self.gaps) < _FEWEST_ROWS:
            return np.inf
        sizes = np.sort(np.abs(self.gaps - np.median(self.gaps)))
        return float(sizes[: len(sizes) - int(MOST_MISSES * len(sizes))].mean())

    def with_weight(self, column: int, weight: float) -> "_Sum":
        weights = self.weights.copy()
        weights[column] = weight
        return replace(self, weights=weights)


def find_sums(table: Numbers) -> Iterator[list[Formula]]:
    """The ways to write each, best first. None follows from those before it."""
    drafts = {each.weights.tobytes(): each for each in (*_runs(table), *_suggested(table))}
    candidates = {each.weights.tobytes(): each for each in map(_extended, drafts.values())}
    kept: list[Array] = []
    for each in sorted(candidates.values(), key=lambda each: (len(each.members), each.scatter)):
        if np.linalg.matrix_rank(np.array([*kept, each.weights])) > len(kept) and (proven := _proven(each)):
            kept.append(proven.weights)
            yield _ways_to_write(proven)


def _runs(table: Numbers) -> Iterator[_Sum]:
    """Adjacent columns whose sum, in the first rows that have them all, is a whole or another column."""
    values, n_found = table.values[:, table.terms], 0
    halves = np.where(table.units < 1, table.units / 2, 0)[table.terms]
    for first in range(len(table.terms)):
        sums = values[:, first]
        for last in range(first + 1, len(table.terms)):
            sums = sums + values[:, last]
            rows = np.flatnonzero(~np.isnan(sums))
            if len(rows) < _FEWEST_ROWS or n_found > _MOST_RUNS:
                break
            rows = rows[:: max(len(rows) // 20, 1)]
            own, length = sums[rows, None], last + 1 - first
            leeway = halves[first : last + 1].sum() + 1e-6 * np.abs(own)
            run = np.zeros(len(table.names))
            run[table.terms[first : last + 1]] = 1
            if _agree(own - np.array(_WHOLES), leeway + np.array([0, np.sqrt(length)])).any():
                n_found += 1
                yield _Sum(table, run)
            for times in (1, length):
                gaps = np.where(own != 0, own - times * values[rows], np.nan)
                for total in table.terms[_agree(gaps, leeway + times * halves)]:
                    if not run[total]:
                        n_found += 1
                        yield _Sum(table, run).with_weight(total, -times)


def _agree(gaps: Array, leeway: Array) -> Array:
    """For each column of gaps, whether nearly all that are known are small."""
    n_close, n_far = (np.abs(gaps) <= leeway).sum(axis=0), (np.abs(gaps) > leeway).sum(axis=0)
    return (n_close >= _FEWEST_ROWS) & (n_far <= n_close // 8)


def _suggested(table: Numbers) -> Iterator[_Sum]:
    """Regressions' slopes, rounded to those of a sum or of a mean."""
    for target, slopes in regressions(table.values[:, table.terms]):
        signs = np.clip(np.rint(slopes), -1, 1)
        items = (slopes > slopes.max(axis=1, keepdims=True) / 2) * 1.0
        items = items[np.abs((items * slopes).sum(axis=1) - 1) < 0.2]
        signs[:, target], items[:, target] = -1, -items.sum(axis=1)
        options = []
        for own in {each.tobytes(): each for each in np.vstack([signs, items]) + 0.0}.values():
            weights = np.zeros(len(table.names))
            weights[table.terms] = own if own.max() > 0 else np.abs(own)
            options += [_Sum(table, weights)] if np.count_nonzero(own) > 1 else []
        if options:
            yield min(options, key=lambda each: each.scatter)


def _extended(own: _Sum) -> _Sum:
    """With the small or rare terms that it lacks, each of which must halve the gaps."""
    table = own.table
    for _ in range(0 if own.is_mean else _MOST_ADDITIONS):
        if own.scatter == np.inf or own.scatter > _WORTH_EXTENDING * own.parts.std(axis=0).max():
            break
        gaps = own.gaps - np.median(own.gaps)
        if (np.abs(gaps) <= own.precision).all():
            break
        others = np.setdiff1d(table.terms, own.members)
        cells = table.values[table.observed[:, own.members].all(axis=1)][:, others]
        is_known = ~np.isnan(cells)
        counts = is_known.sum(axis=0)
        before, best = np.abs(gaps) @ is_known, (0.5, own)
        for sign in (1, -1) if len(others) else ():
            moved = gaps[:, None] + sign * cells
            middle = np.sort(moved, axis=0)[counts // 2, np.arange(len(others))]
            after = np.nansum(np.abs(moved - middle), axis=0)
            is_better = (counts >= _FEWEST_ROWS) & (after < before)
            ratios = np.divide(after, before, out=np.ones(len(others)), where=is_better)
            if ratios.min() < best[0]:
                best = ratios.min(), own.with_weight(others[ratios.argmin()], sign)
        if best[1] is own:
            break
        own = best[1]
    return own


def _proven(own: _Sum) -> _Sum | None:
    """With its constant, if it holds beyond chance."""
    if len(own.gaps) < _FEWEST_ROWS:
        return None
    middle = float(np.median(own.gaps))
    usual = _WHOLES if own.weights.min() >= 0 else (0.0,)
    for constant in (*usual, float(round(middle))):
        option = replace(own, constant=constant)
        if not mostly(option.holds):
            continue
        distinct = np.unique(option.cells[option.holds], axis=0)
        is_exact = mostly(np.abs(option.gaps) <= option.precision)
        if constant not in usual and (own.is_mean or not is_exact or len(distinct) < _FEWEST_FOR_OFFSET):
            return None
        # A shifted copy is left to the linear relations, and a group of ticks to its own search.
        if (len(own.members) < 3 and not option.is_of_shares) or own.table.is_binary[own.members].all():
            return None
        is_sound = _needs_every_member(option) and _is_unbiased(option) and _suits_incomplete_rows(option)
        return option if is_sound and _is_beyond_chance(option, distinct) else None
    return None


def _needs_every_member(own: _Sum) -> bool:
    """A member that is mostly zero, or lost in the rounding, could stand in any sum."""
    parts, gaps = own.parts[own.holds], own.gaps[own.holds, None]
    n_misses = np.count_nonzero(~own.holds)
    n_varied = np.count_nonzero(parts != np.median(parts, axis=0), axis=0)
    least_rise = 1.0 if own.is_of_shares else 2.0
    is_felt = np.square(gaps - parts).sum(axis=0) > least_rise * np.square(gaps).sum()
    return bool((is_felt & (n_varied > 5 * n_misses)).all())


def _is_unbiased(own: _Sum) -> bool:
    """Rounding errs both ways, where a small part that the sum lacks errs one way. Halves are often rounded up."""
    gaps = own.gaps[own.holds]
    chance = _ROUNDING_DEVIATIONS * gaps.std() / np.sqrt(len(gaps)) + own.precision.mean()
    return own.is_mean or abs(gaps.mean()) <= chance + 0.1 * own.rounding


def _suits_incomplete_rows(own: _Sum) -> bool:
    """Parts that are never negative cannot exceed their total, even where some are missing."""
    cells, weights = own.table.values[:, own.members], own.weights[own.members]
    for sign in (1, -1):
        is_part = sign * weights > 0
        if not (cells[:, is_part] < 0).any():
            totals = sign * (own.constant - cells[:, ~is_part] @ weights[~is_part])
            excess = np.nan_to_num(cells[:, is_part]) @ np.abs(weights[is_part]) - totals
            fits = (excess <= own.rounding + 1e-6 * np.abs(totals) + 1e-12)[~np.isnan(totals)]
            if not mostly(fits):
                return False
    return True


def _is_beyond_chance(own: _Sum, distinct: Array) -> bool:
    """Three members must each be pinned down, so that a near copy of one large term proves nothing."""
    table, n_members = own.table, len(own.members)
    leeway = np.abs(own.gaps[own.holds]).max() + 1e-9 * np.abs(distinct).max(axis=1)
    surprises = sorted(
        table.surprise(member, cells, leeway / abs(own.weights[member]))
        for member, cells in zip(own.members, distinct.T, strict=True)
    )
    n_runs = 1 + np.count_nonzero(np.diff(np.searchsorted(table.terms, own.members)) > 1)
    n_columns = len(table.terms)
    log_choices = min(n_members * np.log(2 * n_columns), n_columns * np.log(3))
    if n_runs <= 2:
        log_choices = min(log_choices, (n_runs + 1) * np.log(n_columns))
    # A long sum varies more than any one part, by about the root of their number. The widest member is the total.
    spreads = np.sort(own.parts.std(axis=0))[:-1]
    bonus = len(distinct) * np.log(np.linalg.norm(spreads) / spreads.max())
    return bool(surprises[-min(3, n_members)] + bonus > log_choices + _MARGIN)


def _ways_to_write(own: _Sum) -> list[Formula]:
    table, members = own.table, own.members.tolist()
    names = table.names
    if own.is_mean:
        target = int(own.weights.argmin())
        items = tuple(k for k in members if k != target)
        text = f"{names[target]} = ({' + '.join(names[k] for k in items)}) / {len(items)}"
        return [Formula(text, target, items)]
    if own.weights.min() >= 0:
        is_inexact = (table.units[members] == 1).all() and not mostly(own.gaps == 0)
        doubt = "the shares are whole numbers, and rounding makes some rows miss it" if is_inexact else None
        text = f"{' + '.join(names[k] for k in members)} = {written(own.constant)}"
        return [Formula(text, None, tuple(members), doubt)]
    is_signed = {k: table.ordered[k][0] < 0 for k in members}

    def plausibility(k: int) -> tuple[bool, bool, int]:
        """A difference is the one member that can be negative; a total stands alone on its side."""
        is_difference = is_signed[k] and sum(is_signed.values()) == 1 and len(members) == 3
        is_alone = np.count_nonzero(own.weights == own.weights[k]) == 1
        return is_difference, is_alone and not own.constant, k

    targets = sorted((k for k in members if not table.is_binary[k]), key=plausibility, reverse=True)
    return [_solved_for(own, target) for target in targets]


def _solved_for(own: _Sum, target: int) -> Formula:
    names, sign = own.table.names, own.weights[target]
    inputs = tuple(k for k in own.members.tolist() if k != target)
    terms = [(own.weights[k] != sign, names[k]) for k in inputs]
    terms += [(own.constant * sign > 0, written(abs(own.constant)))] if own.constant else []
    terms.sort(key=lambda term: not term[0])
    right = " ".join(f"{'+' if is_added else '-'} {name}" for is_added, name in terms).removeprefix("+ ")
    return Formula(f"{names[target]} = {right}", target, inputs)
