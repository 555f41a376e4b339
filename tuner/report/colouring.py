"""The few groups by which the plot of samples is coloured. A sample's code is its group, or -1 for none."""

from typing import Any

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.labels import Labels
from tuner.multiview.columns.matrix import Data

_MOST_COLOURS, _BANDS = 6, 4


def groups_of(colour: pd.Series, shown: Array) -> dict[str, Any]:
    """Many numbers or dates are cut at their quartiles. Of many labels, the rarer share a colour."""
    cells = colour.reset_index(drop=True).infer_objects()
    counts = cells.value_counts()
    counts = counts[counts > 0]
    if len(counts) <= _MOST_COLOURS:
        levels = counts.index.sort_values(key=(lambda each: each.map(str)) if cells.dtype == object else None)
        codes, names = levels.get_indexer(pd.Index(cells)), list(map(_text, levels))
    elif cells.dtype.kind in "iufmM":
        # Equal values get equal ranks, so a band may be empty.
        bands = (cells.rank(method="min").astype(float) - 1) * _BANDS // cells.count()
        codes = pd.factorize(bands, sort=True)[0]
        ends = (cells[codes == code].agg(["min", "max"]) for code in range(codes.max() + 1))
        names = [" to ".join(dict.fromkeys(map(_text, pair))) for pair in ends]
    else:
        levels = counts.index[: _MOST_COLOURS - 1]
        codes = levels.get_indexer(pd.Index(cells))
        codes[(codes < 0) & cells.notna().to_numpy()] = len(levels)
        names = [*map(_text, levels), f"{len(counts) - len(levels)} others"]
    return {"name": str(colour.name), "levels": names, "codes": codes[shown].tolist()}


def default_groups(data: Data, encoding: Encoding, shown: Array) -> dict[str, Any] | None:
    """The first column with few labels in the narrowest view."""
    widths = np.bincount(encoding.layout.view)[encoding.layout.view[encoding.layout.firsts]]
    for index in np.argsort(widths, kind="stable"):
        column, first = encoding.modelled[index], encoding.layout.firsts[index]
        if isinstance(column, Labels) and len(column.levels) <= _MOST_COLOURS:
            values = data.values[shown, first : first + column.width]
            codes = np.where(np.isnan(values[:, 0]), -1, column.likeliest(values))
            return {
                "name": column.name,
                "levels": list(map(str, column.levels)),
                "codes": codes.astype(int).tolist(),
            }
    return None


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
