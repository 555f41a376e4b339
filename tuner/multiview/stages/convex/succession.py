"""A fit's study, where the storage may hold one from the first release."""

from dataclasses import replace

from tuner.engine.study import Search, Task, run_study
from tuner.results import Result
from tuner.store.identity import OtherTask

_MARK = {"the method's version": 2}  # the first release's fingerprints have none
_MAY_DIFFER = ("the data of view", "the order of the views")  # since it read some files otherwise


def run_or_succeed(task: Task, search: Search) -> tuple[str, Result]:
    """Resume such a study if its trials' values still hold, and else go on beside it. Returns the study's name too."""
    marked = replace(task, fingerprint=task.fingerprint | _MARK)
    try:
        return search.name, run_study(marked, search)
    except OtherTask as error:
        if _MARK.keys() <= error.fingerprint.keys():
            raise
    try:
        return search.name, run_study(task, search)
    except OtherTask as error:
        requested = {
            key: value for key, value in error.fingerprint.items() if not key.startswith(_MAY_DIFFER)
        }
        if not requested or any(
            _asked(key, task.fingerprint.get(key)) != _asked(key, value) for key, value in requested.items()
        ):
            raise
    name = f"{search.name}-2"
    return name, run_study(marked, replace(search, name=name))


def _asked(key: str, value: object) -> object:
    """Of "3 of 5" folds, the first number is ours to choose, and large data now takes fewer."""
    return str(value).rpartition(" of ")[2] if key == "the number of folds" else value
