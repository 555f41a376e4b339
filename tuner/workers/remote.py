"""The Dask worker's side. A trial runs in a child process there, so crashes and timeouts work as they do locally."""

import multiprocessing
import threading
from contextlib import ExitStack

from tuner.errors import RunError
from tuner.trials import Outcome, Request
from tuner.workers.processes import ProcessPool

_IDLE_SECONDS = 30  # after which a child is let go, in case its coordinator was killed


class _Child:
    def __init__(self, objective: bytes, trial_timeout: float | None) -> None:
        multiprocessing.current_process().daemon = (
            False  # Dask's workers are daemons, which may not have children
        )
        self.pool = ProcessPool(objective, 1, trial_timeout, threads=1)
        self.stack = ExitStack()
        self.stack.enter_context(self.pool)


_lock = threading.Lock()
_idle: dict[str, dict[_Child, threading.Timer]] = {}
_stopped: set[str] = set()


def evaluate(objective: bytes, run: str, trial_timeout: float | None, request: Request) -> Outcome:
    with _lock:
        if _idle.get(run):
            child, timer = _idle[run].popitem()
            timer.cancel()
        else:
            child = _Child(objective, trial_timeout)
    try:
        child.pool.submit(0, request)
        arrivals: list[tuple[int, Outcome]] = []
        while not arrivals:
            if run in _stopped:
                raise RunError("the run was stopped")
            child.pool.wait(None)
            arrivals = child.pool.arrived()
    except BaseException:
        child.stack.close()
        raise
    with _lock:
        timer = _idle.setdefault(run, {})[child] = threading.Timer(_IDLE_SECONDS, _release, (run, child))
        timer.daemon = True
        timer.start()
    return arrivals[0][1]


def stop(run: str) -> None:
    _stopped.add(run)
    for child in list(_idle.get(run, ())):
        _release(run, child)


def _release(run: str, child: _Child) -> None:
    with _lock:
        timer = _idle[run].pop(child, None)
    if timer:
        timer.cancel()
        child.stack.close()
