"""Trials: what a worker is asked, what it answers, and the same in Optuna's types."""

from tuner.trials.trial import (
    ENQUEUED,
    FIXED,
    IMPORTED,
    PROPOSAL,
    SEED,
    STUDY_ATTRIBUTES,
    Constraints,
    Objective,
    Outcome,
    Request,
    State,
    Trial,
    can_be_best,
    ended,
    failure_reason,
)

__all__ = [
    "ENQUEUED",
    "FIXED",
    "IMPORTED",
    "PROPOSAL",
    "SEED",
    "STUDY_ATTRIBUTES",
    "Constraints",
    "Objective",
    "Outcome",
    "Request",
    "State",
    "Trial",
    "can_be_best",
    "ended",
    "failure_reason",
]
