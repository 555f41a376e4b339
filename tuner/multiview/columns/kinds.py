"""The kinds of column."""

from dataclasses import replace
from typing import Any

import numpy as np

from tuner.errors import unknown
from tuner.multiview.columns.angle import Angle
from tuner.multiview.columns.binary import Binary
from tuner.multiview.columns.categorical import Categorical
from tuner.multiview.columns.censored import Censored
from tuner.multiview.columns.codes import Code, recognise_codes
from tuner.multiview.columns.column import Column, Profile
from tuner.multiview.columns.constant import Constant
from tuner.multiview.columns.count import Count
from tuner.multiview.columns.empty import Empty
from tuner.multiview.columns.fences import ABSURD, SLIP, Evidence, Fences
from tuner.multiview.columns.keys import GroupKey, TimeKey
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.ordered_labels import OrderedLabels
from tuner.multiview.columns.ordinal import Ordinal
from tuner.multiview.columns.piles import with_piles_as_bounds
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
    OrderedLabels,
    Categorical,
    Angle,
    Code,
    Ordinal,
    Proportion,
    Count,
    Positive,
    Numeric,
]
_KEYS: dict[str | None, type[Column]] = {GroupKey.kind: GroupKey, TimeKey.kind: TimeKey}


def recognise(profile: Profile, declared: str | None = None, evidence: Evidence = SLIP) -> Column:
    """Slips have no say in the kind, its domain or its scale. `evidence` is what it takes to be one."""
    if declared in _KEYS:
        return _KEYS[declared].declare(profile)
    if declared is None and (codes := recognise_codes(profile)):
        return codes
    if declared in (Categorical.kind, Code.kind) or not profile.is_within(-np.inf, np.inf):
        return _of_kind(profile, declared)
    fences = Fences.around(profile.numbers, ABSURD if declared == Numeric.kind else evidence)
    sound = profile.within(fences)
    if len(sound.distinct) < 2:
        return _of_kind(profile, declared)
    column = _of_kind(sound, declared)
    return replace(column, fences=fences) if isinstance(column, Numeric) or sound is not profile else column


def _of_kind(profile: Profile, declared: str | None) -> Column:
    """Limits make a column censored, and one value leaves nothing to model, whatever its declared kind."""
    if (
        declared == Ordinal.kind
        and len(profile.distinct) > 1
        and (ordered := OrderedLabels.recognise(profile))
    ):
        return replace(ordered, finding=None)
    if declared is not None and len(profile.distinct) > 1:
        kind = declarable(declared)
        if profile.limits is None:
            return kind.declare(profile)
    column = next(column for kind in KINDS if (column := kind.recognise(profile)))
    is_measured = profile.holds_numbers and profile.limits is None
    return with_piles_as_bounds(column, profile) if isinstance(column, Numeric) and is_measured else column


def column_from_json(record: dict[str, Any]) -> Column:
    if record["kind"] == OrderedLabels.kind and record["levels"]:
        return OrderedLabels.from_json(record)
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
    column = next((column for kind in kinds if (column := kind.recognise(profile))), None)
    return column and with_piles_as_bounds(column, profile)
