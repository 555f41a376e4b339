"""Trials: what a worker is asked, what it answers, and the same in Optuna's types."""

from tuner.trials.trial import (
    FIXED,
    IMPORTED,
    PROPOSAL,
    SEED,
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
    "FIXED",
    "IMPORTED",
    "PROPOSAL",
    "SEED",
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
