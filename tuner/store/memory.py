"""The store's interface, and its form in memory."""

import time
from collections.abc import Sequence
from dataclasses import replace

from tuner.errors import InputError
from tuner.space.points import key_of
from tuner.trials import Constraints, Trial


class Store:
    """`trials[n]` is trial n, as last seen.

    Inside the context, trials belong to this run, and leaving gives up those that are unfinished. Trials begun
    outside it have no owner, and wait to be told.
    """

    def __init__(self) -> None:
        self.trials: list[Trial] = []
        self._began: dict[int, float] = {}  # our running trials

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        pass

    def close(self) -> None:
        pass

    def refresh(self) -> None:
        """Read what other runs have written."""

    def has_no_owner(self, number: int) -> bool:
        """Whether it was asked for, or is plain Optuna's, so that nobody can tell if it will ever finish."""
        return False

    def adopt(self, number: int) -> Trial | None:
        """Take over an unfinished trial, unless a live run owns it."""
        return None

    def begin(self, draft: Trial, budget: float) -> Trial | None:
        """Add a running trial, unless another run has just taken this point or the last of the budget."""
        trial = replace(draft, number=len(self.trials))
        self.trials.append(trial)
        self._began[trial.number] = time.monotonic()
        return trial

    def finish(self, result: Trial) -> Trial:
        self.trials[result.number] = replace(
            result, seconds=time.monotonic() - self._began.pop(result.number)
        )
        return self.trials[result.number]

    def tell(self, result: Trial) -> Trial:
        """Finish a trial that has no owner."""
        refuse_if_told(self.trials[result.number])
        return self.finish(result)

    def add(self, finished: Sequence[Trial], repeats: bool = False) -> list[Trial]:
        """All at once. Without `repeats`, a result that the study has is skipped, so that a resume adds nothing."""
        new = self._numbered(finished, repeats)
        self.trials += new
        return new

    def _numbered(self, finished: Sequence[Trial], repeats: bool) -> list[Trial]:
        def key(trial: Trial) -> str:
            return repr((key_of(trial.params), trial.values))

        known = set() if repeats or not finished else set(map(key, self.trials))
        new = [trial for trial in finished if key(trial) not in known]
        return [replace(trial, number=number) for number, trial in enumerate(new, len(self.trials))]

    def constrain(self, number: int, constraints: Constraints) -> Trial:
        """Add constraints to a trial that finished without them."""
        self.trials[number] = replace(self.trials[number], constraints=constraints)
        return self.trials[number]


def refuse_if_told(trial: Trial) -> None:
    if trial.finished:
        values = ", ".join(map(repr, trial.values or ())) or "no value"
        raise InputError(f"trial {trial.number} was told already: it is {trial.state}, with {values}")
