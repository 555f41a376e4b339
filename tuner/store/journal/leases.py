"""Who is alive, where no lock can say: each run keeps changing a hidden file beside the journal.

A run is dead once its file is gone, or has stood still for a while on the watcher's own clock. No two machines'
clocks are compared.
"""

import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tuner.runtime.system import start_script
from tuner.store.journal import renewal

LEASE_SECONDS = 60.0
_RENEWALS_A_LEASE = 12
_LOOKS_A_LEASE = 120  # at most, to spare the file server


@dataclass(frozen=True)
class _Sighting:
    content: bytes | None  # None if the file is gone
    first: float
    last: float


class Leases:
    def __init__(self, journal: Path, lock: Path, owner: int) -> None:
        self._journal, self._lock, self._owner = journal, lock, owner
        self._renewer: subprocess.Popen[bytes] | None = None
        self._seen: dict[int, _Sighting] = {}

    def claim(self) -> None:
        lease = self._path(self._owner)
        lease.touch()
        seconds = LEASE_SECONDS / _RENEWALS_A_LEASE
        self._renewer = start_script(renewal.__file__, lease, self._lock, self._owner, seconds)

    def keep(self) -> None:
        """Replace a renewer that somebody has killed."""
        if self._renewer and self._renewer.poll() is not None:
            self._renewer.communicate()
            self.claim()

    def release(self) -> None:
        if self._renewer:
            self._renewer.kill()
            self._renewer.communicate()
            self._renewer = None
            with suppress(OSError):
                self._path(self._owner).unlink()

    def is_alive(self, owner: int) -> bool:
        seen, now = self._seen.get(owner), time.monotonic()
        # A death is always confirmed by a new look, since the owner may have come back.
        if seen and _is_current(seen) and now - seen.last < LEASE_SECONDS / _LOOKS_A_LEASE:
            return True
        try:
            content = self._path(owner).read_bytes()
        except FileNotFoundError:
            content = None
        except OSError:
            return True  # another user's, or the server is away: neither proves death
        first = seen.first if seen and content == seen.content else time.monotonic()
        self._seen[owner] = _Sighting(content, first, now)
        return _is_current(self._seen[owner])

    def _path(self, owner: int) -> Path:
        return self._journal.with_name(f".{self._journal.name}-owner-{owner}")


def _is_current(seen: _Sighting) -> bool:
    return seen.content is not None and seen.last - seen.first < LEASE_SECONDS
