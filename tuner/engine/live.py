"""Brings running trials' parameters and steps to the store, about once a second.

The optimizer is never told of them, so a seeded run does not depend on when they arrive.
"""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from tuner.errors import InputError, RunError
from tuner.store import BaseStorage
from tuner.trials import Outcome, State, Trial
from tuner.workers import events

_SECONDS = 0.7  # a shorter trial mostly costs no write of its own


class LiveTrials:
    """Its thread writes only within `meanwhile`, when the coordinator leaves the store alone."""

    def __init__(self, store: BaseStorage) -> None:
        self.run, self._store = secrets.token_hex(8), store
        self._so_far: dict[int, Trial] = {}
        self._unwritten: set[int] = set()
        self._noting, self._turn, self._ended = threading.Lock(), threading.Lock(), threading.Event()
        self._may_write = False
        self._writer = threading.Thread(target=self._write_often, daemon=True)

    def __enter__(self) -> None:
        events.listeners[self.run] = self._note

    def __exit__(self, *exception: object) -> None:
        del events.listeners[self.run]
        self._ended.set()

    def begin(self, trial: Trial) -> None:
        with self._noting:
            self._so_far[trial.number] = replace(trial, params=dict(trial.params), intermediate_values={})

    def end(self, number: int, outcome: Outcome) -> Outcome:
        """A trial that took its worker with it still gets what it had drawn and reported."""
        with self._noting:
            known = self._so_far.pop(number)
            self._unwritten.discard(number)
        if outcome.state is not State.FAILED or outcome.params or outcome.intermediate_values:
            return outcome
        return replace(
            outcome,
            params=known.params,
            ranges=dict(known.ranges),
            intermediate_values=known.intermediate_values,
        )

    @contextmanager
    def meanwhile(self) -> Iterator[None]:
        self._may_write = True
        try:
            yield
        finally:
            self._may_write = False
            with self._turn:  # waits for a write that has begun
                pass

    def _note(self, event: events.Event) -> None:
        with self._noting:
            if trial := self._so_far.get(event.number):
                trial.params.update(event.params)
                trial.intermediate_values.update(event.steps)
                if event.ranges:
                    self._so_far[event.number] = replace(trial, ranges={**trial.ranges, **event.ranges})
                self._unwritten.add(event.number)
                if self._writer.ident is None:
                    self._writer.start()

    def _write_often(self) -> None:
        pause = _SECONDS
        while not self._ended.wait(pause):
            with self._turn:
                pause = _SECONDS if self._may_write else _SECONDS / 10
                for trial in self._take_unwritten() if self._may_write else ():
                    with suppress(
                        InputError, RunError
                    ):  # the coordinator meets the same fault, and deals with it
                        self._store.update(trial)

    def _take_unwritten(self) -> list[Trial]:
        with self._noting:
            trials, self._unwritten = [self._so_far[number] for number in self._unwritten], set()
            return [
                replace(t, params=dict(t.params), intermediate_values=dict(t.intermediate_values))
                for t in trials
            ]
