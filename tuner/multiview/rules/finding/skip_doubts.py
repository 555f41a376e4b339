"""Tells a skipped question from holes that follow a column for another reason.

A pattern of blanks is the same under each reading. The decider's values, the order of the rows and the other columns
tell them apart, and names break the ties that remain.
"""

import re
from numbers import Real
from string import ascii_lowercase
from typing import Any

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column
from tuner.multiview.columns.keys import Key
from tuner.multiview.columns.labels import loosely
from tuner.multiview.rules.finding.deciders import MOST_CODES, Split

NOT_MEASURED = "these may instead be sites, batches or times at which it was not measured"
NOT_RECORDED = "these may instead be samples that dropped out, or whose value was not recorded"

_MOST_ANSWERS = 8  # that a question offers
_RUNS_SHARE = 0.35  # of the changes from row to row that a random order would have
_FEW_ROWS, _SMALL_SHARE = 30, 0.05  # incomplete records often have a zero or an odd label as well
_YEARS = (1800, 2100)
_STEM = 4  # letters
_DENIAL = re.compile(r"(0|n|false|no|non\w*|not|never|neither|nein|nee|absent|un(employed|married))\b.*")
_UNKNOWN = re.compile(
    r"(|unk\w*|missing|refused|declined|(lost|withdr|drop).*|na|\?|do ?n.?t know|no (answer|data|response)"
    r"|not (known|stated|recorded|reported|done|measured|tested|available))"
)
_SEXES = ({"f", "m"}, {"female", "male"}, {"man", "woman"}, {"men", "women"}, {"boy", "girl"})
_SERIAL_CODE = re.compile(r"[ivx]+|.*[a-z][-_ ]?\d+|\w+[-_ ][a-z]")
_SOURCE_WORD = re.compile(
    r"(site|clinic|hospital|cent(re|er)|lab|laboratory|ward|batch|plate|run|lot|platform|instrument|device|machine"
    r"|sensor|station|study|trial|cohort|source|dataset|survey|version|form|wave|round|phase|period|visit|cycle"
    r"|session|time|date|year|yr|month|week|day|season|country|state|region|city|town|county|district|location"
    r"|place|area|species|school|rater|observer|interviewer|operator|method|mode|id)s?"
)
_RECORD_WORD = re.compile(
    r"drop\w*|withdr\w*|attrit\w*|lost|ltfu|complet\w*|follow\w*|fu|attend\w*|respon\w*|particip\w*|consent\w*"
    r"|miss\w*|na|imput\w*|observed|measured|tested|sampled|selected|available|valid|recorded|returned|qc"
    r"|censor\w*|vis|visits"
)
_TIME_WORD = re.compile(
    "pre|post|base|baseline|bl|fu|v|visit|t|time|w|wk|week|wave|m|mo|month|d|day|y|yr|year"
)
_EMPTY_WORDS = {"the", "any", "has", "num", "per", "and", "var", "col", "item", "type", "total", "score"}


def words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*", name)]


def share_a_stem(first: Column, second: Column) -> bool:
    """As smoker and years_smoked do."""
    one, other = (
        {word[:_STEM] for word in words(column.name) if len(word) > 2 and word not in _EMPTY_WORDS}
        for column in (first, second)
    )
    return bool(one & other)


def doubt_about(split: Split, target: Column, rows: Array) -> str | None:
    """Another reading of the target's blanks, from the decider alone. The split was found in `rows`."""
    decider, skipped = split.decider, list(map(_spelling, split.labels(True)))
    name, labels = words(decider.column.name), set(map(_spelling, decider.levels))
    if all(map(_UNKNOWN.fullmatch, skipped)) or any(map(_RECORD_WORD.fullmatch, name)):
        return NOT_RECORDED
    if isinstance(decider.column, Key) or _are_years(decider.levels):
        return NOT_MEASURED
    is_denial = skipped == ["0"] or any(_DENIAL.fullmatch(each) for each in skipped if each[:1] != "0")
    is_in_words = not isinstance(decider.levels[-1], Real)
    is_of_a_source = any(map(_SOURCE_WORD.fullmatch, name))
    if is_denial and len(skipped) < _MOST_ANSWERS and share_a_stem(decider.column, target):
        return None
    if labels in _SEXES or (is_denial and is_in_words and len(labels) <= _MOST_ANSWERS):
        return None
    is_skipped = split.skipped[rows & (decider.codes >= 0)]
    are_few = is_skipped.sum() < _FEW_ROWS and is_skipped.mean() < _SMALL_SHARE
    if decider.is_measure and is_denial and not (are_few or is_of_a_source):
        return None
    if _lie_in_runs(is_skipped):
        return NOT_MEASURED
    if "age" in name and split.is_threshold:
        return None
    if is_of_a_source or (is_in_words and _are_serial_codes(labels)):
        return NOT_MEASURED
    if are_few:
        return NOT_RECORDED
    if decider.is_measure or (decider.is_ordered and not is_denial and np.any(np.mod(decider.levels, 1))):
        return "it may instead exist at the other values too, and not have been measured"
    return NOT_MEASURED if len(labels) > _MOST_ANSWERS and not is_denial else None


def is_plainly_unmeasured(split: Split, doubt: str | None) -> bool:
    """Whether the blanks are a stretch of a series, or some of many sources. No question is skipped in that way."""
    fewest = min(split.skips.count(True), split.skips.count(False))
    if split.decider.is_measure:
        return doubt == NOT_MEASURED and split.labels(True) != [0]
    return bool(doubt) and len(split.skips) > MOST_CODES and fewest > 1


def are_repeats(first: Column, second: Column) -> bool:
    """Whether they are one measurement at two times, as score_week4 and score_week8 are."""
    one, other = ([w for w in words(each.name) if not _TIME_WORD.fullmatch(w)] for each in (first, second))
    return bool(one) and one == other and first.name != second.name and one != words(first.name)


def _spelling(label: Any) -> str:
    return "no" if label is None else loosely(label).strip()


def _are_serial_codes(labels: set[str]) -> bool:
    """Such as A, B and C, or run1 and run2."""
    return labels == set(ascii_lowercase[: len(labels)]) or all(map(_SERIAL_CODE.fullmatch, labels))


def _are_years(levels: list[Any]) -> bool:
    return all(isinstance(level, Real) and _YEARS[0] <= float(level) <= _YEARS[1] for level in levels)


def _lie_in_runs(chosen: Array) -> bool:
    """Batches and periods come in blocks of rows, and answers do not."""
    by_chance = 2 * len(chosen) * chosen.mean() * (1 - chosen.mean())
    return bool(np.count_nonzero(np.diff(chosen)) < _RUNS_SHARE * by_chance)
