"""Trials in the calling process, where debuggers and side effects work as usual."""

import time
from typing import Any

from tuner.trials import Objective, Outcome
from tuner.workers.evaluation import evaluate


class InlinePool:
    size = 1

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._submitted: list[tuple[int, dict[str, Any]]] = []
        self._ended: list[tuple[int, Outcome]] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        pass

    def submit(self, number: int, params: dict[str, Any]) -> None:
        self._submitted.append((number, params))

    def wait(self, timeout: float | None) -> None:
        if self._submitted:
            number, params = self._submitted.pop()
            self._ended.append((number, evaluate(self._objective, params)))
        else:
            time.sleep(timeout or 0)

    def arrived(self) -> list[tuple[int, Outcome]]:
        ended, self._ended = self._ended, []
        return ended
