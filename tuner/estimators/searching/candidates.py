"""scikit-learn's ways to write a search space, as one of ours."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tuner.errors import InputError
from tuner.space import Choice, Float, Int, Parameter, Params, Space
from tuner.space.ranges import labels_of

_WHICH = "grid"  # chooses among a list of dicts
_TAIL = 1e-6  # of a distribution, left out since it may be unbounded


class Candidates:
    """A study stores numbers and labels. `settings` turns its points into the estimator's parameters."""

    def __init__(self, given: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> None:
        grids = [given] if isinstance(given, Mapping) else given
        if (
            not isinstance(grids, Sequence)
            or not grids
            or not all(isinstance(grid, Mapping) for grid in grids)
        ):
            raise InputError(f"the space must be a dict, or a list of dicts, not {given!r}")
        ranges: dict[str, Parameter] = (
            {} if len(grids) == 1 and grids[0] else {_WHICH: Choice(range(len(grids)))}
        )
        self._readers: dict[str, tuple[str, Callable[[Any], Any] | None]] = {}
        for index, grid in enumerate(grids):
            prefix = f"{index}:" if len(grids) > 1 else ""
            for name, values in grid.items():
                parameter, reader = _range_of(name, values)
                if prefix:
                    when = {prefix + parent: each for parent, each in (parameter.when or {}).items()}
                    parameter = replace(parameter, when={_WHICH: index} | when)
                ranges[prefix + name], self._readers[prefix + name] = parameter, (name, reader)
        self.space = Space(ranges)

    def settings(self, params: Params) -> dict[str, Any]:
        return {
            name: reader(params[key]) if reader else params[key]
            for key, (name, reader) in self._readers.items()
            if key in params
        }


def _range_of(name: str, values: Any) -> tuple[Parameter, Callable[[Any], Any] | None]:
    if isinstance(values, Parameter):
        return values, None
    if hasattr(values, "rvs"):
        return _range_of_distribution(values)
    if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray) or not len(values):
        raise InputError(
            f"parameter {name!r} needs a range, a non-empty list or a distribution, not {values!r}"
        )
    labels = labels_of(values)
    return Choice(labels), dict(zip(labels, values, strict=True)).__getitem__


def _range_of_distribution(distribution: Any) -> tuple[Parameter, Callable[[Any], Any] | None]:
    """Uniform ones become ranges. Any other is searched by its quantiles, or failing that by its seed."""
    family = getattr(getattr(distribution, "dist", None), "name", None)
    if family in ("uniform", "randint", "loguniform", "reciprocal"):
        low, high = distribution.support()
        is_log = family in ("loguniform", "reciprocal")
        if not is_log or (low > 0 and np.isclose(distribution.median(), np.sqrt(low * high))):
            return Int(low, high) if family == "randint" else Float(low, high, log=is_log), None
    if hasattr(distribution, "ppf"):
        return Float(_TAIL, 1 - _TAIL), partial(_quantile, distribution)
    return Int(0, 2**31 - 1), lambda seed: distribution.rvs(random_state=seed)


def _quantile(distribution: Any, level: float) -> float:
    return (int if hasattr(distribution, "pmf") else float)(distribution.ppf(level))
