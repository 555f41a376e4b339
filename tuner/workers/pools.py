"""Trials on a joblib backend: ours, or the one that the user has set."""

import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.parallel import ParallelBackendBase

from tuner.errors import RunError
from tuner.trials import Objective, Outcome, Request
from tuner.workers import shipping
from tuner.workers.backend import IsolatedBackend
from tuner.workers.calls import Borrowed, Call
from tuner.workers.evaluation import Arrival, evaluate
from tuner.workers.processes import WorkerStopped

_WAKE_SECONDS = 0.5  # not every system lets a signal end a wait


def isolated_pool(
    objective: Objective, size: int, trial_timeout: float | None, devices: Sequence[str]
) -> "JoblibPool":
    setup = partial(shipping.install, shipping.pack(objective))
    backend = IsolatedBackend(setup, trial_timeout, max(cpu_count() // size, 1), devices)
    return JoblibPool(backend, size, delayed(shipping.evaluate_installed))


def pool_on(backend: ParallelBackendBase, objective: Objective, size: int) -> "JoblibPool":
    if getattr(backend, "supports_sharedmem", False):
        return JoblibPool(backend, size, partial(delayed(evaluate), objective))
    task = partial(delayed(shipping.evaluate_packed), secrets.token_hex(8), shipping.pack(objective))
    return JoblibPool(backend, size, task)


class JoblibPool:
    """Where a dead worker takes several trials with it, each runs again alone, so only the guilty one fails."""

    _borrow = Borrowed

    def __init__(self, backend: ParallelBackendBase, size: int, task: Callable[[Request], Any]) -> None:
        self._backend, self.size, self._task = backend, size, task
        self._requests: dict[int, Request] = {}  # submitted, and without an outcome
        self._calls: dict[int, Call] = {}
        self._ended: deque[tuple[int, float]] = deque()  # filled by the backend's threads
        self._news = threading.Event()
        self._suspects: set[int] = set()
        self._broken = False
        self._error: BaseException | None = None

    def __enter__(self) -> None:
        with ExitStack() as stack:
            self._open(stack)
            self._stack = stack.pop_all()

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _open(self, stack: ExitStack) -> None:
        stack.enter_context(Parallel(self.size, self._backend))
        self._backend.start_call()
        stack.callback(self._backend.stop_call)
        stack.enter_context(self._backend.retrieval_context())
        stack.callback(self._abandon_calls)
        with parallel_config() as config:
            shared = config["backend"] is self._backend
        if shared:  # an optimizer's or callback's own use of joblib would end by closing the backend
            stack.enter_context(parallel_config("sequential"))

    def _abandon_calls(self) -> None:
        for call in self._calls.values():
            call.abandon()
        if self._requests or self._broken:
            self._backend.abort_everything(ensure_ready=False)

    def submit(self, number: int, request: Request) -> None:
        self._requests[number] = request
        if not self._broken and not self._suspects:
            self._launch(number)

    def _launch(self, number: int) -> None:
        def on_end() -> None:
            self._ended.append((number, time.monotonic()))
            self._news.set()

        try:
            self._calls[number] = Call(
                self._task(self._requests[number]), self._borrow(self._backend, on_end)
            )
        except BrokenExecutor:
            self._broken = True

    def wait(self, timeout: float | None) -> None:
        if self._error is not None and not self._ended:
            raise self._error
        if self._broken and not self._calls:
            self._recover()
            self._broken = False
        if self._suspects and not self._calls:
            self._launch(min(self._suspects))
        elif not self._suspects and not self._broken:
            for number in sorted(self._requests.keys() - self._calls.keys()):
                self._launch(number)
        self._news.wait(timeout or _WAKE_SECONDS)
        self._news.clear()

    def arrived(self) -> list[Arrival]:
        arrivals = []
        while self._ended:
            number, moment = self._ended.popleft()
            if number in self._calls and (outcome := self._outcome(number)):
                del self._requests[number]
                self._suspects.discard(number)
                arrivals.append(Arrival(number, outcome, moment))
        return arrivals

    def _outcome(self, number: int) -> Outcome | None:
        try:
            return self._calls.pop(number).outcome()
        except WorkerStopped as stop:
            return Outcome.failure(str(stop))
        except (RunError, KeyboardInterrupt) as error:
            self._error = error  # raised by `wait`, once the other results are stored
        except Exception as error:
            if not self._is_lost_worker(error):
                self._error = self._failed(error)
                return None
            self._broken = True
            if number in self._suspects:
                return Outcome.failure("the worker died under this trial, and again when it ran alone")
            self._suspects.add(number)
        return None

    def _is_lost_worker(self, error: Exception) -> bool:
        return isinstance(error, BrokenExecutor)

    def _recover(self) -> None:
        self._backend.abort_everything(ensure_ready=True)

    def _failed(self, error: Exception) -> RunError:
        return RunError(f"joblib's {type(self._backend).__name__} failed: {error!r}")
