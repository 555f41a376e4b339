"""The program that renews a run's lease, and frees the lease and the lock when the run ends or is killed.

A thread would stand still while a trial holds Python's lock. Only the standard library is imported here.
"""

import itertools
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path


def renew(lease: Path, lock: Path, owner: str, seconds: float) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # a scheduler sends these to all of a job's processes
        signal.signal(number, signal.SIG_IGN)
    parent = os.getppid()
    until_input_ends = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    until_input_ends.start()
    for count in itertools.count():
        # In place, which needs no room on a full disk, and never shows a watcher an empty file.
        with suppress(OSError), os.fdopen(os.open(lease, os.O_WRONLY | os.O_CREAT, 0o666), "w") as renewed:
            renewed.write(f"{os.getpid()} {count}\n")
        until_input_ends.join(seconds)
        if not until_input_ends.is_alive() or os.getppid() != parent:  # a fork of the run keeps the pipe open
            break
    with suppress(OSError):
        with lock.open("rb") as file:
            is_left_behind = file.read(64).startswith(f"{owner} ".encode())
        if is_left_behind:
            lock.unlink()
    with suppress(OSError):
        lease.unlink()


if __name__ == "__main__":
    renew(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3], float(sys.argv[4]))
