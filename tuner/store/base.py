"""What the engine asks of a place that keeps trials."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from tuner.trials import Constraints, Trial


class BaseStorage(ABC):
    """The trials of one study, which other runs may share.

    Inside the context, trials belong to this run, and leaving gives up those that are unfinished. Trials begun
    outside it have no owner, and wait to be told.
    """

    trials: list[Trial]  # trial n is at n, as last seen

    @abstractmethod
    def __enter__(self) -> None: ...

    @abstractmethod
    def __exit__(self, *exception: object) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def refresh(self) -> None:
        """Read what other runs have written."""

    @abstractmethod
    def has_no_owner(self, number: int) -> bool:
        """Whether it was asked for, or is plain Optuna's, so that nobody can tell if it will ever finish."""

    @abstractmethod
    def adopt(self, number: int) -> Trial | None:
        """Take over an unfinished trial, unless a live run owns it."""

    @abstractmethod
    def begin(self, draft: Trial, budget: float) -> Trial | None:
        """Add a running trial, unless another run has just taken this point or the last of the budget."""

    @abstractmethod
    def update(self, running: Trial) -> None:
        """Store the parameters and steps so far of a trial that is this run's, or has no owner."""

    @abstractmethod
    def finish(self, result: Trial) -> Trial:
        """Finish a trial that this run began or adopted."""

    @abstractmethod
    def tell(self, result: Trial) -> Trial:
        """Finish a trial that has no owner."""

    @abstractmethod
    def add(self, finished: Sequence[Trial], repeats: bool = False) -> list[Trial]:
        """All at once. Without `repeats`, a result that the study has is skipped, so that a resume adds nothing."""

    @abstractmethod
    def constrain(self, number: int, constraints: Constraints) -> Trial:
        """Add constraints to a trial that finished without them."""
