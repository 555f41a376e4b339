"""The folder in which a trial leaves its state for its promotion.

A promotion works on a copy, made anew at each attempt. So one that was interrupted starts again from the same state.
"""

import json
import shutil
from pathlib import Path

from tuner.space import Params
from tuner.trials import FULL_BUDGET, PROMOTED_FROM, Trial

CHECKPOINT = "checkpoint"

_LABEL = "checkpoint.json"  # beside it: the parameters that it was made with


def prepare(folder: Path, trial: Trial) -> float:
    """Fill the checkpoint in the trial's `folder`, and return the budget that went into it."""
    checkpoint = folder / CHECKPOINT
    if checkpoint.exists():
        shutil.rmtree(checkpoint)
    checkpoint.mkdir(parents=True)
    (folder / _LABEL).write_text(_label(trial.params))
    if (origin := trial.marks.get(PROMOTED_FROM)) is None:
        return 0
    parent = folder.with_name(str(origin["trial"]))
    if not _holds(parent, trial.params | dict.fromkeys(trial.marks[FULL_BUDGET], origin["budget"])):
        return 0
    shutil.copytree(parent / CHECKPOINT, checkpoint, symlinks=True, dirs_exist_ok=True)
    return origin["budget"]


def _holds(folder: Path, params: Params) -> bool:
    """It may have saved nothing, run on another machine's disk, or be left from another study."""
    try:
        return (folder / _LABEL).read_text() == _label(params) and any((folder / CHECKPOINT).iterdir())
    except FileNotFoundError:
        return False


def _label(params: Params) -> str:
    return json.dumps(params, sort_keys=True)
