"""A column that the user keeps from the model, such as one that only colours plots."""

import numpy as np
import pandas as pd

from tuner.multiview.columns.column import Column
from tuner.multiview.columns.encoding import Declared, Encoding
from tuner.multiview.columns.text import Text
from tuner.views import Frames


class Unused(Column):
    kind = Text.kind  # which also passes through, and is what a saved model reads it as

    @classmethod
    def recognise(cls, profile: object) -> None:
        return None


def infer_without(frames: Frames, declared: Declared, unused: tuple[str, str] | None) -> Encoding:
    """`unused` is a view and a column. A group or a time keeps its role."""
    if unused is None or declared.get(unused) in ("group", "time"):
        return Encoding.infer(frames, declared)
    view, name = unused
    blanked = frames[view].copy(deep=False)
    blanked.isetitem(list(map(str, blanked.columns)).index(name), pd.Series(np.nan, blanked.index).array)
    columns = Encoding.infer({**frames, view: blanked}, declared).columns
    return Encoding([Unused.at(each) if (each.view, each.name) == unused else each for each in columns])
