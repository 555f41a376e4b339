"""The convex model's study: where it starts, when it ends, and which trial it yields."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from tuner.engine.proposals import InitialDesign
from tuner.engine.study import Search, Task
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.convex.objective import REFIT_ACCURACY, TRIAL_ACCURACY, Accuracy, ConvexObjective
from tuner.multiview.stages.convex.penalties import PenaltySpace
from tuner.multiview.stages.convex.succession import run_or_succeed
from tuner.multiview.stages.ladder import lowest_point
from tuner.multiview.uncertainty.outliers import looks_contaminated
from tuner.results import Result
from tuner.space import Params
from tuner.trials import State, Trial

_STARTUP_TRIALS, _PATIENCE = 9, 4
_NEIGHBOUR = 1.6  # the factor between the strengths that confirm a pilot's
_CONFIRMING_TRIALS = 3
# An idle model's strength is a multiple of the best, for a low rank and cost, short of losing the strong factors.
_IDLE_MULTIPLE, _STRONGEST_IDLE = 3, 0.4
_EDGE = 0.03  # of a range


@dataclass(frozen=True)
class PilotResult:
    """What a search on a sample found."""

    study: str
    shape: tuple[int, ...]  # of the sample
    penalties: PenaltySpace
    params: Params
    is_idle: bool  # the model adds nothing to the stages after it, and only has to start them

    def confirming(self, task: Task, penalties: PenaltySpace) -> Task:
        """Only a few trials confirm it. With a larger budget, the usual search comes after them."""
        first = penalties.carried_from(self.penalties, self.params)
        if self.is_idle:
            multiple = max(min(_IDLE_MULTIPLE, _STRONGEST_IDLE / first["strength"]), 1)
            first = penalties.stronger(penalties.point(first["strength"]), multiple)
        pair = {1.0: first, 1 / _NEIGHBOUR: penalties.stronger(first, 1 / _NEIGHBOUR)}

        def along_the_strength(trials: list[Trial]) -> list[Params]:
            found = {f: t.value for f, point in pair.items() for t in trials if t.value and t.params == point}
            return [penalties.stronger(first, lowest_point(found, _NEIGHBOUR))] if found else []

        designs = [lambda trials: list(pair.values()), along_the_strength, *task.initial_designs]
        return replace(
            task, initial_designs=designs, default_trials=1 if self.is_idle else _CONFIRMING_TRIALS
        )

    def facts(self) -> dict[str, Any]:
        samples, columns = self.shape
        return {"study": self.study, "samples": samples, "columns": columns, "convex_adds": not self.is_idle}


@dataclass(frozen=True)
class ConvexSearch:
    search: Search
    penalty_space: Callable[[Data], Any]  # makes a PenaltySpace or a PaperSpace
    default_trials: int
    initial_design: Callable[[Any], list[InitialDesign]] | None = None  # takes that space
    intercept: bool = True
    stops_early: bool = False  # once trials no longer pay
    prefers_simple: bool = False  # takes the simplest trial within noise of the best
    trial_accuracy: Accuracy = TRIAL_ACCURACY
    refit_accuracy: Accuracy = REFIT_ACCURACY
    refits_twice: bool = False  # then the second refit starts from the first
    pilot: PilotResult | None = None

    @property
    def is_idle(self) -> bool:
        return self.pilot is not None and self.pilot.is_idle

    def run(self, objective: ConvexObjective, fingerprint: dict[str, Any]) -> tuple[Params, dict[str, Any]]:
        """The chosen point, and the summary's facts about the search."""
        name, study = run_or_succeed(self.task(objective, fingerprint), self.search)
        best = _simplest_of_the_best(study, objective) if self.prefers_simple else study.best_trial
        space = objective.penalties.space
        warnings = [
            f"the best {key}, {value:.3g}, is at the edge of its range"
            for key, value in best.params.items()
            # The ends of the other ranges are models in their own right.
            if key.startswith("strength") and not _EDGE < space[key].to_unit(value) < 1 - _EDGE
        ]
        if name != self.search.name:
            warnings.append(
                f"study {self.search.name!r} is an earlier release's and is kept; the search went on in {name!r}"
            )
        facts = {"study": name, "trials": len(study.trials), "folds": len(objective.folds)}
        if self.pilot:
            facts |= {"tuned_on": len(objective.folds.data.values), "pilot": self.pilot.facts()}
        facts |= {"best_trial": best.number, "best_params": best.params, "best_value": best.value}
        return best.params, facts | {"warnings": warnings}

    def task(self, objective: ConvexObjective, fingerprint: dict[str, Any]) -> Task:
        penalties: Any = objective.penalties
        # With outliers, later stages gain from a better convex model even while its own loss hardly falls.
        may_stop = self.stops_early and not looks_contaminated(objective.folds.data)
        task = Task(
            objective,
            penalties.space,
            initial_designs=self.initial_design(penalties) if self.initial_design else [],
            fingerprint=fingerprint,
            default_trials=self.default_trials,
            pruner=objective.pruner,
            is_enough=partial(_has_stopped_paying, objective.scorer.noise) if may_stop else None,
        )
        return self.pilot.confirming(task, penalties) if self.pilot else task


def _has_stopped_paying(noise: float, trials: list[Trial]) -> bool:
    """Whether some run of trials after the initial design gained less than chance does."""
    values = [trial.value if trial.state is State.COMPLETE and trial.value else math.inf for trial in trials]
    return any(
        min(values[:end]) > min(values[: end - _PATIENCE]) * (1 - noise)
        for end in range(_STARTUP_TRIALS + _PATIENCE, len(values) + 1)
    )


def _simplest_of_the_best(study: Result, objective: ConvexObjective) -> Trial:
    """Breiman's one-standard-error rule, at half a standard error."""
    good_enough = study.best_value * (1 + objective.scorer.noise / 2)
    close = [t for t in study.trials if t.state is State.COMPLETE and (t.value or 0) <= good_enough]
    return min(close, key=lambda trial: (objective.penalties.complexity(trial.params), trial.value))
