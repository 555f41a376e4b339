"""Trials in joblib's (loky) worker processes.

Each worker has its own pipe, instead of a place in `joblib.Parallel`'s pool, because that pool fails every
running task when one process dies and cannot stop a single task.
"""

import os
import signal
import time
from contextlib import suppress
from multiprocessing.connection import wait

import cloudpickle
import psutil
from joblib import cpu_count
from joblib.externals.loky.backend import get_context

from tuner.errors import InputError, RunError
from tuner.trials import Objective, Outcome, Request
from tuner.workers.child import serve
from tuner.workers.reaper import Reaper, kill_group

_THREAD_VARIABLES = [
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
]
_LIVENESS_SECONDS = 0.5  # a dead worker's pipe stays open while a process that it forked lives


def pack(objective: Objective) -> bytes:
    try:
        return cloudpickle.dumps(objective)
    except Exception as error:
        raise InputError(
            f"the objective cannot be sent to worker processes ({error}); "
            "open files, locks and connections inside it, or run one job"
        ) from None


class _Worker:
    def __init__(self, threads: int, reaper: Reaper) -> None:
        context = get_context("loky")
        self.connection, theirs = context.Pipe()
        limits = {name: _capped(os.environ.get(name, ""), threads) for name in _THREAD_VARIABLES}
        self._process = context.Process(target=serve, args=(theirs,), env=limits)
        self._process.start()
        theirs.close()
        self._reaper = reaper
        reaper.watch(self._process.pid)
        self.has_objective = False
        self.trial: tuple[int, Request] | None = None
        self.started: float | None = None  # None while the objective loads, which is not the trial's time

    @property
    def alive(self) -> bool:
        return bool(self._process.is_alive())

    def send_trial(self) -> None:
        self.started = time.monotonic()
        with suppress(ConnectionError):  # a dead worker is found by the next look
            self.connection.send(self.trial and self.trial[1])

    def kill(self) -> int:
        """Stop the worker and all that it started. Returns its exit code."""
        family = []
        if self.alive:
            with suppress(psutil.Error):
                process = psutil.Process(self._process.pid)
                family = [process, *process.children(recursive=True)]  # some may have left the group
        kill_group(self._process.pid)
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        self._process.join()
        self._reaper.forget(self._process.pid)
        self.connection.close()
        return int(self._process.exitcode)


class ProcessPool:
    def __init__(
        self, objective: bytes, size: int, trial_timeout: float | None, threads: int | None = None
    ) -> None:
        self.size = size
        self._objective, self._trial_timeout = objective, trial_timeout
        self._threads = threads or max(cpu_count() // size, 1)
        self._workers: list[_Worker] = []

    def __enter__(self) -> None:
        self._reaper = Reaper()

    def __exit__(self, *exception: object) -> None:
        for worker in list(self._workers):
            self._retire(worker)
        self._reaper.close()

    def submit(self, number: int, request: Request) -> None:
        for worker in [worker for worker in self._workers if not worker.trial and not worker.alive]:
            self._retire(worker)
        idle = next((worker for worker in self._workers if not worker.trial), None)
        if idle is None:
            self._workers.append(idle := _Worker(self._threads, self._reaper))
        idle.trial = number, request
        if idle.has_objective:
            idle.send_trial()

    def wait(self, timeout: float | None) -> None:
        # Sent here, not in submit, so that workers start up side by side.
        for worker in self._workers:
            if not worker.has_objective:
                with suppress(ConnectionError):
                    worker.connection.send_bytes(self._objective)
                worker.has_objective = True
        busy = [worker for worker in self._workers if worker.trial]
        waits = [timeout or _LIVENESS_SECONDS, *(self._time_left(worker) for worker in busy)]
        wait([worker.connection for worker in busy], max(min(waits), 0))

    def arrived(self) -> list[tuple[int, Outcome]]:
        ended = []
        for worker in list(self._workers):
            if worker.trial and (outcome := self._outcome(worker)):
                ended.append((worker.trial[0], outcome))
                worker.trial = None
        return ended

    def _outcome(self, worker: _Worker) -> Outcome | None:
        alive = worker.alive
        if worker.connection.poll():
            try:
                message: Outcome | None = worker.connection.recv()
            except (EOFError, OSError):
                alive = False
            else:
                if worker.started is not None:
                    return message
                if message is not None:
                    raise RunError(f"a worker could not load the objective:\n{message.details['traceback']}")
                worker.send_trial()
        if not alive:
            return Outcome.failure(f"the worker process died ({describe_exit(self._retire(worker))})")
        if self._time_left(worker) <= 0:
            self._retire(worker)
            return Outcome.failure(f"timed out: stopped after the trial timeout of {self._trial_timeout:g} s")
        return None

    def _time_left(self, worker: _Worker) -> float:
        if self._trial_timeout is None or worker.started is None:
            return _LIVENESS_SECONDS
        return worker.started + self._trial_timeout - time.monotonic()

    def _retire(self, worker: _Worker) -> int:
        self._workers.remove(worker)
        return worker.kill()


def _capped(setting: str, threads: int) -> str:
    return str(min(int(setting), threads) if setting.isdigit() and int(setting) else threads)


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exit status {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    return f"killed by {name}" + (", perhaps for lack of memory" if name == "SIGKILL" else "")
