"""Samples that are truly extreme, such as a giant among firms. Unlike a slip, they show in several columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column, numbers_in
from tuner.multiview.columns.fences import FAR_OUT, Fences

_BY_CHANCE = 0.2


def borne_out(columns: Sequence[Column], cells: Sequence[pd.Series]) -> list[int]:
    """The columns whose seeming slips all lie in samples that are far out, on the same side, in others too."""
    judged = [index for index, column in enumerate(columns) if column.fences != Fences()]
    suspects = [index for index in judged if columns[index].slips(cells[index]).any()]
    if not suspects:
        return []
    counts = np.zeros((3, len(cells[0])), int)  # of each sample's far cells, by side
    for index in judged:
        counts[_far_sides(numbers_in(cells[index])), np.arange(counts.shape[1])] += 1
    # The Poisson chance of so many beside the cell in question.
    chances = pdtrc(np.maximum(counts - 2, 0), counts.mean(axis=1, keepdims=True))
    is_extreme = (counts > 1) & (chances < _BY_CHANCE)

    def is_borne_out(index: int) -> bool:
        sides = columns[index].fences.sides(numbers_in(cells[index]))
        rows = np.flatnonzero(sides)
        return bool(is_extreme[sides[rows], rows].all())

    return list(filter(is_borne_out, suspects))


def _far_sides(numbers: Array) -> Array:
    return Fences.around(np.sort(numbers[np.isfinite(numbers)]), FAR_OUT).sides(numbers)
