"""A fit's study, where the storage may hold one whose trials were scored on other cells: an earlier release's, say."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from tuner.engine.study import Search, Task, run_study
from tuner.results import Result
from tuner.store.identity import OtherTask

_VERSION = "the method's version"
_MARKS: list[dict[str, int]] = [
    {_VERSION: 3},
    {_VERSION: 2},
    {},
]  # of each release's fingerprints, the present first
# In the fingerprint wherever the second release held out other cells, or gave them other values.
REVISED = "the revised hold-out"

SKIPPED = "the number of cells that do not apply"

_OUR_CHOICES = (SKIPPED, REVISED, "the columns' scales", "weights for the holes", "the samples tuned on")
_READ_OTHERWISE = (
    _VERSION,
    "the data of view",
    "the order of the views",
)  # by an earlier release, from the same files


def run_or_succeed(task: Task, search: Search) -> tuple[str, Result]:
    """Resume such a study if its trials' values still hold, and else go on beside it. Returns the study's name too."""
    present, *earlier = (replace(task, fingerprint=task.fingerprint | mark) for mark in _MARKS)
    try:
        return search.name, run_study(present, search)
    except OtherTask as error:
        for each in earlier:
            with suppress(OtherTask):
                return search.name, run_study(each, search)
        stored = error.fingerprint
        is_earlier = stored.get(_VERSION) != _MARKS[0][_VERSION]
        has_other_rules = stored.get(SKIPPED) != task.fingerprint.get(SKIPPED)  # as the notices advise
        may_differ = _OUR_CHOICES + (_READ_OTHERWISE if is_earlier else ())
        if not (is_earlier or has_other_rules) or not _is_same_request(
            stored, present.fingerprint, may_differ
        ):
            raise
    return run_or_succeed(task, replace(search, name=f"{search.name}-2"))


def _is_same_request(stored: dict[str, Any], requested: dict[str, Any], may_differ: tuple[str, ...]) -> bool:
    keys = [key for key in stored if not key.startswith(may_differ)]
    return bool(keys) and all(_asked(key, stored[key]) == _asked(key, requested.get(key)) for key in keys)


def _asked(key: str, value: object) -> object:
    """Of "3 of 5" folds, the first number is ours to choose, and large data now takes fewer."""
    return str(value).rpartition(" of ")[2] if key == "the number of folds" else value
