"""Ranges as JSON, in the keys that a study file uses, and the range that holds two others."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from tuner.errors import InputError, unknown
from tuner.space import Budget, Choice, ChoiceValue, Float, Int, Parameter, as_choice, can_be_stored

TYPES: dict[str, type[Float] | type[Int]] = {"float": Float, "int": Int}

_KEYS = ["type", "low", "high", "log", "step", "choices", "when"]


def describe(space: Mapping[str, Parameter]) -> dict[str, dict[str, Any]]:
    def table(each: Parameter) -> dict[str, Any]:
        when = {
            name: sorted(v, key=repr) if isinstance(v, set) else as_choice(v)
            for name, v in (each.when or {}).items()
        }
        if isinstance(each, Choice):
            own: dict[str, Any] = {"choices": list(each.values)}
        elif isinstance(each, Budget):
            own = {"type": "budget", "low": each.low, "high": each.high, "factor": each.factor}
        else:
            own = {"type": type(each).__name__.lower()} | {key: getattr(each, key) for key in _KEYS[1:5]}
        return own | ({"when": when} if when else {})

    return {name: table(parameter) for name, parameter in space.items()}


def from_table(table: Any) -> Parameter:
    if isinstance(table, list):
        return Choice(table)
    if table.get("type") == "budget":
        if not {"low", "high"} <= table.keys() <= {"type", "low", "high", "factor"}:
            raise InputError("a budget needs low and high, and takes nothing else but a factor")
        return Budget(**{key: value for key, value in table.items() if key != "type"})
    for key in table.keys() - set(_KEYS):
        raise unknown("key", key, _KEYS)
    if "choices" in table:
        if table.keys() - {"choices", "when"}:
            raise InputError("choices cannot be combined with a range's keys")
        return Choice(table["choices"], when=table.get("when"))
    if not {"low", "high"} <= table.keys() or not isinstance(table.get("log", False), bool):
        raise InputError("a range needs low and high, and its log is true or false")
    if (kind := str(table.get("type", "float"))) not in TYPES:
        raise unknown("type", kind, [*TYPES, "budget"])
    return TYPES[kind](**{key: value for key, value in table.items() if key != "type"})


def hull(name: str, known: Parameter, new: Parameter) -> Parameter:
    """Raises InputError if they are of different types or scales."""
    if known == new:
        return known
    if isinstance(known, Choice) and isinstance(new, Choice):
        return Choice(dict.fromkeys([*known.values, *new.values]))
    if (
        isinstance(known, Choice | Budget)
        or isinstance(new, Choice | Budget)
        or (type(known), known.log) != (type(new), new.log)
    ):
        raise InputError(
            f"parameter {name!r} changed its type or scale, from {known} to {new}; "
            "give it another name, or start another study"
        )
    low, high = min(known.low, new.low), max(known.high, new.high)
    on_one_grid = (
        known.step and known.step == new.step and round((known.low - new.low) / known.step, 9) % 1 == 0
    )
    step: dict[str, Any] = {"step": known.step} if on_one_grid else {}
    return type(known)(low, high, known.log, **step)


def contains(wide: Parameter, narrow: Parameter) -> bool:
    """Whether every value of `narrow` is one of `wide`, under the same condition."""
    if isinstance(wide, Budget):  # another would change the rungs, and what counts as the full budget
        return wide == narrow
    if type(wide) is not type(narrow) or describe({"": wide})[""].get("when") != describe({"": narrow})[
        ""
    ].get("when"):
        return False
    if narrow.size == math.inf and wide.size < math.inf:
        return False
    # A grid is inside another if its ends and its first step are.
    count = int(narrow.size) if isinstance(narrow, Choice) else int(min(narrow.size, 2))
    inner = [narrow.nth(index) for index in range(count)] if narrow.size < math.inf else []
    try:
        for value in [narrow.from_unit(0), narrow.from_unit(1), *inner]:
            wide.check(value)
    except InputError:
        return False
    return True


def labels_of(options: Iterable[Any]) -> list[ChoiceValue]:
    """Each option itself if a study can store it, and else a text that is the same in every process."""
    labels: list[ChoiceValue] = []
    for index, option in enumerate(options):
        label = as_choice(option)
        if not can_be_stored(label):
            label = getattr(option, "__name__", None) or stable_repr(option)
        labels.append(f"{label!r} #{index}" if label in labels else label)
    return labels


def stable_repr(value: object) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
