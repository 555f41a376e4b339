"""Optuna's callbacks, which take a study and a trial, as ours."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from tuner.engine.loop import Callback
from tuner.space import Params
from tuner.trials import Request, Trial
from tuner.workers.signatures import takes_a_trial_too


def as_ours(
    callback: Callable[..., Any],
    name: str,
    directions: list[str],
    trials: Sequence[Trial],
    enqueue: Callable[[Params], None],
) -> Callback:
    """`trials` is the study's own list, which grows."""
    if not takes_a_trial_too(callback):
        return callback
    from tuner.trials.as_optuna import StoppableStudy, to_frozen
    from tuner.workers.hosting import PrivateStorage

    attributes: dict[str, Any] = {}

    def call(trial: Trial) -> bool:
        storage = PrivateStorage(Request(trial, history=trials))
        storage.attributes = attributes
        study = StoppableStudy.new(name, directions, storage)
        callback(study, to_frozen(trial))
        if attributes:
            message = "a study's attribute that a callback sets is not stored; set it in the objective"
            warnings.warn(message, stacklevel=2)
        for point in storage.enqueued:
            enqueue(point)
        return study.stopped

    return call
