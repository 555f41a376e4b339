"""A command's output, kept in a file as it comes, so that a kill loses none of it."""

import queue
import re
import threading
from io import BufferedReader
from pathlib import Path

_MOST_BYTES, _HEAD_BYTES, _KEPT_BYTES = 8 * 2**20, 2**20, 2 * 2**20  # past the first, only both ends are kept
_TAIL_BYTES = 4000
_LONGEST_LINE = 100_000
_LINGERING_SECONDS = 0.5  # a process that the command left behind may hold the pipe open
_CUT = b"\n[... output was cut here ...]\n"


class Log:
    """Drains a pipe in a thread. Given `lines`, it also puts each whole line there."""

    def __init__(self, pipe: BufferedReader, path: Path, lines: "queue.SimpleQueue[str] | None") -> None:
        self._tail, self._unfinished, self._lines = b"", b"", lines
        self._file = path.open("w+b", buffering=0)
        self._thread = threading.Thread(target=self._drain, args=[pipe], daemon=True)
        self._thread.start()

    def _drain(self, pipe: BufferedReader) -> None:
        with pipe, self._file:
            while chunk := pipe.read1(2**16):
                self._tail = (self._tail + chunk)[-_TAIL_BYTES:]
                self._pass_on(chunk)
                self._keep(chunk)
        self._pass_on(b"\n")

    def _pass_on(self, chunk: bytes) -> None:
        if self._lines is not None:
            *lines, self._unfinished = re.split(rb"[\r\n]", self._unfinished[-_LONGEST_LINE:] + chunk)
            for line in filter(None, lines):
                self._lines.put(line.decode(errors="replace"))

    def _keep(self, chunk: bytes) -> None:
        try:
            self._file.write(chunk)
            if self._file.tell() > _MOST_BYTES:
                self._file.seek(-_KEPT_BYTES, 2)
                end = self._file.read()
                self._file.seek(_HEAD_BYTES)
                self._file.write(_CUT + end)
                self._file.truncate()
        except OSError:
            pass  # a full disk must not cost the trial its value

    def finish(self) -> str:
        """Once the command has ended. Returns the end of its output."""
        self._thread.join(_LINGERING_SECONDS)
        return self._tail.decode(errors="replace").strip()
