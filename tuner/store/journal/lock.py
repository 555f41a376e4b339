"""The writers' turn: a file beside the journal, under the name that Optuna's locks use, so each excludes the other.

Unlike theirs it says who holds it. A holder can so tell that it has lost the lock, and never frees another's.
"""

import itertools
import os
import random
import time
from contextlib import suppress
from pathlib import Path

GRACE_SECONDS = 30.0  # a lock that is held this long is taken for a dead process's, as Optuna does
_LONGEST_PAUSE = 0.1


class Lock:
    def __init__(self, journal: Path, holder: int) -> None:
        self.path, self._holder = Path(f"{journal}.lock"), holder
        self._turns, self._label = itertools.count(), b""
        self._random = random.Random()  # the shared generator is the objective's

    def __enter__(self) -> None:
        self._label = f"{self._holder} {next(self._turns)}".encode()
        seen, since, pause = None, time.monotonic(), 0.001
        grace = GRACE_SECONDS * self._random.uniform(1, 1.2)  # so that two waiters do not both break it
        while not self._take():
            if (state := self._state()) != seen:
                seen, since = state, time.monotonic()
            elif state and time.monotonic() - since > grace:
                self.path.unlink(missing_ok=True)
            time.sleep(self._random.uniform(0, pause))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def __exit__(self, *exception: object) -> None:
        if self.is_held():
            self.path.unlink(missing_ok=True)

    def is_held(self) -> bool:
        return self._read() == self._label

    def _take(self) -> bool:
        try:
            file = self.path.open("xb")
        except FileExistsError:
            return False
        try:
            with file:
                file.write(self._label)
        except BaseException:
            self.path.unlink(missing_ok=True)
            raise
        return True

    def _state(self) -> tuple[object, ...] | None:
        """What changes from one holder to the next. Optuna's lock is a link, or an empty file."""
        with suppress(OSError):
            status = os.lstat(self.path)
            return status.st_ino, status.st_mtime_ns, self._read()
        return None

    def _read(self) -> bytes | None:
        with suppress(OSError), self.path.open("rb", buffering=0) as file:
            return file.read(64)
        return None
