"""Optuna's tables as `Records`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from tuner.store import reading
from tuner.store.database import Database
from tuner.store.records import LAST_ID, StoredStudy, T
from tuner.store.writing import Writer
from tuner.trials import State, Trial

if TYPE_CHECKING:
    from optuna.storages import RDBStorage


class Tables(Writer):
    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self._database, self.label = database, database.label

    def atomically(self, work: Callable[[], T], write: bool = False) -> T:
        return self._database.atomically(work, write)

    def glance(self, work: Callable[[], T]) -> T:
        return self._database.atomically(work)

    def close(self) -> None:
        self._database.close()

    def for_optuna(self) -> "RDBStorage":
        return self._database.for_optuna()

    def claim_owner(self) -> int:
        return self._database.claim_owner()

    def owner_is_alive(self, owner: int) -> bool:
        return self._database.owner_is_alive(owner)

    def studies(self) -> dict[str, StoredStudy]:
        return reading.read_studies(self._database)

    def name_and_token(self, study: int, lock: bool) -> tuple[str, str | None] | None:
        return reading.read_name_and_token(self._database, study, lock)

    def trials(self, study: int, first_id: int = 0, last_id: int = LAST_ID) -> dict[int, Trial]:
        return reading.read_trials(self._database, study, first_id, last_id)

    def state_and_owner(
        self, study: int, trial: int, number: int, lock: bool
    ) -> tuple[State, int | None] | None:
        return reading.read_state_and_owner(self._database, study, trial, number, lock)
