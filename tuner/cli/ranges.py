"""Parameter ranges, points and results as text."""

import json
import math
import re
from typing import Any

from tuner.errors import InputError
from tuner.space import Params, Space
from tuner.space.ranges import TYPES, from_table

_CONDITION = re.compile(r"(.*)\s+if\s+([^=\s]+)\s*=(.+)")


def parse_space(texts: dict[str, str]) -> Space:
    parameters = {}
    for name, text in texts.items():
        try:
            parameters[name] = from_table(_json(text) if text[0] in "{[" else _as_table(text))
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


def parse_directions(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def parse_result(words: list[str]) -> Any:
    """JSON, or numbers."""
    if words[0].startswith("{"):
        return _json(" ".join(words))
    try:
        return [float(word) for word in words]
    except ValueError:
        raise InputError(f"cannot tell {' '.join(words)!r}; give numbers, or nan for a failure") from None


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{text!r} is not valid JSON ({error})") from None


def _as_table(text: str) -> dict[str, Any]:
    """LOW:HIGH with :int, :log, :step=S, :budget or :factor=F, or choices between commas; then any "if NAME=a,b"."""
    if match := _CONDITION.fullmatch(text):
        table = _as_table(match[1])
        return table | {
            "when": table.get("when", {}) | {match[2]: [_scalar(each) for each in match[3].split(",")]}
        }
    if text.startswith("choice:") or ":" not in text:
        return {"choices": [_scalar(item) for item in text.removeprefix("choice:").split(",")]}
    table = {}
    bounds = []
    for word in map(str.strip, text.split(":")):
        if word in (*TYPES, "budget"):
            table["type"] = word
        elif word == "log":
            table["log"] = True
        elif word.startswith(("step=", "factor=")):
            key, _, number = word.partition("=")
            table[key] = _scalar(number)
        else:
            bounds.append(_scalar(word))
    if len(bounds) != 2:
        raise InputError(
            f"cannot read {text!r}; write LOW:HIGH, then any of :int, :log and :step=S, or :budget; or a,b,c"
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
