"""One call of the objective, turned into an outcome whatever it does."""

import math
import reprlib
import traceback
from typing import Any

from tuner.trials import Objective, Outcome, Prunable, Request

_LONGEST_TEXT = 8000


def evaluate(objective: Objective, request: Request) -> Outcome:
    try:
        params = dict(request.params)
        returned = objective(params, request.rival) if isinstance(objective, Prunable) else objective(params)
    except (Exception, SystemExit) as error:
        return failure_from(error)
    if not isinstance(returned, Outcome):
        value = _as_number(returned)
        if value is None:
            return Outcome.failure(f"the objective returned {reprlib.repr(returned)}, which is not a number")
        returned = Outcome(value)
    if returned.value is not None and not math.isfinite(returned.value):
        return Outcome.failure(
            f"the objective returned {'NaN' if math.isnan(returned.value) else 'infinity'}"
        )
    return returned


def failure_from(error: BaseException) -> Outcome:
    frames = error.__traceback__.tb_next if error.__traceback__ else None  # the catching frame is ours
    reason = "".join(traceback.format_exception_only(error)).strip()
    trace = "".join(traceback.format_exception(type(error), error, frames))
    return Outcome.failure(_printable(reason[:_LONGEST_TEXT]), _printable(trace[-_LONGEST_TEXT:]))


def _printable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def _as_number(returned: Any) -> float | None:
    try:
        plain = returned.item() if hasattr(returned, "item") else returned  # arrays and tensors of one value
        return None if isinstance(plain, str | bytes | bool) else float(plain)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return None
