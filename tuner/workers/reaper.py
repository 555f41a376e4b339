"""Kills the workers when the coordinator dies, even by SIGKILL and even while they hang in compiled code."""

import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

import psutil

from tuner.runtime import signals, system


class Reaper:
    def __init__(self) -> None:
        self._process, self._pipe = system.start_python(_reap, {})
        self._lock = threading.Lock()

    def watch(self, pid: int) -> None:
        self._send(pid)

    def forget(self, pid: int) -> None:
        self._send(-pid)

    def _send(self, message: int) -> None:
        with self._lock, suppress(OSError):
            self._pipe.send(message)

    def close(self) -> None:
        self._send(0)  # a fork of the coordinator may be holding the pipe open
        self._process.wait()
        with self._lock:
            self._pipe.close()


def _reap(pipe: Connection) -> None:
    """The end of the pipe is the coordinator's end."""
    for number in signals.STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    workers: dict[int, psutil.Process] = {}
    with suppress(EOFError, OSError):
        while pid := pipe.recv():
            if pid < 0:
                workers.pop(-pid, None)
            else:
                with suppress(psutil.Error):
                    workers[pid] = psutil.Process(pid)
    killers = [threading.Thread(target=system.kill_family, args=(worker,)) for worker in workers.values()]
    for killer in killers:
        killer.start()
    for killer in killers:
        killer.join()
