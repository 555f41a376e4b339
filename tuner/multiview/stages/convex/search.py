"""The convex model's study: where it starts, when it ends, and which trial it yields."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from tuner.engine.proposals import InitialDesign
from tuner.engine.study import Task
from tuner.multiview.stages.convex.objective import ConvexObjective
from tuner.multiview.stages.convex.penalties import PenaltySpace
from tuner.multiview.stages.ladder import lowest_point
from tuner.multiview.uncertainty.outliers import looks_contaminated
from tuner.results import Result
from tuner.space import Params
from tuner.trials import State, Trial

_FEW_TRIALS, _MANY_TRIALS = 24, 40
_OPENING_TRIALS, _PATIENCE = 9, 4
_NEIGHBOUR = 1.6  # the factor between the strengths that confirm a pilot's
_CONFIRMING_TRIALS = 3
# An idle model's strength is a multiple of the best, for a low rank and cost, short of losing the strong factors.
_IDLE_MULTIPLE, _STRONGEST_IDLE = 3, 0.4


def search_task(
    objective: ConvexObjective, fingerprint: dict[str, Any], is_auto: bool, is_grid: bool
) -> Task:
    """Late trials gain little where later stages follow, as in `auto`, and cost much on large data."""
    validation, penalties = objective.validation, objective.penalties
    # With outliers, later stages gain from a better convex model even while its own loss hardly falls.
    may_stop = (
        is_auto and not is_grid and not validation.data.is_large and not looks_contaminated(validation.data)
    )
    return Task(
        objective,
        penalties.space,
        initial_designs=[] if is_grid else penalties.initial_designs(),
        fingerprint=fingerprint,
        default_trials=_FEW_TRIALS if is_auto or validation.data.is_large else _MANY_TRIALS,
        pruner=validation.pruner,
        is_enough=partial(_has_stopped_paying, validation.noise) if may_stop else None,
    )


def _has_stopped_paying(noise: float, trials: list[Trial]) -> bool:
    """Whether some run of trials after the opening gained less than chance does. More trials cannot undo that."""
    values = [trial.value if trial.state is State.COMPLETE and trial.value else math.inf for trial in trials]
    return any(
        min(values[:end]) > min(values[: end - _PATIENCE]) * (1 - noise)
        for end in range(_OPENING_TRIALS + _PATIENCE, len(values) + 1)
    )


def simplest_of_the_best(study: Result, objective: ConvexObjective) -> Trial:
    good_enough = study.best_value * (1 + objective.validation.noise / 2)
    close = [t for t in study.trials if t.state is State.COMPLETE and (t.value or 0) <= good_enough]
    return min(close, key=lambda trial: (objective.penalties.complexity(trial.params), trial.value))


@dataclass(frozen=True)
class Lead:
    """What a search on a sample found."""

    penalties: PenaltySpace
    params: Params
    is_idle: bool  # the model adds nothing to the stages after it, and only has to start them

    def followed(self, task: Task, penalties: PenaltySpace) -> Task:
        """Only a few trials confirm it. With a larger budget, the usual search comes after them."""
        first = penalties.carried_from(self.penalties, self.params)
        if self.is_idle:
            multiple = max(min(_IDLE_MULTIPLE, _STRONGEST_IDLE / first["strength"]), 1)
            first = penalties.stronger(penalties.point(first["strength"]), multiple)

        def along_the_strength(trials: list[Trial]) -> list[Params]:
            factors = (1.0, 1 / _NEIGHBOUR)
            found = {
                f: t.value
                for f in factors
                for t in trials
                if t.value and t.params == penalties.stronger(first, f)
            }
            return [penalties.stronger(first, lowest_point(found, _NEIGHBOUR))] if found else []

        initial_designs: list[InitialDesign] = [
            lambda trials: [first, penalties.stronger(first, 1 / _NEIGHBOUR)],
            along_the_strength,
        ]
        n_trials = 1 if self.is_idle else _CONFIRMING_TRIALS
        return replace(
            task,
            initial_designs=[*initial_designs, *task.initial_designs],
            default_trials=n_trials,
            is_enough=None,
        )
