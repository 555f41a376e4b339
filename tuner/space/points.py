"""The points of a space: counting, listing and checking them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from tuner.errors import InputError, unknown
from tuner.space import Params, Space

Key = tuple[Any, ...]


def key_of(params: Params) -> Key:
    return tuple(sorted(params.items()))


def point_count(space: Space) -> float:
    """At most: a parameter with a condition counts as if it always held."""
    sizes = [parameter.size for parameter in space.values()]
    return math.inf if math.inf in sizes else math.prod(sizes)


def all_points(space: Space) -> Iterator[Params]:
    """Every point of a finite space."""
    for indices in itertools.product(*(range(int(parameter.size)) for parameter in space.values())):
        yield {name: space[name].nth(index) for name, index in zip(space, indices, strict=True)}


def checked_point(space: Space, params: Mapping[str, Any]) -> Params:
    """The point's active parameters, in plain Python values. One with a single value may be left out."""
    if not isinstance(params, Mapping):
        raise InputError(f"a point is a dict of parameters, not {params!r}")
    for name in params.keys() - space.keys():
        raise unknown("parameter", name, space)
    point = {}
    for name, parameter in space.items():
        try:
            point[name] = parameter.check(params.get(name, parameter.nth(0)))
        except InputError as error:
            raise InputError(f"parameter {name!r}: {error}") from None
    point = space.active(point)
    for name in point:
        if name in space.axes and name not in params:
            raise InputError(f"parameter {name!r} is missing")
    return point


def checked_part(space: Space, params: Mapping[str, Any]) -> Params:
    """The same for a point that may leave parameters open."""
    if not isinstance(params, Mapping):
        raise InputError(f"a point is a dict of parameters, not {params!r}")
    rest = {name: parameter.from_unit(0.5) for name, parameter in space.items()}
    whole = checked_point(space, rest | dict(params))
    is_whole = all(name in params or name not in space.axes for name in whole)
    return whole if is_whole else {name: space[name].check(value) for name, value in params.items()}


def valid_part(space: Space, params: Mapping[str, Any]) -> Params:
    """Those of the parameters that lie in their ranges."""
    valid = {}
    for name in params.keys() & space.keys():
        try:
            valid[name] = space[name].check(params[name])
        except InputError:
            continue
    return valid
