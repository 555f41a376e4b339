"""A journal as `Records`. Optuna's `JournalStorage` makes and replays the records, and keeps them in memory."""

import errno
import secrets
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from optuna.storages import JournalStorage
from optuna.study import StudyDirection
from optuna.trial import TrialState

from tuner.errors import InputError, RunError
from tuner.store.encoding import (
    OWNER_KEY,
    STATE_NAMES,
    STATES,
    encode_constraints,
    encode_marks,
    encode_params,
)
from tuner.store.identity import TOKEN_KEY
from tuner.store.journal.file import JournalFile, TurnLost, new_study
from tuner.store.journal.leases import Leases
from tuner.store.journal.lock import Lock
from tuner.store.journal.trials import (
    PARAMS_KEY,
    as_template,
    decoded,
    forget_attempt,
    set_system_attributes,
    write_progress,
)
from tuner.store.records import LAST_ID, StoredStudy, T
from tuner.trials import Constraints, State, Trial
from tuner.trials.storable import storable

JOURNAL_VERSION = 1

# A study's system attributes.
_VERSION_KEY = "tuner:journal_version"
_AMENDMENT = "tuner:amendment:"  # and a count; by trial number, system attributes that came after its end


class Journal:
    def __init__(self, path: Path, create: bool) -> None:
        self.label, self._path = str(path), path.resolve()
        self._owner = secrets.randbits(52)
        self._lock = Lock(self._path, self._owner)
        self._leases = Leases(self._path, self._lock.path, self._owner)
        with self._explaining():
            if create:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.open("ab").close()
            elif not self._path.exists():
                raise InputError(f"{path}: no such study file")
        self._start_over()

    def _start_over(self) -> None:
        self._file = JournalFile(self._path, self.label, self._lock)
        self._storage = JournalStorage(self._file)
        self._ids: dict[int, list[int]] = defaultdict(list)  # of each study's trials
        self._study_of: dict[int, int] = {}
        self._amendments: dict[int, tuple[int, dict[str, Any]]] = {}

    def atomically(self, work: Callable[[], T], write: bool = False) -> T:
        while True:
            with self._explaining(), suppress(TurnLost), self._rolling_back():
                self._leases.keep()
                self._file.catch_up()
                self._replay()  # the bulk of it, before others have to wait
                if not write:
                    return work()
                with self._file.turn():
                    self._replay()
                    return work()

    def glance(self, work: Callable[[], T]) -> T:
        return work() if self._file.n_lines else self.atomically(work)

    def _replay(self) -> None:
        """Any call of Optuna's storage first applies the new records."""
        try:
            self._storage.get_trial(-1)
        except (KeyError, TypeError, ValueError) as error:
            if self._file.is_applying:
                self._start_over()
                raise InputError(f"{self.label} is damaged: Optuna cannot replay it ({error!r})") from None

    @contextmanager
    def _rolling_back(self) -> Iterator[None]:
        """Optuna has applied records that may not be in the file, or was interrupted. Only a new replay is sure."""
        try:
            yield
        except BaseException as error:
            if self._file.unwritten or not isinstance(error, InputError | RunError):
                self._start_over()
            raise

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
                raise InputError(
                    f"{self.label}: cannot use it ({error.strerror}); is the file or its folder read-only?"
                ) from None
            raise RunError(
                f"{self.label}: {error.strerror}. The stored trials are safe, and the same command resumes."
            ) from None

    def close(self) -> None:
        self._leases.release()

    def for_optuna(self) -> JournalStorage:
        with self._explaining():
            return JournalStorage(JournalFile(self._path, self.label, self._lock, follows=True))

    def claim_owner(self) -> int:
        with self._explaining():
            self._leases.claim()
        return self._owner

    def owner_is_alive(self, owner: int) -> bool:
        return self._leases.is_alive(owner)

    def studies(self) -> dict[str, StoredStudy]:
        """Without those that hold nothing at all, as a kill can leave one."""
        found = {}
        for study in self._storage.get_all_studies():
            name, study_id = study.study_name, self._storage.get_study_id_from_name(study.study_name)
            if (version := study.system_attrs.get(_VERSION_KEY, 1)) > JOURNAL_VERSION:
                raise InputError(
                    f"{self.label}: the journal has format version {version}; upgrade multiview-tuner to open it"
                )
            if study.user_attrs or self._trial_ids(study_id):
                directions = [each.name.lower() for each in study.directions]
                found[name] = StoredStudy(study_id, name, directions, study.user_attrs)
        return found

    def name_and_token(self, study: int, lock: bool) -> tuple[str, str | None] | None:
        with suppress(KeyError):
            token = self._storage.get_study_user_attrs(study).get(TOKEN_KEY)
            return self._storage.get_study_name_from_id(study), token
        return None

    def _trial_ids(self, study: int) -> list[int]:
        ids = self._ids[study]
        with suppress(KeyError):
            while True:
                ids.append(self._storage.get_trial_id_from_study_id_trial_number(study, len(ids)))
                self._study_of[ids[-1]] = study
        return ids

    def trials(self, study: int, first_id: int = 0, last_id: int = LAST_ID) -> dict[int, Trial]:
        ids, amended = self._trial_ids(study), self._amended(study)
        return {
            ids[number]: decoded(self._storage.get_trial(ids[number]), amended.get(str(number), {}))
            for number in range(bisect_left(ids, first_id), bisect_right(ids, last_id))
        }

    def state_and_owner(
        self, study: int, trial: int, number: int, lock: bool
    ) -> tuple[State, int | None] | None:
        if self._trial_ids(study)[number : number + 1] != [trial]:
            return None
        frozen = self._storage.get_trial(trial)
        owner = frozen.system_attrs.get(OWNER_KEY) if frozen.state is TrialState.RUNNING else None
        return STATES[frozen.state.name], owner

    def add_study(self, name: str, directions: list[str], attributes: dict[str, Any]) -> int:
        wanted = [StudyDirection[each.upper()] for each in directions]
        try:
            study = self._storage.get_study_id_from_name(name)
        except KeyError:
            # Optuna's own call would log that it has made a study.
            self._file.append_logs([new_study(name, wanted)])
            study = self._storage.get_study_id_from_name(name)
        if self._storage.get_study_directions(study) != wanted:
            raise InputError(f"{self.label}: study {name!r} exists, with another direction")
        self.set_study_attributes(study, attributes)
        return study

    def set_study_attributes(self, study: int, attributes: dict[str, Any]) -> None:
        if _VERSION_KEY not in self._storage.get_study_system_attrs(study):
            self._storage.set_study_system_attr(study, _VERSION_KEY, JOURNAL_VERSION)
        known = self._storage.get_study_user_attrs(study)
        for key, value in storable(attributes).items():
            if key not in known or repr(known[key]) != repr(value):
                self._storage.set_study_user_attr(study, key, value)

    def remove_orphans(self) -> None:
        pass  # a journal gives no ID out twice

    def add_trial(self, study: int, number: int, draft: Trial, owner: int | None) -> int:
        running = Trial(number, draft.params, ranges=draft.ranges, marks=draft.marks)
        return self._storage.create_new_trial(study, as_template(running, {OWNER_KEY: owner}))

    def add_finished(self, study: int, results: Sequence[Trial]) -> None:
        for result in results:
            self._storage.create_new_trial(study, as_template(result, {}))

    def take_over(self, trial: int, draft: Trial, owner: int | None) -> None:
        if self._storage.get_trial(trial).state is TrialState.RUNNING:
            self._put_back(trial)  # only a trial that waits gets a new time of its start
        forget_attempt(self._storage, trial)
        write_progress(self._storage, trial, draft)
        set_system_attributes(self._storage, trial, draft.marks | {OWNER_KEY: owner})
        self._storage.set_trial_state_values(trial, TrialState.RUNNING)

    def give_up(self, study: int, owner: int | None) -> None:
        for frozen in self._storage.get_all_trials(study, deepcopy=False, states=[TrialState.RUNNING]):
            if owner is not None and frozen.system_attrs.get(OWNER_KEY) == owner:
                self._put_back(self._trial_ids(study)[frozen.number])

    def _put_back(self, trial: int) -> None:
        set_system_attributes(self._storage, trial, {OWNER_KEY: None})
        self._storage.set_trial_state_values(trial, TrialState.WAITING)

    def update(self, trial: int, result: Trial) -> None:
        write_progress(self._storage, trial, result)

    def finish(self, trial: int, result: Trial) -> None:
        write_progress(self._storage, trial, result)
        for key, value in storable(result.details).items():
            self._storage.set_trial_user_attr(trial, key, value)
        set_system_attributes(self._storage, trial, encode_marks(result))
        self._storage.set_trial_state_values(trial, TrialState[STATE_NAMES[result.state]], result.values)

    def add_params(self, study: int, trials: dict[int, Trial]) -> None:
        amendment, stored = {}, self.trials(study)
        for trial, completed in trials.items():
            if not completed.finished:
                self.update(trial, completed)
                continue
            params, attributes = encode_params(completed)
            amended = self._amended(study).get(str(completed.number), {}).get(PARAMS_KEY, {})
            new = {name: each for name, each in params.items() if name not in stored[trial].params}
            amendment[completed.number] = attributes | {PARAMS_KEY: amended | new}
        self._amend(study, amendment)

    def set_constraints(self, trial: int, constraints: Constraints) -> None:
        number = self._storage.get_trial(trial).number
        self._amend(self._study_of[trial], {number: encode_constraints(constraints)})

    def _amend(self, study: int, amendment: dict[int, dict[str, Any]]) -> None:
        """A journal cannot change a finished trial, so the study holds the change."""
        if amendment:
            count = len(self._storage.get_study_system_attrs(study))
            self._storage.set_study_system_attr(study, f"{_AMENDMENT}{count}", storable(amendment))

    def _amended(self, study: int) -> dict[str, dict[str, Any]]:
        attributes = self._storage.get_study_system_attrs(study)
        n_read, merged = self._amendments.get(study, (0, {}))
        for key in list(attributes)[n_read:] if n_read < len(attributes) else ():
            for number, change in attributes[key].items() if key.startswith(_AMENDMENT) else ():
                merged[number] = merged.get(number, {}) | change
        self._amendments[study] = len(attributes), merged
        return merged
