"""Checks of users' arguments, whose messages are worded alike."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec
from numbers import Integral, Real

from tuner.errors.exceptions import InputError


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    choices = {choice.lower(): choice for choice in known}
    close = get_close_matches(str(name).lower(), choices, n=1)
    hint = f" (did you mean {choices[close[0]]!r}?)" if close else ""
    return InputError(f"unknown {kind} {name!r}{hint}; choose from {listing(choices.values(), limit=24)}")


def listing(names: Iterable[object], limit: int = 5) -> str:
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def seconds(name: str, value: object) -> float | None:
    """None and infinity both mean no limit."""
    if value is None or value == math.inf:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"{name} must be a positive number of seconds, not {value!r}")
    return float(value)


def require(module: str, purpose: str, extra: str) -> None:
    if find_spec(module) is None:
        raise InputError(
            f'{purpose} needs the {module} package; in the checkout, run pip install ".[{extra}]"'
        )
