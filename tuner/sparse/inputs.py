"""Entries and side tables as users give them, and the matching of their IDs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.multiview.arrays import Array

SIDES = ("row", "column")

_LARGEST_VALUE = 1e150  # whose square is still finite


@dataclass(frozen=True)
class Labels:
    """An ID for each entry."""

    ids: pd.Index  # the distinct ones
    codes: Array  # (n_entries,): places in `ids`

    @classmethod
    def of(cls, given: Any, side: str) -> "Labels":
        try:
            codes, ids = pd.factorize(given if hasattr(given, "dtype") else pd.Series(given))
        except TypeError as error:
            raise InputError(f"the {side} IDs must be numbers or text ({error})") from None
        if len(blank := np.flatnonzero(codes < 0)):
            raise InputError(f"{len(blank):,} entries have no {side} ID, the first at position {blank[0]}")
        return cls(pd.Index(np.asarray(ids), tupleize_cols=False).infer_objects(), codes.astype(np.int32))

    def places_in(self, ids: pd.Index) -> Array:
        """(n_entries,), with -1 for an ID that is not among those."""
        return find(self.ids, ids)[self.codes]


class Observations:
    def __init__(self, rows: Any, columns: Any, values: Any) -> None:
        self.labels = Labels.of(rows, "row"), Labels.of(columns, "column")
        self.values = _as_numbers(values)
        if len({len(self.values), *(len(each.codes) for each in self.labels)}) > 1:
            raise InputError(f"there are {len(self.labels[0].codes):,} pairs but {len(self.values):,} values")


@dataclass(frozen=True)
class SideTable:
    frame: pd.DataFrame  # indexed by ID
    kinds: Mapping[str, str] = field(default_factory=dict)  # that the user declared, by column

    def check_ids(self, side: str) -> None:
        ids = self.frame.index
        if ids.nlevels > 1 or ids.hasnans:
            raise InputError(f"the {side} table needs one ID in its index for each of its rows")
        if ids.has_duplicates:
            raise InputError(
                f"the {side} table has several rows for the IDs {listing(ids[ids.duplicated()].unique())}"
            )


def find(wanted: pd.Index, ids: pd.Index) -> Array:
    """The place of each wanted ID, or -1. Files give text where Python gives numbers, so "7" also finds 7 and 7.0."""
    kinds = {wanted.inferred_type, ids.inferred_type}
    if kinds <= {"integer", "floating"} or kinds == {"string"}:
        return ids.get_indexer(wanted).astype(np.int32)
    places = {as_text(each): place for place, each in enumerate(ids)}
    return np.array([places.get(as_text(each), -1) for each in wanted], np.int32)


def as_text(label: Any) -> str:
    if isinstance(label, datetime):
        return str(label).removesuffix(" 00:00:00")
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _as_numbers(given: Any) -> Array:
    array = np.asarray(given)
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise InputError(f"the values must be one column of numbers, not an array of shape {array.shape}")
    cells = pd.Series(array.ravel(), copy=False)
    if array.dtype.kind in "cmM":
        raise InputError(f"the values must be real numbers, not of the type {array.dtype}")
    values = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if len(wrong := np.flatnonzero(~(np.abs(values) < _LARGEST_VALUE))):
        first = cells.iloc[wrong[0]]
        cause = (
            "text"
            if isinstance(first, str)
            else "missing"
            if pd.isna(first)
            else "infinite, or far too large"
        )
        raise InputError(
            f"{len(wrong):,} value(s) are no finite numbers; the first, {first} at position {wrong[0]}, is {cause}. "
            "Give only the entries that were observed"
        )
    return values
