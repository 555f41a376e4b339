"""The words of common answer scales, and their order."""

import re
from collections.abc import Sequence
from typing import Any

_MIDDLE = "neutral|undecided|neither|neither {low} n?or {high}|neither {high} n?or {low}"
_POLES = [
    ("disagree", "agree"),
    ("disapprove", "approve"),
    ("oppose", "(support|favou?r)"),
    ("(dis|un)satisfied", "satisfied"),
    ("unlikely", "likely"),
    ("unimportant", "important"),
    ("unhappy", "happy"),
    ("uncomfortable", "comfortable"),
    ("inaccurate", "accurate"),
    ("difficult", "easy"),
    ("worse", "better"),
]
# From the weakest. "Somewhat agree" is less than "agree".
_DEGREES = [
    "slightly {0}|{0} slightly|a little {0}|{0} a little",
    "(somewhat|moderately|fairly|rather|tend to) {0}|{0} (somewhat|moderately)",
    "{0}",
    "(very|much|strongly) {0}|{0} strongly",
    "(extremely|completely|totally) {0}|{0} completely",
]


def _between(low: str, high: str) -> list[str]:
    below, above = ([degree.format(pole) for degree in _DEGREES] for pole in (low, high))
    return [*below[::-1], _MIDDLE.format(low=low, high=high), *above]


# A pattern for each step. Two labels of one column never share a step, since their order would be a guess.
_SCALES = [
    *(_between(low, high) for low, high in _POLES),
    *(
        steps.split(", ")
        for steps in [
            "never|none of the time, almost never|hardly ever|very rarely, rarely|seldom|a little of the time, "
            "occasionally, sometimes|some of the time, fairly often, often|frequently, very often|very frequently, "
            "usually|most of the time, almost always, always|all of the time",
            "never, yearly|annually, quarterly, monthly, weekly, daily",
            "not at all, several days, more than half the days, nearly every day",
            "terrible, very (poor|bad), poor|bad, below average, fair|average|ok|okay|neutral, above average, good, "
            "very good, excellent, outstanding",
            "none|absent|no|normal, minimal, very mild, mild|slight, moderate, moderately severe, marked, severe, "
            "very severe, extreme|critical",
            "none, very low, low, lower middle, medium|moderate|middle|mid|med|average|normal|intermediate, "
            "upper middle, high, very high",
            "very small, small, medium, large, very large|extra large",
            r"not at all( \w+)?, (slightly|a little( bit)?)( \w+)?, somewhat( \w+)?, moderately( \w+)?, "
            r"quite( a bit| a lot| \w+)?, very( \w+)?|a lot, extremely( \w+)?",
        ]
    ),
]
_LONGEST = max(map(len, _SCALES))


def in_likert_order(labels: Sequence[Any]) -> list[str] | None:
    """None unless all are steps of one scale. An answer such as "don't know" has no place on any."""
    if len(labels) > _LONGEST or not all(isinstance(label, str) for label in labels):
        return None
    words = {label: re.sub(r"[\s_.,-]+", " ", label).strip().lower() for label in labels}
    for scale in _SCALES:
        steps = {
            next((step for step, pattern in enumerate(scale) if re.fullmatch(pattern, word)), -1): label
            for label, word in words.items()
        }
        if len(steps) == len(labels) and -1 not in steps and _share_a_subject(scale, list(words.values())):
            return [steps[step] for step in sorted(steps)]
    return None


def _share_a_subject(scale: list[str], words: list[str]) -> bool:
    """On the scale of degrees, "slightly sad" and "very happy" have no order."""
    if scale is not _SCALES[-1]:
        return True
    subjects = {word.split()[-1] for word in words if " " in word}
    return len(subjects - {"all", "little", "bit", "lot", "much"}) <= 1
