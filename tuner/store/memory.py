"""A study in memory, which no other run can see."""

import time
from collections.abc import Sequence
from dataclasses import replace

from tuner.errors import InputError
from tuner.space.points import key_of
from tuner.store.base import BaseStorage
from tuner.trials import Constraints, Trial


class InMemoryStorage(BaseStorage):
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
        pass

    def has_no_owner(self, number: int) -> bool:
        return True  # only a `Study` can leave a trial open here

    def adopt(self, number: int) -> Trial | None:
        return None

    def begin(self, draft: Trial, budget: float) -> Trial | None:
        self.trials.append(replace(draft, number=len(self.trials)))
        return self.start(self.trials[-1])

    def start(self, trial: Trial) -> Trial:
        """Run a trial that has its number already, and time it from now."""
        self._began[trial.number], self.trials[trial.number] = time.monotonic(), trial
        return trial

    def update(self, running: Trial) -> None:
        pass  # nobody else can look

    def finish(self, result: Trial) -> Trial:
        self.trials[result.number] = replace(
            result, seconds=time.monotonic() - self._began.pop(result.number)
        )
        return self.trials[result.number]

    def tell(self, result: Trial) -> Trial:
        refuse_if_told(self.trials[result.number])
        return self.finish(result)

    def add(self, finished: Sequence[Trial], repeats: bool = False) -> list[Trial]:
        new = self.numbered(finished, repeats)
        self.trials += new
        return new

    def numbered(self, finished: Sequence[Trial], repeats: bool) -> list[Trial]:
        """The trials that `add` would append."""

        def key(trial: Trial) -> str:
            return repr((key_of(trial.params), trial.values))

        known = set() if repeats or not finished else set(map(key, self.trials))
        new = [trial for trial in finished if key(trial) not in known]
        return [replace(trial, number=number) for number, trial in enumerate(new, len(self.trials))]

    def constrain(self, number: int, constraints: Constraints) -> Trial:
        self.trials[number] = replace(self.trials[number], constraints=constraints)
        return self.trials[number]


def refuse_if_told(trial: Trial) -> None:
    if trial.finished:
        values = ", ".join(map(repr, trial.values or ())) or "no value"
        raise InputError(f"trial {trial.number} was told already: it is {trial.state}, with {values}")
