"""The core of every study: a store, and an optimizer that is kept up to date with it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from tuner.engine.proposals import Proposer
from tuner.store import BaseStorage
from tuner.trials import IMPORTED, Outcome, State, Trial, ended


class Ledger:
    """Trials that it begins or adopts are its caller's to tell the proposer, unless it hands them over."""

    def __init__(self, store: BaseStorage, proposer: Proposer, seed: int) -> None:
        self.store, self.proposer = store, proposer
        self.foreign: list[int] = []  # unfinished trials that others will finish
        self.has_succeeded = self.is_exhausted = False
        self._n_noted = self._n_imported = 0
        self._seed, self._n_at_start, self._has_begun = seed, len(store.trials), False
        proposer.start(seed, self._n_at_start)

    def catch_up(self) -> None:
        """Tell the optimizer what others have finished."""
        self.store.refresh()
        self._note_trials()
        trials = [self.store.trials[number] for number in self.foreign]
        self.foreign = [trial.number for trial in trials if not trial.finished]
        for trial in (trial for trial in trials if trial.finished):
            self.has_succeeded |= trial.state is State.COMPLETE and IMPORTED not in trial.marks
            if constraints := self.proposer.missing_constraints(trial):
                trial = self.store.constrain(trial.number, constraints)
            self.proposer.tell(trial)

    def _note_trials(self, ours: int | None = None) -> None:
        for trial in self.store.trials[self._n_noted :]:
            self.proposer.note(trial)
            self._n_imported += IMPORTED in trial.marks
            if trial.number != ours:
                self.foreign.append(trial.number)
        self._n_noted = len(self.store.trials)

    def is_spent(self, budget: float) -> bool:
        return self.is_exhausted or len(self.store.trials) - self._n_imported >= budget

    def adopt(self) -> Trial | None:
        """A trial that was enqueued or interrupted, or whose run has died."""
        for number in self.foreign:
            if trial := self.store.adopt(number):
                self.foreign.remove(number)
                return trial
        return None

    def begin(
        self,
        untold: Sequence[int],
        budget: float,
        thinking: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> Trial | None:
        """None if no point is left, or if another run was quicker. `thinking` surrounds the optimizer's work."""
        with thinking():
            self._leave_shared_stream()
            draft = self.proposer.ask([self.store.trials[number] for number in (*self.foreign, *untold)])
        self.is_exhausted = draft is None and not self.proposer.is_waiting
        if draft is None:
            return None
        trial = self.store.begin(
            draft, min(budget + self._n_imported, self.proposer.latest_number(draft) + 1)
        )
        if trial:
            self._has_begun = True
            self._note_trials(ours=trial.number)
        return trial

    def _leave_shared_stream(self) -> None:
        """Runs that start together with one seed would propose the same points. The first to begin keeps them."""
        if not self._has_begun and any(
            IMPORTED not in t.marks for t in self.store.trials[self._n_at_start :]
        ):
            self._n_at_start = len(self.store.trials)
            self.proposer.start(self._seed, self._n_at_start)

    def hand_over(self, trial: Trial) -> None:
        self.foreign.append(trial.number)

    def result(self, number: int, outcome: Outcome) -> Trial:
        """With the optimizer's constraints, which are stored with the value so that no kill can part them."""
        trial = ended(self.store.trials[number], outcome)
        return replace(trial, constraints=trial.constraints or self.proposer.missing_constraints(trial))
