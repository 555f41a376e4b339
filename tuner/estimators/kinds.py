"""The imputer's `kinds`, by view and column."""

from collections.abc import Mapping
from typing import Any

from tuner.errors import InputError, unknown
from tuner.multiview.columns.encoding import Declared, Encoding
from tuner.multiview.columns.kinds import declarable
from tuner.multiview.columns.unused import infer_without
from tuner.views import Frames


def declared_kinds(kinds: Mapping[Any, str] | None, frames: Frames) -> Declared:
    """A column's own entry wins over its view's."""
    if kinds is None:
        return {}
    if not isinstance(kinds, Mapping):
        raise InputError(f"kinds must be a dict such as {{'visits': 'count'}}, not {kinds!r}")
    places = [(view, str(name)) for view, frame in frames.items() for name in frame.columns]
    by_view: dict[tuple[str, str], str] = {}
    by_column: dict[tuple[str, str], str] = {}
    for key, kind in kinds.items():
        declarable(kind)
        pair = tuple(map(str, key)) if isinstance(key, tuple) else None
        if named := [place for place in places if place == pair or place[1] == str(key)]:
            by_column |= dict.fromkeys(named, kind)
        elif str(key) in frames:
            by_view |= {place: kind for place in places if place[0] == str(key)}
        else:
            raise InputError(f"kinds: {unknown('column', key, [name for _, name in places])}")
    return by_view | by_column


def infer_encoding(frames: Frames, kinds: Declared, unused: tuple[str, str] | None) -> Encoding:
    try:
        return infer_without(frames, kinds, unused)
    except TypeError as error:  # a cell that is neither a number nor a label
        raise InputError(str(error)) from None
