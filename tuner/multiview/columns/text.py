"""Dates, free text and the keys of a REDCap export, which pass through."""

import re
from numbers import Real
from typing import Self

import pandas as pd

from tuner.errors import InputError
from tuner.multiview.columns.column import Column, Profile

_MONTH = r"(?:\d{1,2}|[^\W\d]{3,9}\.?)"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/. ]+{_MONTH}[-/., ]+\d{{1,4}}|[^\W\d]{{3,9}}\.? \d{{1,2}},? \d{{4}})(?:[T ,]+\d{{1,2}}:\d\d.*)?"
    r"|\d{1,2}:\d\d(?::\d\d)?(?: ?[APap][Mm])?"
)
_FEW_LABELS = 5  # so many may be categories even if none repeats, as in a tiny table
_MOST_WORDS_IN_A_LABEL = 9  # room for a survey's answer, but not for a sentence
_SPARSE = 0.5  # of the rows have a remark, at most
_SENTENCE = re.compile(r".*\w \w.*[^\W\d]{3}[.!?]")
_REMARK_NAME = re.compile(
    r"(?:^|[\W_]|(?<=[a-z])(?=[A-Z]))"
    r"(?i:comments?|notes?|remarks?|memo|feedback|free.?text|specify|kommentare?|bemerkung(?:en)?|commentaires?"
    r"|remarques?|comentarios?|observaciones)[\W\d_]*$|_TEXT$"
)

# As raw and as labelled exports name them. A blank in them says which form the row holds.
REDCAP_INSTRUMENT = ("redcap_repeat_instrument", "Repeat Instrument")
_REDCAP_KEYS = (*REDCAP_INSTRUMENT, "redcap_repeat_instance", "Repeat Instance")


class Text(Column):
    kind = "text"

    def caution(self, cells: pd.Series) -> str:
        if self.name in _REDCAP_KEYS:
            return "a key of a REDCap export, passed through untouched"
        return "dates or free text, passed through untouched"

    @classmethod
    def recognise(cls, profile: Profile) -> Self | None:
        if profile.place.name in _REDCAP_KEYS:
            return cls.at(profile.place)
        if profile.holds_numbers:
            return None
        if not profile.declared_labels and _reads_as_text(profile):
            _refuse_text_among_numbers(profile)
            return cls.at(profile.place)
        can_be_stored = all(isinstance(value, str | int | float) for value in profile.distinct)
        return None if can_be_stored else cls.at(profile.place)


def _reads_as_text(profile: Profile) -> bool:
    n_distinct, n_observed = len(profile.distinct), profile.n_observed
    words = [value for value in profile.distinct if isinstance(value, str)]
    hardly_repeats = n_distinct > max(n_observed / 2, _FEW_LABELS)
    odd_remarks = bool(words) and n_observed < profile.n_samples / 3 and n_distinct in (1, n_observed)
    return (
        hardly_repeats
        or odd_remarks
        or _are_stock_remarks(profile, words)
        or sum(bool(_DATE.fullmatch(word)) for word in words) > n_distinct / 2
        or sum(word.count(" ") >= _MOST_WORDS_IN_A_LABEL for word in words) > n_distinct / 2
    )


def _are_stock_remarks(profile: Profile, words: list[str]) -> bool:
    """Remarks that repeat, as labels do. Their form or their variety shows them, or else the name does."""
    if not words or profile.n_observed == profile.n_samples:
        return False
    is_sparse = profile.n_observed < _SPARSE * profile.n_samples
    if _REMARK_NAME.search(profile.place.name):
        return is_sparse or sum(" " in word.strip() for word in words) > len(words) / 2
    are_sentences = sum(bool(_SENTENCE.fullmatch(word.strip())) for word in words) > len(words) / 2
    are_phrases = sum(" " in word.strip() for word in words) > len(words) / 2
    are_varied = len(words) > max(profile.n_observed / 4, _FEW_LABELS)
    return is_sparse and (are_sentences or (are_phrases and are_varied))


def _refuse_text_among_numbers(profile: Profile) -> None:
    strays, label = [value for value in profile.distinct if not isinstance(value, Real)], profile.place.label
    if len(strays) < len(profile.distinct) / 2:
        if not isinstance(strays[0], str):  # scikit-learn's checks ask for this error, in these words
            raise TypeError(
                f"{label}: each argument must be a string or a number, not {type(strays[0]).__name__}"
            )
        raise InputError(f"{label}: text {strays[0]!r} in a numeric column; use NaN for a missing cell")
