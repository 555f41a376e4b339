"""Views are tables about the same samples. Files and frames alike are lined up here."""

from tuner.views.columns import find_views, in_places, match_columns
from tuner.views.samples import Frames, Rows, Unaligned, join_samples, samples_of

__all__ = [
    "Frames",
    "Rows",
    "Unaligned",
    "find_views",
    "in_places",
    "join_samples",
    "match_columns",
    "samples_of",
]
