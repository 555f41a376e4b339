"""The objective's way into another process, where it is unpacked once."""

import pickle
from dataclasses import replace
from typing import Any

import cloudpickle
from joblib import parallel_config

from tuner.errors import InputError, RunError
from tuner.trials import Objective, Outcome, Request
from tuner.trials.storable import storable
from tuner.workers.evaluation import evaluate, failure_from
from tuner.workers.exits import awaiting_swallowed_signals

_installed: dict[str, Any] = {}
_latest: dict[str, Objective] = {}


def pack(objective: Objective) -> bytes:
    try:
        return cloudpickle.dumps(objective)
    except Exception as error:
        raise InputError(
            f"the objective cannot be sent to worker processes ({error}); "
            "open files, locks and connections inside it, or run one job"
        ) from None


def _unpack(packed: bytes) -> Objective:
    try:
        return pickle.loads(packed)
    except (Exception, SystemExit) as error:
        cause = failure_from(error).details["traceback"]
        raise RunError(f"a worker could not load the objective:\n{cause}") from None


def install(packed: bytes) -> None:
    """For our own workers, which serve one objective for life."""
    _installed.update(objective=_unpack(packed), config=parallel_config())


def evaluate_installed(request: Request) -> Outcome:
    _installed["config"].unregister()  # or joblib would confine the objective's own jobs to threads
    return _evaluate_for_export(_installed["objective"], request)


def evaluate_packed(run: str, packed: bytes, request: Request) -> Outcome:
    """For other backends' workers, which come and go, and outlive a run."""
    if (objective := _latest.get(run)) is None:
        _latest.clear()
        objective = _latest[run] = _unpack(packed)
    return _evaluate_for_export(objective, request)


def _evaluate_for_export(objective: Objective, request: Request) -> Outcome:
    with awaiting_swallowed_signals():
        outcome = evaluate(objective, request)
    return replace(outcome, details=storable(outcome.details))
