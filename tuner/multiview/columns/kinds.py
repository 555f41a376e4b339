"""The kinds of column."""

from typing import Any

from tuner.errors import unknown
from tuner.multiview.columns.angle import Angle
from tuner.multiview.columns.binary import Binary
from tuner.multiview.columns.categorical import Categorical
from tuner.multiview.columns.censored import Censored
from tuner.multiview.columns.column import Column, Profile
from tuner.multiview.columns.constant import Constant
from tuner.multiview.columns.count import Count
from tuner.multiview.columns.empty import Empty
from tuner.multiview.columns.keys import GroupKey, TimeKey
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.ordinal import Ordinal
from tuner.multiview.columns.positive import Positive
from tuner.multiview.columns.proportion import Proportion
from tuner.multiview.columns.text import Text
from tuner.multiview.columns.tick import Tick

# The first that recognises a column takes it. Categorical takes all other labels, and Numeric all other numbers.
KINDS: list[type[Column]] = [
    Empty,
    Censored,
    Text,
    Tick,
    Constant,
    Binary,
    Categorical,
    Angle,
    Ordinal,
    Proportion,
    Count,
    Positive,
    Numeric,
]
_KEYS: dict[str | None, type[Column]] = {GroupKey.kind: GroupKey, TimeKey.kind: TimeKey}


def recognise(profile: Profile, declared: str | None = None) -> Column:
    """Limits make a column censored, and one value leaves nothing to model, whatever its declared kind."""
    if declared in _KEYS:
        return _KEYS[declared].declare(profile)
    if declared is not None and len(profile.distinct) > 1:
        kind = declarable(declared)
        if profile.limits is None:
            return kind.declare(profile)
    return next(column for kind in KINDS if (column := kind.recognise(profile)))


def column_from_json(record: dict[str, Any]) -> Column:
    return {kind.kind: kind for kind in [*KINDS, *_KEYS.values()]}[record["kind"]].from_json(record)


def declarable(name: str) -> type[Column]:
    kinds = {kind.kind: kind for kind in KINDS if issubclass(kind, Numeric | Categorical | Angle)}
    del kinds[Censored.kind]  # its cells declare it
    if name not in kinds:
        raise unknown("kind of column", name, kinds)
    return kinds[name]


def recognise_numbers(profile: Profile) -> Numeric | None:
    """For a column that is known to hold numbers, from some of its cells."""
    kinds = (kind for kind in KINDS if issubclass(kind, Numeric) and len(profile.distinct) > 1)
    return next((column for kind in kinds if (column := kind.recognise(profile))), None)
