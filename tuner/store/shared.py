"""A study in Optuna's tables or journal, shared with other runs, plain Optuna and the dashboard."""

import itertools
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from tuner.errors import InputError, RunError
from tuner.store.anchor import StudyGoneError, anchor_study, save_into_renamed
from tuner.store.base import BaseStorage
from tuner.store.enqueued import ready_to_run
from tuner.store.identity import Identity, users_attributes
from tuner.store.memory import InMemoryStorage, refuse_if_told
from tuner.store.opening import open_records
from tuner.trials import FIXED, SEED, STUDY_ATTRIBUTES, Constraints, State, Trial

T = TypeVar("T")


class SharedStorage(BaseStorage):
    def __init__(self, storage: str | os.PathLike[str], identity: Identity) -> None:
        self._cache = InMemoryStorage()  # the study as last read, and the clocks of our running trials
        self.trials = self._cache.trials
        self._identity = identity
        self._ids: list[int] = []  # each trial's ID in the records
        self._foreign: set[int] = set()  # others' trials that were unfinished when last read
        self._results: list[Trial] = []  # of this run, in case a renamed copy lacks them
        self._owner: int | None = None
        self._records = records = open_records(storage, create=True)
        try:
            self._study = records.atomically(lambda: anchor_study(records, identity), True)
            self.refresh()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> None:
        self._owner = self._records.claim_owner()

    def __exit__(self, *exception: object) -> None:
        try:
            self._in_study(lambda: self._records.give_up(self._study.id, self._owner), write=True)
        except StudyGoneError:
            error = self._records.atomically(
                lambda: save_into_renamed(self._records, self._study, self._results, self._owner),
                write=True,
            )
            if exception[1] is None or isinstance(exception[1], RunError):
                raise error from None
        except (InputError, RunError):
            pass  # the next run finds the owner dead, and takes the trials all the same

    def close(self) -> None:
        self._records.close()

    def _in_study(self, work: Callable[[], T], write: bool = False) -> T:
        """One transaction on our own study. `work` runs again after a lost connection, even if it committed."""
        return self._records.atomically(lambda: self._checked(work, write), write)

    def _glance(self, work: Callable[[], T]) -> T:
        return self._records.glance(lambda: self._checked(work, False))

    def _checked(self, work: Callable[[], T], lock: bool) -> T:
        self._study.check(self._records, lock)
        return work()

    def refresh(self) -> None:
        def read() -> None:
            for number in sorted(self._foreign):
                self._read(self._ids[number], self._ids[number])
            self._read_new()

        self._in_study(read)

    def _read_new(self) -> None:
        self._read(self._ids[-1] + 1 if self._ids else 0)

    def _read(self, *id_range: int) -> None:
        for trial_id, trial in self._records.trials(self._study.id, *id_range).items():
            if trial.number == len(self.trials):
                self.trials.append(trial)
                self._ids.append(trial_id)
            if trial.number >= len(self.trials) or self._ids[trial.number] != trial_id:
                raise self._changed(trial.number)
            in_order = {
                name: trial.params[name] for name in self._identity.space or () if name in trial.params
            }
            self.trials[trial.number] = replace(trial, params=in_order | trial.params)
            (self._foreign.discard if trial.finished else self._foreign.add)(trial.number)

    def _changed(self, number: int) -> RunError:
        return RunError(f"{self._records.label}: another program has changed the study at trial {number}")

    def _state_and_owner(self, number: int, lock: bool = False) -> tuple[State, int | None]:
        found = self._records.state_and_owner(self._study.id, self._ids[number], number, lock)
        if found is None:
            raise self._changed(number)
        return found

    def has_no_owner(self, number: int) -> bool:
        return self._glance(lambda: self._state_and_owner(number)) == (State.RUNNING, None)

    def _is_abandoned(self, number: int, lock: bool = False) -> bool:
        state, owner = self._state_and_owner(number, lock)
        if state is State.RUNNING and owner is not None:
            # Our own, if the connection dropped before the commit was confirmed.
            return owner == self._owner or not self._records.owner_is_alive(owner)
        return state is State.WAITING

    def adopt(self, number: int) -> Trial | None:
        def take_over() -> Trial | None:
            if not self._is_abandoned(number, lock=True):
                return None
            trial_id = self._ids[number]
            self._read(trial_id, trial_id)
            try:
                trial = ready_to_run(self._identity, self.trials[number])
            except InputError as error:
                reason = {"reason": f"the enqueued point is outside the space: {error}"}
                self._records.finish(trial_id, Trial(number, {}, None, State.FAILED, reason))
                return None
            self._records.take_over(trial_id, trial, self._owner)
            return trial

        if not self._glance(lambda: self._is_abandoned(number)):
            return None
        if (trial := self._in_study(take_over, write=True)) is None:
            return None
        if self._owner is not None:
            self._foreign.discard(number)
        return self._cache.start(trial)

    def begin(self, draft: Trial, budget: float) -> Trial | None:
        known = len(self.trials)

        def add() -> int | None:
            self._read_new()
            is_taken = any(_is_same_draft(draft, trial) for trial in self.trials[known:])
            if is_taken or len(self.trials) >= budget:
                return None
            return self._records.add_trial(self._study.id, len(self.trials), draft, self._owner)

        if (trial_id := self._in_study(add, write=True)) is None:
            return None
        if self._owner is None:
            self._foreign.add(len(self._ids))
        self._ids.append(trial_id)
        return self._cache.begin(draft, budget)

    def tell(self, result: Trial) -> Trial:
        number, trial_id, attempts = result.number, self._ids[result.number], itertools.count()

        def write() -> None:
            is_a_retry, (state, owner) = next(attempts), self._state_and_owner(number, lock=True)
            self._read(trial_id, trial_id)
            if is_a_retry and self.trials[number] == result:
                return
            refuse_if_told(self.trials[number])
            if owner is not None or state is State.WAITING:
                raise InputError(f"trial {number} was not asked for: it is a run's, or waits for one")
            self._records.finish(trial_id, result)

        self._in_study(write, write=True)
        self.refresh()
        return self.trials[number]

    def add(self, finished: Sequence[Trial], repeats: bool = False) -> list[Trial]:
        attempts = itertools.count()

        def write() -> list[Trial]:
            self._read_new()
            new = self._cache.numbered(finished, repeats and not next(attempts))
            self._records.add_finished(self._study.id, new)
            return new

        new = self._in_study(write, write=True) if finished else []
        self.refresh()
        return new

    def update(self, running: Trial) -> None:
        def write() -> None:
            if self._state_and_owner(running.number, lock=True) == (State.RUNNING, self._owner):
                self._records.update(self._ids[running.number], running)

        self._in_study(write, write=True)

    def finish(self, result: Trial) -> Trial:
        result, number = self._cache.finish(result), result.number
        trial_id = self._ids[number]
        self._results.append(result)

        def write() -> None:
            if self._state_and_owner(number, lock=True) != (State.RUNNING, self._owner):
                # Told in the dashboard, or taken over while we seemed dead. The first result stands.
                self._read(trial_id, trial_id)
                self._foreign.discard(number)
                if any(
                    result.params.get(name) != value
                    for name, value in self.trials[number].params.items()
                    if name in (self._identity.space or ())
                ):
                    raise self._changed(number)
                if self.trials[number].finished:
                    return
            self._records.finish(trial_id, result)
            self._records.set_study_attributes(
                self._study.id, users_attributes(result.marks.get(STUDY_ATTRIBUTES, {}))
            )
            self.trials[number] = result

        with suppress(StudyGoneError):  # raised by the next refresh, once all that has arrived is in hand
            self._in_study(write, write=True)
        return self.trials[number]

    def constrain(self, number: int, constraints: Constraints) -> Trial:
        def write() -> None:
            self._state_and_owner(number, lock=True)
            self._records.set_constraints(self._ids[number], constraints)

        self._in_study(write, write=True)
        return self._cache.constrain(number, constraints)


def _is_same_draft(draft: Trial, other: Trial) -> bool:
    """One that draws its own parameters is known by its starting point or its seed."""
    if draft.params:
        return draft.params == other.params
    return any(key in draft.marks and draft.marks[key] == other.marks.get(key) for key in (FIXED, SEED))
