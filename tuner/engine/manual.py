"""A study whose trials are run by someone else: by hand, in a lab or as batch jobs."""

import math
import os
import secrets
import threading
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from tuner import optimizers
from tuner.engine.importing import Source, importable
from tuner.engine.ledger import Ledger
from tuner.engine.study import Search, proposer_for
from tuner.errors import InputError, RunError, whole_number
from tuner.optimizers import Optimizer
from tuner.results import Result, directions_of
from tuner.space import Parameter, Params, Space
from tuner.space.points import checked_point
from tuner.store import Identity, address_of, open_store, stored_identity
from tuner.store.memory import refuse_if_told
from tuner.trials import IMPORTED, Outcome, Trial, ended
from tuner.workers.returned import fault_of, outcome_of, plain

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler


class Study:
    """Asks for points, and is told their values whenever they are known.

    With a storage, an asked trial outlives the process that asked. Any process may tell it, once, and no run takes
    it for a dead one. `optimize` can share the same study.

    Args:
        space: A `Float`, `Int` or `Choice` for each parameter's name, and at most one `Budget`. A stored study
            knows its own.
        storage: A SQLite file, a `.journal` or a PostgreSQL URL. Without it nothing is written.
        seed: With the same calls, gives the same points.
        optimizer: As in `optimize`. By default, the name that the stored study was last given, or else `optimize`'s.
        name: The study's name within `storage`.
        direction: "minimize", "maximize" or a list of those. By default the stored study's, or else "minimize".

    Raises:
        InputError: If an argument is invalid, or the stored study has another space or direction.

    Example:
        >>> import tuner
        >>> study = tuner.Study({"n": tuner.Int(0, 4)}, seed=0)
        >>> for trial in [study.ask() for _ in range(5)]:
        ...     _ = study.tell(trial.number, (trial.params["n"] - 2) ** 2)
        >>> study.result.best_params
        {'n': 2}
    """

    def __init__(
        self,
        space: Mapping[str, Parameter] | None = None,
        storage: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        *,
        optimizer: "str | Optimizer | type[Optimizer] | BaseSampler | None" = None,
        name: str = "study",
        direction: str | Sequence[str] | None = None,
    ) -> None:
        Search(seed=seed, name=name)  # checks both
        storage = address_of(storage)
        stored = stored_identity(storage, name)
        space = stored.space if space is None and stored else space
        if space is None:
            found = "has no declared space" if stored else "does not exist yet"
            raise InputError(f"study {name!r} {found}, so give its parameters")
        self._space = Space(space)
        directions = directions_of(
            direction if direction is not None else stored.directions if stored else "minimize"
        )
        chosen = optimizer or (stored and stored.optimizer) or optimizers.DEFAULT
        proposer = proposer_for(optimizers.resolve(chosen), self._space, directions)
        seed = secrets.randbelow(2**31) if seed is None else int(seed)
        remembered = optimizer if isinstance(optimizer, str) else None
        self._identity = Identity(
            name,
            self._space,
            directions,
            stored.fingerprint if stored else {},
            seed,
            remembered,
            may_grow=True,
        )
        self._store, self._lock = open_store(storage, self._identity), threading.Lock()
        weakref.finalize(self, self._store.close)
        self._ledger = Ledger(self._store, proposer, seed)

    def ask(self) -> Trial:
        """A running trial, with its `number` and `params`. Raises RunError if a finite space is used up."""
        with self._lock:
            while True:
                self._ledger.catch_up()
                if trial := self._ledger.adopt() or self._ledger.begin([], math.inf):
                    self._ledger.hand_over(trial)
                    return replace(trial, params=dict(trial.params), intermediate_values={})
                if self._ledger.proposer.is_waiting:
                    raise RunError(
                        "every point has been asked for; tell the open trials, so that some can be promoted"
                    )
                if self._ledger.is_exhausted:
                    raise RunError("every point of the space has been asked for")

    def tell(self, trial: int | Trial, value: Any) -> Trial:
        """Give an asked trial its result, and return the finished trial.

        Args:
            trial: The trial, or its number.
            value: Whatever an objective may return. NaN says that the trial failed.

        Raises:
            InputError: If the trial is unknown, told already or being run by `optimize`, or the value is
                malformed. Nothing is changed.
        """
        outcome = self._outcome(value)
        with self._lock:
            return self._store.tell(self._ledger.result(self._stored(trial).number, outcome))

    def report(self, trial: int | Trial, value: float, step: int) -> None:
        """Store a value that an asked trial has reached on its way, which the dashboard draws at once.

        Raises:
            InputError: If the trial is unknown or not waiting to be told, or has reported that step.

        Example:
            >>> import tuner
            >>> study = tuner.Study({"n": tuner.Int(0, 4)})
            >>> study.report(trial := study.ask(), 0.5, step=1)
            >>> study.tell(trial, 0.4).intermediate_values
            {1: 0.5}
        """
        if not isinstance(plain(value), Real):
            raise InputError(f"a step's value must be a number, not {value!r}")
        with self._lock:
            asked, step = self._stored(trial), whole_number("the step", step, 0)
            refuse_if_told(asked)
            if not self._store.has_no_owner(asked.number):
                raise InputError(f"trial {asked.number} was not asked for: it is a run's, or waits for one")
            if step in asked.intermediate_values:
                raise InputError(f"trial {asked.number} has reported step {step} already")
            asked.intermediate_values[step] = float(plain(value))
            self._store.update(asked)

    def _stored(self, trial: int | Trial) -> Trial:
        number = whole_number("a trial's number", trial.number if isinstance(trial, Trial) else trial, 0)
        self._store.refresh()
        if number >= (count := len(self._store.trials)):
            raise InputError(f"there is no trial {number}; the study has {count} trial(s), numbered from 0")
        return self._store.trials[number]

    def add(self, params: Params, value: Any) -> Trial:
        """Add a known result, at a point that was not asked for. Raises InputError outside the space."""
        known = Trial(-1, checked_point(self._space, params), ranges=self._space, marks={IMPORTED: True})
        with self._lock:
            return self._store.add([ended(known, self._outcome(value))], repeats=True)[0]

    def add_trials(self, source: Source) -> list[Trial]:
        """Copy another study's trials, as `optimize` does with `start_from`. Returns those that were new."""
        trials = importable(source, self._space, self._identity.directions)
        with self._lock:
            return self._store.add(trials)

    @property
    def result(self) -> Result:
        """All trials as they are stored now, and the best of them."""
        with self._lock:
            self._store.refresh()
            return Result(list(self._store.trials), self._identity.direction)

    def _outcome(self, value: Any) -> Outcome:
        outcome = outcome_of(value, len(self._identity.directions))
        if fault_of(outcome):
            raise InputError(outcome.details["reason"].replace("the objective returned", "cannot tell", 1))
        return outcome
