"""IDs as text, coded as they are read, and matched between files."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import count, islice

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.files.names import normal
from tuner.files.sheet import Column, Sheet, as_text

_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]*))(?:[.,]0)?")  # a program may have taken it for a float
_INTEGER_LINES = re.compile(r"(?:(?:0|[1-9][0-9]{0,17}+)\n)*+")  # spelled in the one way, and within int64


class IdReader:
    """Gathers one column over the blocks. Integers are coded at the end, which is far quicker than as text."""

    def __init__(self, column: int) -> None:
        self._column = column
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)
        self._parts: list[Column] = [np.empty(0, np.int64)]  # an integer itself, or −1 − the code of a text

    def add(self, block: Sheet) -> None:
        column = block.columns[self._column]
        if (
            column.dtype.kind in "if"
            and ((column >= 0) & (column < 2**53) & (column == np.floor(column))).all()
        ):
            self._parts.append(column.astype(np.int64))
            return
        cells, known = as_text(column).tolist(), len(self._codes)
        lines = "\n".join([*cells, ""])
        if _INTEGER_LINES.fullmatch(lines) and lines.count("\n") == len(cells):
            self._parts.append(np.fromstring(lines, np.int64, sep="\n"))
            return
        self._parts.append(-1 - np.fromiter(map(self._codes.__getitem__, cells), np.int64, len(cells)))
        new = islice(reversed(self._codes), len(self._codes) - known)
        if blanks := [cells.index(text) for text in new if not normal(text)]:
            raise InputError(f"{block.locate(min(blanks), self._column)}: the ID is blank")

    def finish(self) -> pd.Categorical:
        """In a column of nothing but whole numbers, 1.0 is 1."""
        texts = [normal(text) for text in self._codes]
        if all(map(_WHOLE.fullmatch, texts)):
            texts = list(map(_as_whole, texts))
        keys, self._parts = np.concatenate(self._parts), []
        codes, distinct = pd.factorize(keys)
        return _recoded(codes, [texts[-1 - key] if key < 0 else str(key) for key in distinct.tolist()])


def spelled_as(ids: Iterable[str], known: Iterable[object]) -> list[str]:
    """Each ID in the spelling of the known ones, where the two differ only as 1 and 1.0 do."""
    exact = dict.fromkeys(map(str, known))
    ids = list(ids)
    if all(each in exact for each in ids):
        return ids
    spellings = {_as_whole(text): text for text in exact}
    return [each if each in exact else spellings.get(_as_whole(each), each) for each in ids]


def respelled(ids: pd.Categorical, known: Iterable[object]) -> pd.Categorical:
    return _recoded(ids.codes, spelled_as(ids.categories, known))


def _as_whole(text: str) -> str:
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def _recoded(codes: Column, texts: list[str]) -> pd.Categorical:
    places, distinct = pd.factorize(pd.Index(texts, dtype=object))
    return pd.Categorical.from_codes(places.astype(np.int32)[codes], distinct)
