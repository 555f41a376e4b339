"""Which columns have holes, and in which combinations. A cell that is left blank on purpose is no hole."""

from typing import Any

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data

_MOST_COLUMNS, _MOST_PATTERNS, _MOST_NAMES = 30, 12, 8


def hole_patterns(data: Data, encoding: Encoding) -> dict[str, Any]:
    firsts = data.layout.firsts
    holes, blanks = data.holes[:, firsts], ~data.applies_in(firsts)
    n_holes, n_blanks = holes.sum(axis=0), blanks.sum(axis=0)
    order = np.lexsort((-n_blanks, -n_holes))[: np.count_nonzero(n_holes + n_blanks)]
    views, names = encoding.places

    codes = np.ascontiguousarray(np.hstack([np.packbits(holes, axis=1), np.packbits(blanks, axis=1)]))
    _, rows, counts = np.unique(codes.view(f"S{codes.shape[1]}"), return_index=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    if len(counts) > _MOST_PATTERNS:  # of many patterns, one that occurs once says nothing
        commonest = commonest[counts[commonest] > 1]
    return {
        "complete": int((~holes.any(axis=1)).sum()),
        "n_columns": len(order),
        "columns": [
            {"view": views[k], "name": names[k], "holes": int(n_holes[k]), "left_blank": int(n_blanks[k])}
            for k in order[:_MOST_COLUMNS]
        ],
        "n_patterns": len(counts),
        "patterns": [
            {
                "samples": int(counts[k]),
                "holes": _named(holes[rows[k]], views, names),
                "left_blank": _named(blanks[rows[k]], views, names),
            }
            for k in commonest
        ],
    }


def _named(is_marked: Array, views: Array, names: Array) -> dict[str, Any]:
    """A view that is marked whole is named in place of its columns."""
    whole = [view for view in dict.fromkeys(views[is_marked]) if is_marked[views == view].all()]
    rest = names[is_marked & ~np.isin(views, whole)]
    return {"views": whole, "columns": list(rest[:_MOST_NAMES]), "more": len(rest[_MOST_NAMES:])}
