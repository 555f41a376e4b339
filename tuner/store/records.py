"""What a shared study needs from the file or server that holds it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from tuner.trials import Constraints, State, Trial

if TYPE_CHECKING:
    import optuna

T = TypeVar("T")

LAST_ID = 2**31 - 1


@dataclass(frozen=True)
class StoredStudy:
    id: int
    name: str
    directions: list[str]
    attributes: dict[str, Any]

    @property
    def direction(self) -> str:
        return ", ".join(self.directions)


class Records(Protocol):
    """Optuna's tables or its journal. `study` and `trial` are their IDs.

    Studies and trials are read and written only within `atomically`.
    """

    label: str  # names it in messages, and never holds a password

    def atomically(self, work: Callable[[], T], write: bool = False) -> T:
        """Writers take turns, and readers see one moment. `work` may run again, even if it committed."""

    def glance(self, work: Callable[[], T]) -> T:
        """A read for which the moment of the last one will do."""

    def close(self) -> None: ...

    def for_optuna(self) -> "optuna.storages.BaseStorage": ...

    def claim_owner(self) -> int:
        """A new owner number, which is alive until this process closes the records or dies."""

    def owner_is_alive(self, owner: int) -> bool: ...

    def studies(self) -> dict[str, StoredStudy]: ...

    def name_and_token(self, study: int, lock: bool) -> tuple[str, str | None] | None:
        """None if it was deleted. With `lock`, other programs add no trial to it until the commit."""

    def trials(self, study: int, first_id: int = 0, last_id: int = LAST_ID) -> dict[int, Trial]:
        """Those in a range of IDs, by ID."""

    def state_and_owner(
        self, study: int, trial: int, number: int, lock: bool
    ) -> tuple[State, int | None] | None:
        """None if the ID no longer is that trial of that study."""

    def add_study(self, name: str, directions: list[str], attributes: dict[str, Any]) -> int: ...

    def set_study_attributes(self, study: int, attributes: dict[str, Any]) -> None: ...

    def remove_orphans(self) -> None:
        """What is left of deleted studies."""

    def add_trial(self, study: int, number: int, draft: Trial, owner: int | None) -> int: ...

    def add_finished(self, study: int, results: Sequence[Trial]) -> None: ...

    def take_over(self, trial: int, draft: Trial, owner: int | None) -> None:
        """Start it again, without the parameters and steps of its earlier attempt."""

    def give_up(self, study: int, owner: int | None) -> None:
        """The owner's running trials wait for another run."""

    def update(self, trial: int, result: Trial) -> None:
        """The parameters and steps of a running trial."""

    def finish(self, trial: int, result: Trial) -> None: ...

    def add_params(self, study: int, trials: dict[int, Trial]) -> None:
        """To trials that may have finished, given by ID and with all their parameters."""

    def set_constraints(self, trial: int, constraints: Constraints) -> None:
        """Of a finished trial."""
