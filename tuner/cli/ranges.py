"""Parameter ranges and points as text."""

import json
import math
from typing import Any

from tuner.errors import InputError, unknown
from tuner.space import Choice, Float, Int, Parameter, Params, Space

_TYPES: dict[str, type[Float] | type[Int]] = {"float": Float, "int": Int}
_KEYS = ["type", "low", "high", "log", "step", "choices"]


def parse_space(texts: dict[str, str]) -> Space:
    parameters = {}
    for name, text in texts.items():
        try:
            parameters[name] = _from_table(_json(text) if text[0] in "{[" else _as_table(text))
        except InputError as error:
            raise InputError(f"parameter {name!r}: {error}") from None
    if not parameters:
        raise InputError("give at least one parameter, such as --param rate=1e-4:1:log")
    return Space(parameters)


def parse_point(text: str) -> Params:
    """JSON, or name=value pairs between commas."""
    if text.startswith("{"):
        return dict(_json(text))
    pairs = (item.partition("=") for item in text.split(","))
    return {name.strip(): _scalar(value) for name, _, value in pairs}


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{text!r} is not valid JSON ({error})") from None


def _as_table(text: str) -> dict[str, Any]:
    """LOW:HIGH with any of :int, :log and :step=S, or choices between commas."""
    if text.startswith("choice:") or ":" not in text:
        return {"choices": [_scalar(item) for item in text.removeprefix("choice:").split(",")]}
    table: dict[str, Any] = {}
    bounds = []
    for word in map(str.strip, text.split(":")):
        if word in _TYPES:
            table["type"] = word
        elif word == "log":
            table["log"] = True
        elif word.startswith("step="):
            table["step"] = _scalar(word.removeprefix("step="))
        else:
            bounds.append(_scalar(word))
    if len(bounds) != 2:
        raise InputError(
            f"cannot read {text!r}; write LOW:HIGH, then any of :int, :log and :step=S, or a,b,c"
        )
    return table | {"low": bounds[0], "high": bounds[1]}


def _scalar(text: str) -> Any:
    """A number where it spells one; "007" and "nan" stay text."""
    text = text.strip()
    if text in ("true", "false"):
        return text == "true"
    if "_" not in text and not (text[:1] == "0" and text[1:2].isdigit()):
        for kind in (int, float):
            try:
                if math.isfinite(value := kind(text)):
                    return value
            except (ValueError, OverflowError):
                continue
    return text


def _from_table(table: Any) -> Parameter:
    if isinstance(table, list):
        return Choice(table)
    for key in table.keys() - set(_KEYS):
        raise unknown("key", key, _KEYS)
    if "choices" in table:
        if len(table) > 1:
            raise InputError("choices cannot be combined with a range's keys")
        return Choice(table["choices"])
    if not {"low", "high"} <= table.keys() or not isinstance(table.get("log", False), bool):
        raise InputError("a range needs low and high, and its log is true or false")
    if (kind := str(table.pop("type", "float"))) not in _TYPES:
        raise unknown("type", kind, _TYPES)
    return _TYPES[kind](**table)
