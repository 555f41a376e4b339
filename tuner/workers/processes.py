"""Worker processes, each with its own pipe, so that one can die or be stopped without the others."""

import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import psutil
from joblib.parallel import ParallelBackendBase

from tuner.errors import RunError
from tuner.runtime import system
from tuner.workers import events
from tuner.workers.child import serve
from tuner.workers.exits import await_own_signal, describe_exit
from tuner.workers.reaper import Reaper

_LIVENESS_SECONDS = 0.5  # a dead worker's pipe stays open while a process that it forked lives
_EXIT_SECONDS = 10  # for an idle worker to close its files and run its exit handlers


class WorkerStopped(Exception):
    """The worker died or ran out of time. The message is the trial's reason."""


class _Worker:
    def __init__(self, threads: int, reaper: Reaper, slot: int, devices: Sequence[str]) -> None:
        names = ParallelBackendBase.MAX_NUM_THREADS_VARS
        limits = {name: _capped(os.environ.get(name, ""), threads) for name in names}
        # CUDA reads this once in a process, so a device belongs to a worker and not to a trial.
        device = {"CUDA_VISIBLE_DEVICES": devices[slot % len(devices)]} if devices else {}
        self.process, self._pipe = system.start_python(serve, limits | device)
        self._leader, self._reaper = psutil.Process(self.process.pid), reaper
        self._offspring: set[psutil.Process] = set()
        self.is_set_up, self.slot = False, slot
        reaper.watch(self.process.pid)
        self._send((sys.argv, slot))

    def _send(self, message: object) -> None:
        with suppress(OSError):  # a dead worker is found by the wait for its answer
            self._pipe.send(message)

    def call(self, function: Callable[[], Any], timeout: float | None) -> Any:
        self._send(function)
        deadline = time.monotonic() + (timeout or math.inf)
        with suppress(EOFError, OSError):
            while True:
                alive, left = self.process.poll() is None, deadline - time.monotonic()
                if self._pipe.poll(max(min(left, _LIVENESS_SECONDS), 0) if alive else 0):
                    answer = self._pipe.recv()
                    if isinstance(answer, RunError):
                        raise answer
                    if not isinstance(answer, events.Event):
                        return answer
                    events.deliver(answer)
                    alive = True  # its last events may still be in the pipe
                if not alive:
                    break
                if left <= 0:
                    raise WorkerStopped(f"timed out: stopped after the trial timeout of {timeout:g} s")
        with suppress(subprocess.TimeoutExpired):  # the pipe closes a moment before the status is set
            self.process.wait(_LIVENESS_SECONDS)
        status = self.kill()
        await_own_signal(status)
        raise WorkerStopped(f"the worker process died ({describe_exit(status)})")

    def dismiss(self) -> None:
        self._offspring = system.offspring(self._leader)
        self._send(None)

    def kill(self) -> int:
        """Stop the worker and all that it started. Returns its exit status."""
        system.kill_family(self._leader, self._offspring)
        self._reaper.forget(self.process.pid)
        return self.process.wait()

    def retire(self) -> None:
        self.kill()
        self._pipe.close()


class Crew:
    """As many workers as there are threads inside `call`. The time that `setup` takes is not limited."""

    def __init__(
        self, setup: Callable[[], None], timeout: float | None, threads: int, devices: Sequence[str] = ()
    ) -> None:
        self._setup, self._timeout, self._threads, self._devices = setup, timeout, threads, devices
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._lock = threading.Lock()
        self._closed = False
        self._reaper = Reaper()

    def call(self, function: Callable[[], Any]) -> Any:
        worker, healthy = self._take(), False
        try:
            if not worker.is_set_up:
                worker.call(self._setup, None)
                worker.is_set_up = True
            answer = worker.call(function, self._timeout)
            healthy = True
            return answer
        finally:
            if not healthy:
                worker.retire()  # before its slot, and so its device, goes to another
            with self._lock:
                self._busy.remove(worker)
                if keep := healthy and not self._closed:
                    self._idle.append(worker)
            if healthy and not keep:
                worker.retire()

    def _take(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise RunError("the run was stopped")
            while self._idle and self._idle[-1].process.poll() is not None:
                self._idle.pop().retire()
            slot = min(set(range(len(self._busy) + 1)) - {each.slot for each in self._busy})
            worker = (
                self._idle.pop() if self._idle else _Worker(self._threads, self._reaper, slot, self._devices)
            )
            self._busy.add(worker)
            return worker

    def close(self) -> None:
        """Busy workers are killed. Idle ones end as any program does."""
        with self._lock:
            self._closed = True
            idle, busy, self._idle = self._idle, list(self._busy), []
        try:
            for worker in idle:
                worker.dismiss()
            for worker in busy:
                worker.kill()
            deadline = time.monotonic() + _EXIT_SECONDS
            for worker in idle:
                with suppress(subprocess.TimeoutExpired):
                    worker.process.wait(deadline - time.monotonic())
                worker.retire()
        finally:
            self._reaper.close()


def _capped(setting: str, threads: int) -> str:
    return str(min(int(setting), threads) if setting.isdigit() and int(setting) else threads)
