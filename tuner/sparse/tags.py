"""Columns whose cells list several labels, such as a film's genres: "Comedy|Drama"."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array

_SEPARATORS = "|;,"
_MOST_TAGS = 200
_FEWEST_USES = 2  # distinct cells that a tag is in; a part of a name or a sentence is in one
_LEAST_REUSE = 0.9  # of all parts, which must be such tags
_LEAST_LISTS = 0.2  # of the distinct cells, which must have several parts


class Tags(NamedTuple):
    separator: str
    names: list[str]

    def indicators(self, cells: pd.Series) -> Array:
        """(n_cells, n_tags), with NaN for a missing cell."""
        codes, distinct = pd.factorize(cells)
        parts = [_parts(str(cell), self.separator) for cell in distinct]
        rows = [[name in own for name in self.names] for own in parts]
        return np.array([*rows, [np.nan] * len(self.names)], np.float32)[codes]


def find_tags(cells: pd.Series) -> Tags | None:
    distinct = cells.dropna().unique()
    if not len(distinct) or not all(isinstance(cell, str) for cell in distinct):
        return None
    for separator in _SEPARATORS:
        if np.mean([separator in cell for cell in distinct]) >= _LEAST_LISTS:
            uses = pd.Series([part for cell in distinct for part in _parts(cell, separator)]).value_counts()
            tags = uses[uses >= _FEWEST_USES]
            if tags.sum() >= _LEAST_REUSE * uses.sum() and len(tags) < len(distinct):
                return Tags(separator, sorted(tags.sort_index().nlargest(_MOST_TAGS).index))
    return None


def _parts(cell: str, separator: str) -> set[str]:
    return {part.strip() for part in cell.split(separator)} - {""}
