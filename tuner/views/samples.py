"""Lines up the rows of several tables, by their sample IDs or by position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from tuner.errors import InputError, listing

Frames = Mapping[str, pd.DataFrame]  # by view, all with the same index of samples


def samples_of(frames: Frames) -> pd.Index:
    return next(iter(frames.values())).index


@dataclass(frozen=True)
class Rows:
    """The rows of one table."""

    label: str
    count: int
    ids: pd.Index | None = None  # without them, the rows are matched by position


class Unaligned(InputError):
    """The caller may know what would settle it for `table`, and add that."""

    def __init__(self, message: str, table: Rows | None = None) -> None:
        super().__init__(message)
        self.table = table


def join_samples(tables: Sequence[Rows]) -> pd.Index:
    """All samples in the order of their first appearance, or row numbers if no table has IDs."""
    keyed = [(table, table.ids) for table in tables if table.ids is not None]
    unkeyed = [table for table in tables if table.ids is None]
    samples = keyed[0][1] if keyed else pd.RangeIndex(tables[0].count)
    in_one_order = all(ids.equals(samples) for _, ids in keyed)
    if not in_one_order:
        _check_overlap(keyed)
        for _, ids in keyed[1:]:
            samples = samples.append(ids[~ids.isin(samples)])
    if unkeyed:
        problem = f"{unkeyed[0].label}: cannot align the views, since it has no sample IDs and"
        if len({table.count for table in tables}) > 1:
            counts = ", ".join(f"{table.label} has {table.count} samples" for table in tables)
            raise Unaligned(f"{problem} the row counts differ ({counts})", unkeyed[0])
        if not in_one_order:
            raise Unaligned(f"{problem} the others list their samples in different orders", unkeyed[0])
    return samples


def _check_overlap(keyed: list[tuple[Rows, pd.Index]]) -> None:
    """Shared samples must link every table to the first, directly or through others."""
    for table, ids in keyed:
        if ids.has_duplicates:
            raise Unaligned(
                f"{table.label}: duplicate sample IDs: {listing(ids[ids.duplicated()].unique())}", table
            )
    (first, reached), *apart = keyed
    labels = [first.label]
    while linked := [(table, ids) for table, ids in apart if ids.isin(reached).any()]:
        apart = [(table, ids) for table, ids in apart if not ids.isin(reached).any()]
        reached = reached.append([ids for _, ids in linked])
        labels += [table.label for table, _ in linked]
    for table, ids in apart:
        examples = f"{listing(ids[:2])} against {listing(reached[:2])}"
        raise Unaligned(f"{table.label}: shares no sample ID with {listing(labels)} ({examples})", table)
