"""Cells on their way to the model and back, whatever library holds them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.multiview.columns.limits import read_limits


@dataclass(frozen=True)
class Opaque:
    """Stands in for a date, a list or the like. The model passes such a column through."""

    text: str

    def __str__(self) -> str:
        return self.text


def opaque(values: Iterable[Any], holes: Iterable[bool]) -> pd.Series:
    cells = [None if hole else Opaque(str(value)) for value, hole in zip(values, holes, strict=True)]
    return pd.Series(cells, dtype=object)


def is_plain(value: Any) -> bool:
    """Whether a saved model, whose levels are JSON, can hold it."""
    return isinstance(value.item() if isinstance(value, np.generic) else value, str | int | float)


def plain_labels(name: object, categories: Iterable[Any]) -> pd.Index:
    labels = pd.Index([each if is_plain(each) else str(each) for each in categories], dtype=object)
    if labels.has_duplicates:
        raise InputError(f"column {name!r} has different categories that read alike; rename them")
    return labels


def cast_if_possible(filled: pd.Series, dtype: np.dtype) -> np.ndarray:
    """A column without holes as `dtype` if its values allow that, else as they need. Text has the dtype object."""
    values = filled.to_numpy()
    if dtype.kind == "O" and values.dtype.kind == "O":
        return _as_text(values)
    if values.dtype.kind == "O" and any(isinstance(value, str) for value in values):
        values = pd.to_numeric(values, errors="coerce")
        if pd.isna(values).any():
            return _as_text(filled)
    if dtype.kind in "iubf":
        with suppress(OverflowError), np.errstate(invalid="ignore"):
            cast = values.astype(dtype)
            if dtype.kind == "f" or (cast == values).all():
                return cast
    return pd.Series(values).infer_objects().to_numpy()


def _as_text(values: Iterable[Any]) -> np.ndarray:
    return np.array([str(value) for value in values], dtype=object)


def was_filled(read: pd.Series, filled: pd.Series) -> bool:
    """Whether any hole was. A draw also puts numbers in place of limits."""
    return bool(filled.count() > read.count() or (filled.dtype.kind == "f" and read_limits(read)))


def places_among_values(filled: pd.Series) -> np.ndarray:
    """For each cell its place in `filled.dropna()`, or -1 if it was left blank."""
    has_value = filled.notna().to_numpy()
    return np.where(has_value, has_value.cumsum() - 1, -1)
