"""The coordinator: asks for points, hands them to workers, and stores each result as it arrives."""

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tuner.engine.interrupts import Interrupts
from tuner.engine.ledger import Ledger
from tuner.engine.live import LiveTrials
from tuner.errors import InputError, RunError
from tuner.trials import Outcome, Request, State, Trial
from tuner.workers import Pool
from tuner.workers.returned import fault_of, plain

Callback = Callable[[Trial], object]
Enough = Callable[[list[Trial]], bool]  # of the trials that the optimizer has been told

UNLIMITED = 2**62  # trials

_FAILURES_TO_GIVE_UP = 8  # alike, and no success yet: the objective is more likely broken than the points bad
_POLL_SECONDS = 0.2  # between looks at the store, while other runs have trials open


@dataclass(frozen=True)
class Allowance:
    n_trials: int
    timeout: float | None
    patience: int | None
    is_enough: Enough | None = None


class Loop:
    """One run of a study.

    For the same seed to give the same trials, what the optimizer knows must not depend on which worker is
    faster. So results are told in the order of their launch, and exactly `lag` launches late: new points are
    chosen with that many still pending. Workers wait only when a trial outlasts `lag` of its successors.
    """

    def __init__(
        self,
        ledger: Ledger,
        pool: Pool,
        request: Callable[[Trial], Request],
        allowance: Allowance,
        callbacks: Sequence[Callback],
    ) -> None:
        self._ledger, self._store, self._proposer = ledger, ledger.store, ledger.proposer
        self._pool, self._request, self._allowance, self._callbacks = pool, request, allowance, callbacks
        self._untold: deque[int] = deque()  # our trials, in the order of their launch
        self._running: dict[int, int] = {}  # each one's slot
        self._live = LiveTrials(ledger.store)
        self._failures: list[Trial] = []
        self._faults: Counter[str] = Counter()
        self._mistake: str | None = None
        self._stopped = self._succeeded_here = False

    def run(self, reproducible: bool) -> None:
        self._deadline = (
            None if self._allowance.timeout is None else time.monotonic() + self._allowance.timeout
        )
        with Interrupts() as self._interrupts, self._store, self._live, self._pool:
            in_order = reproducible and self._pool.size > 1
            self._lag = 2 * self._pool.size - 1 if in_order else None
            try:
                self._work()
            except KeyboardInterrupt:
                for number, outcome in self._arrivals():
                    self._finish(number, outcome)
                raise
        if self._mistake:
            raise InputError(f"{self._mistake}. The run stopped, and every finished trial is kept.")
        if self._failures and not self._succeeded:
            first = min(self._failures, key=lambda trial: (fault_of(trial) is None, trial.number))
            raise _all_failed(first, len(self._failures), self._request(first).folder)

    def _work(self) -> None:
        while True:
            while len(self._running) < self._pool.size and (trial := self._next_trial()):
                self._launch(trial)
            # Waiting for other runs gives everyone the whole result, and someone to take over if one dies.
            if not self._running and (self._stopped or self._hopeless or not self._others_may_finish()):
                return
            with self._live.meanwhile(), self._interrupts.allowed():
                self._pool.wait(_POLL_SECONDS if self._ledger.foreign else None)
            self._record(self._arrivals())

    def _launch(self, trial: Trial) -> None:
        slot = min(set(range(len(self._running) + 1)).difference(self._running.values()))
        self._untold.append(trial.number)
        self._running[trial.number] = slot
        self._live.begin(trial)
        self._pool.submit(trial.number, replace(self._request(trial), run=self._live.run, slot=slot))

    def _arrivals(self) -> list[tuple[int, Outcome]]:
        """A trial that a signal may have cut short stays unfinished, and so runs again."""
        return [
            (number, outcome)
            for number, outcome, moment in self._pool.arrived()
            if not self._interrupts.may_have_caused(moment)
        ]

    def _others_may_finish(self) -> bool:
        return not all(map(self._store.has_no_owner, self._ledger.foreign))

    def _next_trial(self) -> Trial | None:
        while True:
            self._ledger.catch_up()
            if not self._tell_ours() or self._should_stop():
                return None
            if trial := self._ledger.adopt():
                return trial
            if self._ledger.is_spent(self._allowance.n_trials):
                return None
            if trial := self._ledger.begin(self._untold, self._allowance.n_trials, self._interrupts.allowed):
                return trial
            if self._proposer.is_waiting and not self._untold:  # for other runs' trials
                return None

    def _tell_ours(self) -> bool:
        """Tell the results that are due. False if one of them is still running."""
        if self._proposer.needs_every_result:
            due = list(self._untold)
        elif self._lag is None:
            due = [number for number in self._untold if number not in self._running]
        else:
            due = list(self._untold)[: -self._lag]
        if self._running.keys() & set(due):
            return False
        for number in due:
            self._untold.remove(number)
            self._proposer.tell(self._store.trials[number])
        return True

    def _should_stop(self) -> bool:
        patience = self._allowance.patience
        self._stopped |= self._deadline is not None and time.monotonic() >= self._deadline
        self._stopped |= patience is not None and (self._proposer.since_best or 0) >= patience
        self._stopped |= self._allowance.is_enough is not None and self._allowance.is_enough(
            self._proposer.told
        )
        # Not a lasting stop: failures are often quick, and a slower trial may yet succeed.
        return self._stopped or self._hopeless

    @property
    def _succeeded(self) -> bool:
        return self._succeeded_here or self._ledger.has_succeeded

    @property
    def _hopeless(self) -> bool:
        return not self._succeeded and max(self._faults.values(), default=0) >= _FAILURES_TO_GIVE_UP

    def _finish(self, number: int, outcome: Outcome) -> Trial:
        if outcome.mistake:
            self._mistake = self._mistake or f"trial {number}: {outcome.mistake}"
        self._stopped |= outcome.stop or outcome.mistake is not None
        return self._store.finish(self._ledger.result(number, self._live.end(number, outcome)))

    def _record(self, arrivals: list[tuple[int, Outcome]]) -> None:
        trials = [self._finish(number, outcome) for number, outcome in arrivals]
        for trial in trials:
            del self._running[trial.number]
            self._succeeded_here |= trial.state is not State.FAILED
            if not self._succeeded:
                self._failures.append(trial)
                if fault := fault_of(trial):
                    self._faults[fault] += 1
            for callback in self._callbacks:
                self._stopped |= plain(callback(trial)) is True


def _all_failed(first: Trial, count: int, folder: str | None) -> RunError:
    logs = f", whose logs are in {folder}" if folder and Path(folder, "stderr.log").exists() else ""
    cause = first.details.get("traceback") or first.details.get("reason")
    return RunError(
        f"no trial succeeded, after {count} failed. Trial {first.number}, at {first.params}{logs}:\n{cause}"
    )
