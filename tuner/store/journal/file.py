"""The journal's file, as a backend for Optuna's `JournalStorage`.

Optuna's own backend writes each record in a turn of its own, and appends to a line that a kill has cut short,
which leaves the file unreadable. Here a transaction's records are written in one turn, after any such line is
removed. Records that belong together are numbered, and count only once the last is there.
"""

import json
import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from optuna.storages.journal import BaseJournalBackend

from tuner.errors import InputError, RunError
from tuner.store.journal.lock import Lock

Record = dict[str, Any]

_FIRST_BYTES = b'{"op_code"'
_PART = "tuner_part"  # [index, count] within a group; Optuna ignores it
# Optuna's codes for making a study, making a trial and changing its state. Each ends a group: plain Optuna obeys
# every whole line, and must agree with us on the trials' numbers and states.
_LAST_OF_A_GROUP = (0, 4, 6)
_KNOWN_CODES = range(11)
_READ_ATTEMPTS = 4  # NFS may briefly show zeros where another machine is appending


class TurnLost(Exception):
    """Another process broke our lock, so what we decided within it may be out of date."""


class JournalFile(BaseJournalBackend):
    """Hands out each record once and in order, which is how `JournalStorage` asks for them."""

    def __init__(self, path: Path, label: str, lock: Lock, follows: bool = False) -> None:
        self._path, self._label, self._lock = path, label, lock
        self._follows = follows  # whether each of Optuna's calls reads and writes the file by itself
        self._offset, self.n_lines, self._last_line = 0, 0, b""
        self._group: list[Record] = []
        self._unread: deque[Record] = deque()
        self.unwritten: list[Record] = []
        self.is_applying = False  # stays true if Optuna fails on a record

    def read_logs(self, log_number_from: int) -> Iterator[Record]:
        if self._follows:
            self.catch_up()
        while self._unread:
            self.is_applying = True
            yield self._unread.popleft()
        self.is_applying = False

    def append_logs(self, logs: list[Record]) -> None:
        if self._follows:
            with self._lock:
                self.catch_up()
                self._append(b"".join(map(_line, logs)))
        else:
            self.unwritten += logs
            self._unread += json.loads(json.dumps(logs))  # as other processes will read them

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Records added inside are written at its end, unless it raises."""
        with self._lock:
            self.catch_up()
            yield
            if self.unwritten:
                lines = [_line(record) for record in _grouped(self.unwritten)]
                self._append(b"".join(lines))
                self.unwritten = []
                for line in lines:
                    self._pass(line)

    def catch_up(self) -> None:
        for attempt in range(_READ_ATTEMPTS):
            if self._read_whole_lines():
                return
            time.sleep(0.1 * attempt)
        raise InputError(
            f"{self._label} is damaged or is not an Optuna journal (line {self.n_lines + 1}). It was left as "
            "it is; restore a copy, or move it away to start afresh."
        )

    def _read_whole_lines(self) -> bool:
        """False at a line that is no record."""
        with self._opened("rb") as file:
            for line in file:
                if not line.endswith(b"\n"):
                    return self.n_lines > 0 or _FIRST_BYTES.startswith(line[: len(_FIRST_BYTES)])
                if (record := _parsed(line)) is None:
                    return False
                index, count = record.get(_PART, (0, 1))
                self._group[index:] = [record]  # a new group drops one that was cut short
                if index == count - 1:
                    self._unread += self._group
                self._pass(line)
        return True

    def _pass(self, line: bytes) -> None:
        self._offset, self.n_lines, self._last_line = self._offset + len(line), self.n_lines + 1, line

    @contextmanager
    def _opened(self, mode: str) -> Iterator[BinaryIO]:
        """After the last line read. It is opened anew each time, as only then does NFS show others' writes."""
        gone = RunError(f"{self._label} was deleted, moved or replaced during the run")
        flags = os.O_RDONLY if mode == "rb" else os.O_RDWR | os.O_APPEND
        try:
            handle = os.open(self._path, flags | getattr(os, "O_BINARY", 0))
        except FileNotFoundError:
            raise gone from None
        file: Any
        with os.fdopen(handle, mode) as file:
            file.seek(self._offset - len(self._last_line))
            if file.read(len(self._last_line)) != self._last_line:
                raise gone
            yield file

    def _append(self, lines: bytes) -> None:
        with self._opened("r+b") as file:
            rest, handle = file.read(), file.fileno()
            if b"\n" in rest or not self._lock.is_held():
                raise TurnLost
            if rest:
                os.ftruncate(handle, self._offset)
            n_written = 0
            try:
                while n_written < len(lines):
                    n_written += os.write(handle, lines[n_written:])
            except OSError:
                with suppress(OSError):  # whole lines stay, since others may have read them
                    os.ftruncate(handle, self._offset + lines.rfind(b"\n", 0, n_written) + 1)
                raise
            os.fsync(handle)
            if os.lseek(handle, 0, os.SEEK_CUR) != self._offset + len(lines):
                raise TurnLost


def new_study(name: str, directions: Sequence[int]) -> Record:
    return {"op_code": 0, "worker_id": "tuner", "study_name": name, "directions": directions}


def starts_like_a_journal(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_FIRST_BYTES)) == _FIRST_BYTES


def _grouped(records: list[Record]) -> Iterator[Record]:
    start = 0
    for end, record in enumerate(records, 1):
        if record["op_code"] in _LAST_OF_A_GROUP or end == len(records):
            for index, each in enumerate(records[start:end]):
                yield each | {_PART: [index, end - start]} if end - start > 1 else each
            start = end


def _line(record: Record) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


def _parsed(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return record if isinstance(record, dict) and record.get("op_code") in _KNOWN_CODES else None
