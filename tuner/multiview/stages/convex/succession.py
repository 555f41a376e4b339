"""A fit's study, where the storage may hold an earlier release's, whose trials were scored on other cells."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from tuner.engine.study import Search, Task, run_study
from tuner.results import Result
from tuner.store.identity import OtherTask

_MARK = {"the method's version": 2}  # the first release's fingerprints have none
# In the fingerprint wherever the second release held out other cells, or gave them other values.
REVISED = "the revised hold-out"
RELATED_ROWS = "the layout of groups and times"  # the command line may now find them in the same files

_OUR_CHOICES = (REVISED, "the columns' scales", "weights for the holes", "the samples tuned on", *_MARK)
_READ_OTHERWISE = ("the data of view", "the order of the views")  # by the first release, from some files


def run_or_succeed(task: Task, search: Search) -> tuple[str, Result]:
    """Resume such a study if its trials' values still hold, and else go on beside it. Returns the study's name too."""
    try:
        return search.name, run_study(replace(task, fingerprint=task.fingerprint | _MARK), search)
    except OtherTask as error:
        stored, is_marked = error.fingerprint, _MARK.keys() <= error.fingerprint.keys()
        with suppress(OtherTask):
            return search.name, run_study(task, search)
        is_earlier = not is_marked or (REVISED in task.fingerprint and REVISED not in stored)
        has_new_keys = RELATED_ROWS in task.fingerprint and RELATED_ROWS not in stored
        may_differ = _OUR_CHOICES if is_marked and not has_new_keys else _OUR_CHOICES + _READ_OTHERWISE
        if not (is_earlier or has_new_keys) or not _is_same_request(stored, task.fingerprint, may_differ):
            raise
    return run_or_succeed(task, replace(search, name=f"{search.name}-2"))


def _is_same_request(stored: dict[str, Any], requested: dict[str, Any], may_differ: tuple[str, ...]) -> bool:
    keys = [key for key in stored if not key.startswith(may_differ)]
    return bool(keys) and all(_asked(key, stored[key]) == _asked(key, requested.get(key)) for key in keys)


def _asked(key: str, value: object) -> object:
    """Of "3 of 5" folds, the first number is ours to choose, and large data now takes fewer."""
    return str(value).rpartition(" of ")[2] if key == "the number of folds" else value
