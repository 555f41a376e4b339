"""What a running objective may ask about its own trial."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tuner.errors import InputError, RunError
from tuner.trials import Request, Trial
from tuner.workers import checkpoints

_current: ContextVar["CurrentTrial"] = ContextVar("current trial")
worker_slot: int | None = None  # set in each of our own worker processes, which keeps its slot for life


@dataclass(frozen=True)
class CurrentTrial:
    number: int
    slot: int
    path: str | None
    _trial: Trial = field(repr=False)

    @property
    def folder(self) -> Path:
        if self.path is None:
            raise InputError("trials have no folders, since the study has none; pass out= to optimize")
        Path(self.path).mkdir(parents=True, exist_ok=True)
        return Path(self.path)

    @property
    def checkpoint(self) -> Path:
        _ = self.budget_done  # fills it
        return self.folder / checkpoints.CHECKPOINT

    @cached_property
    def budget_done(self) -> Any:
        """Of the Budget's own type, so that it can start a `range`."""
        return 0 if self.path is None else checkpoints.prepare(self.folder, self._trial)


def current_trial() -> CurrentTrial:
    """The trial that the calling objective is running.

    Returns:
        An object with its `number`; the `slot` of its worker, from 0, which no other trial of this run has
        meanwhile; and its `folder`, `out`/trials/NUMBER, which is made when it is first asked for.
        With a `Budget`, `checkpoint` is a folder to save the state in. A promoted trial finds there a copy of what
        its point saved last, and `budget_done` is the budget that went into that; it is 0 if the folder is empty.

    Raises:
        RunError: If it is called outside an objective, or in a thread that the objective started.

    Example:
        >>> import tuner
        >>> result = tuner.optimize(lambda params: tuner.current_trial().number, {"n": tuner.Int(0, 2)}, "grid")
        >>> [trial.value for trial in result.trials]
        [0.0, 1.0, 2.0]
    """
    if (trial := _current.get(None)) is None:
        raise RunError("no trial is running here; call current_trial() inside the objective")
    return trial


@contextmanager
def running(request: Request) -> Iterator[None]:
    slot = request.slot if worker_slot is None else worker_slot
    token = _current.set(CurrentTrial(request.trial.number, slot, request.folder, request.trial))
    try:
        yield
    finally:
        _current.reset(token)
