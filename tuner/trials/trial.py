"""Trials, and what passes between a coordinator and its workers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from tuner.space import Budget, Parameter, Params

Constraints = tuple[float, ...]  # feasible if all are at most 0; NaN where they could not be computed
Objective = Callable[..., Any]

# Keys of a trial's `marks`, which are stored as Optuna's system attributes.
PROPOSAL = "tuner:proposal"  # the optimizer's whole point, if the trial may use only part of it
SEED = "tuner:seed"  # for parameters that no earlier trial had
IMPORTED = "tuner:imported"  # a known result, which costs none of the budget
REPEAT = "tuner:repeat"  # of an earlier point, in a noisy study
CONFIRMS = (
    "tuner:confirms"  # a repeat of the winner, once it was chosen; it holds the study's number of trials then
)
FULL_BUDGET = "tuner:full_budget"  # under the name of the study's Budget
PROMOTED_FROM = "tuner:promoted_from"  # the "trial" that this one continues, and its "budget"
ENQUEUED = "tuner:enqueued"  # the points that the objective asked its study to try
STUDY_ATTRIBUTES = "tuner:study_attributes"  # those that the objective gave its study
FIXED = "fixed_params"  # Optuna's own, for a point that the user asked for


class State(StrEnum):
    COMPLETE = "complete"
    FAILED = "failed"
    PRUNED = "pruned"  # dropped early; its value is an estimate
    RUNNING = "running"
    WAITING = "waiting"  # interrupted; the next run takes it up


@dataclass(frozen=True)
class Outcome:
    """What one evaluation gave."""

    value: float | Sequence[float] | None
    details: dict[str, Any] = field(default_factory=dict)
    state: State = State.COMPLETE
    constraints: Constraints = ()
    intermediate_values: dict[int, float] = field(default_factory=dict)
    marks: dict[str, Any] = field(default_factory=dict)
    params: Params = field(default_factory=dict)  # those that the objective drew itself
    ranges: dict[str, Parameter] = field(default_factory=dict)
    stop: bool = False  # the objective asks the run to end
    mistake: str | None = None  # one in the objective that further trials would only repeat

    @classmethod
    def failure(cls, reason: str, traceback: str | None = None) -> "Outcome":
        return cls(None, {"reason": reason} | ({"traceback": traceback} if traceback else {}), State.FAILED)


@dataclass(frozen=True)
class Trial:
    """One evaluation of the objective, as found in `Result.trials` and passed to callbacks.

    Attributes:
        number: Its place in the study, from 0, in the order of launch.
        params: The point, by parameter name.
        value: What the objective gave, or last reported if pruned. None if failed or unfinished, and with
            several objectives.
        state: Equal to "complete", "failed", "pruned" (dropped early), "running", or "waiting"
            (interrupted; the next run takes it up).
        details: Extra metrics and user attributes; for a failed trial, the "reason".
        seconds: How long it took, once finished.
        values: A list with the value of each objective, or None.
        constraints: The trial is feasible if all are at most 0.
        intermediate_values: What it reported, by step.
        ranges: The range that each parameter was drawn from.
        marks: What the engine and the pruner note for their own use.

    Example:
        >>> import tuner
        >>> result = tuner.optimize(lambda params: 1 / params["n"], {"n": tuner.Int(0, 1)}, "grid")
        >>> for trial in result.trials:
        ...     print(trial.number, trial.params, trial.state, trial.value)
        0 {'n': 1} complete 1.0
        1 {'n': 0} failed None
    """

    number: int
    params: dict[str, Any]
    value: float | None = None
    state: State = State.RUNNING
    details: dict[str, Any] = field(default_factory=dict, compare=False)
    seconds: float | None = field(default=None, compare=False)
    values: list[float] | None = field(default=None, repr=False)
    constraints: Constraints = field(default=(), compare=False, repr=False)
    intermediate_values: dict[int, float] = field(default_factory=dict, compare=False, repr=False)
    ranges: Mapping[str, Parameter] = field(default_factory=dict, compare=False, repr=False)
    marks: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.value is not None:
            object.__setattr__(self, "values", [self.value])
        elif self.values and len(self.values) == 1:
            object.__setattr__(self, "value", self.values[0])

    @property
    def user_attrs(self) -> dict[str, Any]:
        """`details`, under Optuna's name."""
        return self.details

    @property
    def promoted_from(self) -> int | None:
        """With a `Budget`, the number of the trial that ran this point at a smaller one; None for a new point."""
        return self.marks.get(PROMOTED_FROM, {}).get("trial")

    @property
    def finished(self) -> bool:
        """Whether the trial is complete, failed or pruned, and so will not change."""
        return self.state not in (State.RUNNING, State.WAITING)


def ended(trial: Trial, outcome: Outcome) -> Trial:
    several = isinstance(outcome.value, Sequence)
    given: Any = outcome.value
    trial = with_full_budget(trial, trial.ranges)
    return replace(
        trial,
        params=trial.params | outcome.params,
        value=None if several else given,
        values=list(given) if several else None,
        state=outcome.state,
        details=trial.details | outcome.details,
        constraints=outcome.constraints,
        intermediate_values=trial.intermediate_values | outcome.intermediate_values,
        ranges={**trial.ranges, **outcome.ranges},
        marks=trial.marks | outcome.marks,
    )


def with_full_budget(trial: Trial, space: Mapping[str, Parameter]) -> Trial:
    """Optuna stores a Budget as a plain range, so a mark tells a reader which it is."""
    full = {name: each.high for name, each in space.items() if isinstance(each, Budget)}
    return replace(trial, marks=trial.marks | {FULL_BUDGET: full}) if full else trial


def is_partial(trial: Trial) -> bool:
    """Whether it ran with less than the full budget."""
    return any(trial.params.get(name) != full for name, full in trial.marks.get(FULL_BUDGET, {}).items())


def can_be_best(trial: Trial) -> bool:
    feasible = all(constraint <= 0 for constraint in trial.constraints)
    return trial.state is State.COMPLETE and trial.values is not None and feasible and not is_partial(trial)


def failure_reason(trial: Trial) -> str | None:
    """In a trial of plain Optuna's, "reason" may be any attribute of the user's."""
    reason = trial.details.get("reason")
    return reason if trial.state is State.FAILED and isinstance(reason, str) else None


@dataclass(frozen=True)
class Request:
    """What a worker is sent for one trial."""

    trial: Trial
    n_objectives: int = 1
    run: str = ""  # whom its events are for
    slot: int = 0
    folder: str | None = None
    # For an objective that takes a trial: what the optimizer knew when it chose this one.
    history: Sequence[Trial] = ()
    ranges: Mapping[str, Parameter] = field(default_factory=dict)
