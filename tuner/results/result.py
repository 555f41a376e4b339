"""A study's trials, and the best of them."""

import math
import operator
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from tuner.errors import InputError, RunError, unknown
from tuner.trials import (
    CONFIRMS,
    FULL_BUDGET,
    STUDY_ATTRIBUTES,
    State,
    Trial,
    can_be_best,
    failure_reason,
    is_partial,
)

if TYPE_CHECKING:
    import pandas as pd

Direction = str | Sequence[str]  # one for each objective

_SIGNS = {"minimize": 1, "maximize": -1}


def directions_of(direction: Direction) -> list[str]:
    directions = (
        [direction] if isinstance(direction, str) or not isinstance(direction, Sequence) else list(direction)
    )
    if not directions:
        raise InputError("give at least one direction")
    for each in directions:
        if not isinstance(each, str) or each not in _SIGNS:
            raise unknown("direction", each, _SIGNS)
    return directions


def signs_of(direction: Direction) -> list[int]:
    """What turns each value into a loss."""
    return [_SIGNS[each] for each in directions_of(direction)]


def confirmations(trials: Sequence[Trial]) -> list[Trial]:
    """The complete repeats of the winner with which a noisy study ends; none if all break a constraint."""
    if not trials or (mark := trials[-1].marks.get(CONFIRMS)) is None:
        return []
    repeats = [
        trial for trial in trials if trial.marks.get(CONFIRMS) == mark and trial.state is State.COMPLETE
    ]
    repeats = [trial for trial in repeats if trial.params == repeats[0].params]
    return repeats if any(map(can_be_best, repeats)) else []


def best_of(trials: Iterable[Trial], direction: Direction) -> Trial | None:
    """The first of the best complete, feasible trials. With several objectives there is none.

    If the study ends in repeats of a noisy winner, it is the first of those, with their mean as its value.
    """
    (sign, *others), trials = signs_of(direction), list(trials)
    if repeats := confirmations(trials):
        return replace(
            next(filter(can_be_best, repeats)), value=statistics.fmean(trial.value or 0 for trial in repeats)
        )
    candidates = () if others else filter(can_be_best, trials)
    return min(candidates, key=lambda trial: (sign * (trial.value or 0), trial.number), default=None)


def pareto_front(trials: Iterable[Trial], direction: Direction) -> list[Trial]:
    """The complete, feasible trials that no other beats in one objective without losing in another."""
    signs = signs_of(direction)
    losses = [
        ([sign * value for sign, value in zip(signs, trial.values or (), strict=True)], trial)
        for trial in filter(can_be_best, trials)
    ]
    front: list[tuple[list[float], Trial]] = []
    for loss, trial in sorted(losses, key=lambda pair: pair[0]):  # so a trial comes after all that beat it
        if not any(other != loss and all(map(operator.le, other, loss)) for other, _ in reversed(front)):
            front.append((loss, trial))
    return sorted((trial for _, trial in front), key=lambda trial: trial.number)


def study_attributes(trials: Iterable[Trial]) -> dict[str, Any]:
    return {key: value for trial in trials for key, value in trial.marks.get(STUDY_ATTRIBUTES, {}).items()}


@dataclass(frozen=True)
class Result:
    """A study's trials, those of earlier runs included, as `optimize` returns them.

    Attributes:
        trials: Every `Trial`, in the order of their numbers.
        direction: "minimize" or "maximize", which says what is best; with several objectives, a list of those.

    Example:
        >>> import tuner
        >>> result = tuner.optimize(lambda params: (params["n"] - 2) ** 2, {"n": tuner.Int(0, 4)}, "grid")
        >>> result.best_params, result.best_value, len(result.trials)
        ({'n': 2}, 0.0, 5)
    """

    trials: list[Trial]
    direction: str | list[str]

    def __post_init__(self) -> None:
        # Trials that plain Optuna ran, or that are older than the study's Budget, lack its mark.
        if full := next((each.marks[FULL_BUDGET] for each in self.trials if FULL_BUDGET in each.marks), None):
            marked = [
                each if FULL_BUDGET in each.marks else replace(each, marks=each.marks | {FULL_BUDGET: full})
                for each in self.trials
            ]
            object.__setattr__(self, "trials", marked)

    @property
    def best_trials(self) -> list[Trial]:
        """The Pareto front: the feasible trials that no other beats in one objective without losing in another."""
        return pareto_front(self.trials, self.direction)

    @property
    def best_trial(self) -> Trial:
        """The first of the best complete trials that meet any constraints, at the full `Budget` if there is one.

        Raises RunError if there is none.
        """
        best = best_of(self.trials, self.direction)
        if len(directions_of(self.direction)) > 1:
            raise RunError("a study of several objectives has no single best trial; use best_trials")
        if best is None:
            constrained = any(trial.constraints for trial in self.trials)
            where = " at the full budget" if any(map(is_partial, self.trials)) else ""
            raise RunError(f"the study has no {'feasible' if constrained else 'complete'} trial{where}")
        return best

    @property
    def best_params(self) -> dict[str, Any]:
        """A copy of the best trial's parameters. Raises RunError if there is no best trial."""
        return dict(self.best_trial.params)

    @property
    def best_value(self) -> float:
        """The best trial's value, or with `noisy=True` its repeats' mean. Raises RunError if there is no best trial."""
        return float(self.best_trial.value or 0)

    @property
    def standard_error(self) -> float | None:
        """Of `best_value`, with `noisy=True`; else None.

        Example:
            >>> import random
            >>> import tuner
            >>> result = tuner.optimize(lambda p: random.gauss(p["n"], 0.1), {"n": tuner.Int(0, 3)}, noisy=True)
            >>> result.best_params, result.standard_error < 0.1
            ({'n': 0}, True)
        """
        values = [trial.value or 0 for trial in confirmations(self.trials)]
        return statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None

    @property
    def user_attrs(self) -> dict[str, Any]:
        """What objectives gave to `trial.study.set_user_attr`."""
        return study_attributes(self.trials)

    def importances(self, objective: int = 0) -> dict[str, float]:
        """Each parameter's share in the variance of an objective over the whole space, the largest first.

        They sum to one, and come from a Gaussian process that is fitted to the complete trials. With fewer than ten
        of those, or no two values, the dict is empty. With a `Budget`, only trials at the full one count.

        Example:
            >>> import tuner
            >>> space = {"small": tuner.Float(0, 1), "big": tuner.Float(0, 1)}
            >>> list(tuner.optimize(lambda p: 9 * p["big"] + p["small"], space, n_trials=20, seed=0).importances())
            ['big', 'small']
        """
        from tuner.results.importances import importances

        if objective not in range(len(directions_of(self.direction))):
            raise InputError(f"the study has no objective {objective!r}; they are numbered from 0")
        return importances(self.trials, objective)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row per trial: number, value, state, seconds, the reason for a failure, and each parameter.

        Several objectives add values_0, values_1 and so on, and constraints likewise. Extra metrics that are
        numbers or text come last, under their names. A name that is taken gets "params_" or "details_" in front.
        """
        import pandas as pd

        own = [_own_columns(trial) for trial in self.trials]
        taken = {name for columns in own for name in columns}
        parameters = {name for trial in self.trials for name in trial.params}
        rows = [
            columns
            | {f"params_{name}" if name in taken else name: value for name, value in trial.params.items()}
            for columns, trial in zip(own, self.trials, strict=True)
        ]
        extras = [
            {
                f"details_{name}" if name in taken or name in parameters else name: value
                for name, value in metrics_of(trial).items()
            }
            for trial in self.trials
        ]
        return pd.DataFrame(rows, columns=None if rows else list(_own_columns(Trial(0, {})))).join(
            pd.DataFrame(extras)
        )

    def __repr__(self) -> str:
        best = best_of(self.trials, self.direction)
        found = f", best_value={best.value!r}, best_params={best.params!r}" if best else ""
        if len(directions_of(self.direction)) > 1:
            found = f", {len(self.best_trials)} on the Pareto front"
        return f"Result({len(self.trials)} trials{found})"


def metrics_of(trial: Trial) -> dict[str, Any]:
    """The details that fit in a table's cell, without our own account of a failure."""
    ours = ("reason", "traceback") if failure_reason(trial) else ()
    return {
        name: value
        for name, value in trial.details.items()
        if name not in ours and isinstance(value, Real | str)
    }


def _own_columns(trial: Trial) -> dict[str, Any]:
    columns = {
        "number": trial.number,
        "value": trial.value,
        "state": trial.state.value,
        "seconds": trial.seconds,
    }
    lists = {"values": trial.values if trial.value is None else None, "constraints": trial.constraints}
    numbered = {
        f"{name}_{index}": each for name, numbers in lists.items() for index, each in enumerate(numbers or ())
    }
    return columns | {"reason": failure_reason(trial)} | numbered
