"""One call of the objective, turned into an outcome whatever it does."""

import traceback
from abc import ABC, abstractmethod
from typing import NamedTuple

from tuner.trials import Objective, Outcome, Request, State
from tuner.workers import context
from tuner.workers.returned import outcome_of

_LONGEST_TEXT = 8000


class Arrival(NamedTuple):
    number: int
    outcome: Outcome
    moment: float  # by time.monotonic, in the coordinator


class Hosted(ABC):
    """An objective that needs more of the request than the parameters."""

    @abstractmethod
    def __call__(self, request: Request) -> Outcome: ...


def evaluate(objective: Objective, request: Request) -> Outcome:
    with context.running(request):
        if isinstance(objective, Hosted):
            return objective(request)
        return guarded(objective, dict(request.trial.params), request.n_objectives)


def guarded(function: Objective, argument: object, n_objectives: int) -> Outcome:
    try:
        returned = function(argument)
    except (Exception, SystemExit) as error:
        # By name, so that a worker need not import Optuna.
        is_pruned = any(kind.__name__ == "TrialPruned" for kind in type(error).__mro__)
        return Outcome(None, state=State.PRUNED) if is_pruned else failure_from(error)
    return outcome_of(returned, n_objectives)


def failure_from(error: BaseException) -> Outcome:
    frames = error.__traceback__.tb_next if error.__traceback__ else None  # the catching frame is ours
    reason = "".join(traceback.format_exception_only(error)).strip()
    trace = "".join(traceback.format_exception(type(error), error, frames))
    return Outcome.failure(_printable(reason[:_LONGEST_TEXT]), _printable(trace[-_LONGEST_TEXT:]))


def _printable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
