"""What a finished study tells: its best trials, and which parameters matter."""

from tuner.results.result import (
    Direction,
    Result,
    best_of,
    directions_of,
    metrics_of,
    pareto_front,
    signs_of,
    study_attributes,
)

__all__ = [
    "Direction",
    "Result",
    "best_of",
    "directions_of",
    "metrics_of",
    "pareto_front",
    "signs_of",
    "study_attributes",
]
