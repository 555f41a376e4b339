"""Numbers as people spell them."""

import re

import numpy as np
from numpy.typing import NDArray

from tuner.files.cells.units import SPACES, undress

LIMIT_SIGN = re.compile(r"[<>≤≥]=?\s*")
_INFINITY = re.compile(r"[+\-−]?(inf|infinity|∞)", re.IGNORECASE)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), f"[{grouping}{SPACES}]"
    lakhs = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}" if grouping == "," else "(?!)"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|{lakhs})"
    return re.compile(rf"[+\-−]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+\-−]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + SPACES),
    ",": str.maketrans("−,", "-.", "." + SPACES),
}
_BARE_LINES = {
    mark: re.compile(rf"(?:-?(?:0|[1-9][0-9]*+)(?:[{mark}][0-9]++)?(?:[eE][+-]?[0-9]++)?\n)*+")
    for mark in ".,"
}


def parse_bare_numbers(texts: list[str], decimal: str) -> NDArray[np.float64] | None:
    """Many at once, if all are spelled as programs write them: no spaces, groups, units or leading zeros."""
    lines = "\n".join([*texts, ""])
    if not _BARE_LINES[decimal].fullmatch(lines) or lines.count("\n") != len(texts):
        return None
    return np.array(lines.replace(decimal, ".").split(), np.float64)


def parse_number(text: str, decimal: str) -> float | None:
    """The value of stripped text, or None if it is not a plain number with this decimal mark."""
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_TO_PYTHON[decimal]))
    return float("inf") if _INFINITY.fullmatch(text) else None


def parse_amount(text: str, decimal: str) -> float | None:
    """The same for a number that may be in dress. 41.3% is 41.3."""
    if (value := parse_number(text, decimal)) is not None:
        return value
    if (dressed := undress(text)) and (value := parse_number(dressed.digits, decimal)) is not None:
        return -value if dressed.negative else value
    return None


def rough_value(text: str) -> float | None:
    """For the steps that come before the decimal mark is settled. A limit counts as its number."""
    value = parse_amount(text := without_limit_sign(text), ".")
    return parse_amount(text, ",") if value is None else value


def without_limit_sign(text: str) -> str:
    text = text.strip()
    return text[sign.end() :] if (sign := LIMIT_SIGN.match(text)) else text


def is_number(text: str) -> bool:
    return rough_value(text) is not None
