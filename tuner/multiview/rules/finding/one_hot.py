"""Columns of zeros and ones that exclude each other: the levels of one label, with or without its base level."""

from collections.abc import Iterator

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.rules.finding.numbers import MOST_MISSES, Formula, Numbers, mostly

_FEWEST_ROWS, _ROWS_A_LEVEL = 5, 5
# Rows in which independent columns would both hold a one: in a whole group, and for each member of a partial one.
_CLASHES_OF_GROUP, _CLASHES_OF_MEMBER = 8.0, 12.0


def find_one_hot(table: Numbers) -> Iterator[list[Formula]]:
    """No column is in two groups."""
    columns = [k for k in np.flatnonzero(table.is_binary & table.is_number) if _is_tick(table.ordered[k])]
    cells = table.values[:, columns]
    ones, known = np.nan_to_num(cells), table.observed[:, columns] * 1.0
    ones_beside = ones.T @ known
    expected = ones_beside * ones_beside.T / np.maximum(known.T @ known, 1)
    np.fill_diagonal(expected, 0)
    excludes = (ones.T @ ones <= MOST_MISSES * expected) & (expected > 0)
    is_free = np.ones(len(columns), bool)
    for sign in ("=", "<="):
        for first in range(len(columns)):
            group = _clique(excludes, is_free, first) if is_free[first] else []
            group = _whole(group, cells, expected) if sign == "=" else _partial(group, expected)
            if len(group) > 1:
                is_free[group] = False
                members = tuple(int(columns[k]) for k in sorted(group))
                yield [Formula(f"{' + '.join(table.names[k] for k in members)} {sign} 1", None, members)]


def _is_tick(ordered: Array) -> bool:
    return len(ordered) > 0 and (ordered[0], ordered[-1]) == (0, 1)


def _clique(excludes: Array, is_free: Array, first: int) -> list[int]:
    """Greedily, from the columns that follow `first`, since a label's levels mostly stand side by side."""
    group, is_open = [first], excludes[first] & is_free
    for k in np.roll(np.arange(len(excludes)), -first).tolist():
        if is_open[k]:
            group.append(k)
            is_open = is_open & excludes[k]
    return group


def _whole(group: list[int], cells: Array, expected: Array) -> list[int]:
    """The group, if each row has exactly one one."""
    sums = cells[:, group].sum(axis=1)
    sums = sums[~np.isnan(sums)]
    if len(sums) < _FEWEST_ROWS or expected[np.ix_(group, group)].sum() / 2 < _CLASHES_OF_GROUP:
        return []
    # A base level would show in enough complete rows, or else as shares that fall short of one.
    shares, counts = np.nanmean(cells[:, group], axis=0), (~np.isnan(cells[:, group])).sum(axis=0)
    leeway = 3 * np.sqrt((shares * (1 - shares) * (1 / counts - 1 / len(cells))).sum())
    would_show = len(sums) >= _ROWS_A_LEVEL * len(group) or 2 * leeway < 1 / len(group)
    adds_up = would_show and abs(shares.sum() - 1) <= leeway + MOST_MISSES
    # Rows without a one are as likely a rare base level as typing errors.
    return group if adds_up and sums.min() > 0 and mostly(sums == 1) else []


def _partial(group: list[int], expected: Array) -> list[int]:
    """Without the members that are so rare that they may miss the others by chance."""
    while len(group) > 1:
        clashes = expected[np.ix_(group, group)].sum(axis=1)
        if clashes.min() >= _CLASHES_OF_MEMBER:
            break
        group = [k for k in group if k != group[clashes.argmin()]]
    return group
