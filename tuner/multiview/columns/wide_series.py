"""Columns that hold one measurement at several times, such as 1990, 1991, ... or week_1, week_2, ..."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array

_FEWEST_TIMES = 5
_CALENDAR = re.compile(
    r"(?<!\d)(?P<year>1[89]\d\d|20\d\d)"
    r"(?:[-_ ]?Q(?P<quarter>[1-4])|[-_M](?P<month>0[1-9]|1[0-2])(?:[-_](?P<day>[0-3]\d))?)?(?!\d)"
)
_COUNTED = re.compile(
    r"(?i)(?<![a-z])(?:t|time|min|hour|hr|day|week|wk|month|year|yr|visit|wave|age)[-_. ]?(\d+)(?!\d)"
)


@dataclass(frozen=True)
class WideSeries:
    columns: Array  # of the matrix, in the order of time
    times: Array


def find_wide_series(names: Sequence[str], columns: Sequence[int]) -> list[WideSeries]:
    """Among one view's columns of numbers. Names alone find them, since held-out cells decide on their use."""
    found: dict[str, dict[float, int]] = {}
    for name, column in zip(names, columns, strict=True):
        stem, time = _stem_and_time(name)
        found.setdefault(stem, {})[time] = column
    return [
        WideSeries(np.array([by_time[time] for time in sorted(by_time)]), np.array(sorted(by_time)))
        for stem, by_time in found.items()
        # Among names such as gene1 to gene5000, some look like years.
        if len(by_time) >= _FEWEST_TIMES and not _has_other_numbers(stem, len(by_time), names)
    ]


def _stem_and_time(name: str) -> tuple[str, float]:
    """The name with # for its time. A name without a time is its own stem."""
    if match := _CALENDAR.search(name):
        quarter, month, day = (int(match[part] or 1) - 1 for part in ("quarter", "month", "day"))
        return _CALENDAR.sub("#", name), int(match["year"]) + quarter / 4 + month / 12 + day / 365.25
    if match := _COUNTED.search(name):
        return f"{name[: match.start(1)]}#{name[match.end(1) :]}", float(match[1])
    return name, 0.0


def _has_other_numbers(stem: str, n_times: int, names: Sequence[str]) -> bool:
    return sum(re.sub(r"\d+", "#", name) == stem for name in names) > n_times
