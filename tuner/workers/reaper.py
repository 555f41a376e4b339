"""Kills the workers when the coordinator dies, even by SIGKILL and even while they hang in compiled code.

Run as a script, it reads "+group" and "-group" lines. The end of its input is the coordinator's end.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress


class Reaper:
    def __init__(self) -> None:
        command = [sys.executable, "-I", "-S", __file__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)

    def watch(self, group: int) -> None:
        self._send(f"+{group}\n")

    def forget(self, group: int) -> None:
        self._send(f"-{group}\n")

    def _send(self, line: str) -> None:
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.write(line.encode())

    def close(self) -> None:
        self._send("end\n")  # a fork of the coordinator may be holding the pipe open
        self._process.communicate()


def kill_group(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(group, signal.SIGKILL)
        else:
            os.kill(group, signal.SIGTERM)


def _reap() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    groups: set[int] = set()
    for line in sys.stdin:
        if line[0] not in "+-":
            break
        (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
    for group in groups:
        kill_group(group)


if __name__ == "__main__":
    _reap()
