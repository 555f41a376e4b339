"""Keeps text from running as a formula when a spreadsheet opens our CSV files."""

import re

from tuner.files.cells.numbers import is_number

_TRIGGERS = ("=", "+", "-", "@")
_TRIGGER_BUT_NO_PLAIN_NUMBER = re.compile(r"\0\s*(?!-[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?\0)[=+@-]")


def _is_formula(text: str) -> bool:
    bare = text.strip()
    return bare.startswith(_TRIGGERS) and bare.strip("+-/") != "" and len(bare) > 1 and not is_number(bare)


def may_hold_formulas(cells: list[str]) -> bool:
    """A quick look at many cells, which errs only towards yes."""
    joined = "\0".join(["", *cells, ""])
    if not any(trigger in joined for trigger in _TRIGGERS):
        return False
    return joined.count("\0") != len(cells) + 1 or bool(_TRIGGER_BUT_NO_PLAIN_NUMBER.search(joined))


def escape(text: str) -> str:
    return f"'{text}" if _is_formula(text) else text


def unescape(text: str) -> str:
    """So that a completed file reads back as its input did."""
    return text[1:] if text.startswith("'") and _is_formula(text[1:]) else text
