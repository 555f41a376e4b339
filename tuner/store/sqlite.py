"""A SQLite file in WAL mode, shared safely between the processes of one machine."""

import os
import secrets
import sqlite3
import time
import warnings
from contextlib import closing, suppress
from pathlib import Path

from optuna.storages import RDBStorage
from sqlalchemy import create_engine
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import NullPool

from tuner.errors import InputError, RunError
from tuner.runtime.system import network_file_system
from tuner.store.database import Database

_BUSY_SECONDS = 120
_OPTUNA_TABLES = {"studies", "trials", "trial_params", "version_info", "alembic_version"}


class Sqlite(Database):
    def __init__(self, path: Path, create: bool, timeout: float = _BUSY_SECONDS) -> None:
        self.label, self._path, self._timeout = str(path), path.resolve(), timeout
        self._lock: tuple[sqlite3.Connection, Path] | None = None
        if self._path.is_dir():
            raise InputError(f"{path} is a folder; the storage is a file, such as {path / 'study.db'}")
        if not create and not self._path.exists():
            raise InputError(f"{path}: no such study file")
        if create and (kind := network_file_system(self._path)):
            warnings.warn(
                f"{path} is on a network file system ({kind}), where SQLite can lose trials if two machines "
                f"open it. Use a journal as the storage, such as {path.with_name('study.journal')}",
                stacklevel=1,
            )
        try:
            if create:
                self._path.parent.mkdir(parents=True, exist_ok=True)
            self.engine = create_engine(
                "sqlite://", creator=lambda: self._connect(create), poolclass=NullPool
            )
            self.connection = self.engine.connect()
            self._file = self._path.stat()
        except OSError as error:
            raise InputError(f"{path}: cannot make its folder: {error.strerror}") from None
        except DBAPIError as error:
            raise self._explain(error.orig or error) from None
        self.check_schema()

    def _uri(self, create: bool) -> str:
        mode = "rwc" if create else "rw"
        if (
            not create
            and not os.access(self._path.parent, os.W_OK)
            and not Path(f"{self._path}-wal").exists()
        ):
            mode = "ro&immutable=1"  # WAL's side files cannot be made, and without them nobody is writing
        return f"{self._path.as_uri()}?mode={mode}"

    def _connect(self, create: bool) -> sqlite3.Connection:
        # A `Study` may be used from several threads, one at a time.
        connection = sqlite3.connect(
            self._uri(create), uri=True, timeout=self._timeout, isolation_level=None, check_same_thread=False
        )
        try:
            # Look before the first write, so that a foreign or damaged file stays as it is.
            tables = _tables(connection)
            if (tables or not create) and not tables >= _OPTUNA_TABLES:
                raise InputError(f"{self.label} is a database, but holds no studies; choose another file")
            if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise self._damaged(" ".join(verdict.split()))
            if create:
                _switch_to_wal(connection)
                connection.execute("PRAGMA synchronous = FULL")  # a stored trial survives a power cut
            if not tables:
                _create_tables(connection)
        except BaseException:
            connection.close()
            raise
        return connection

    def for_optuna(self) -> RDBStorage:
        def connect() -> sqlite3.Connection:
            # The address is chosen each time, since a run may have begun to write meanwhile.
            return sqlite3.connect(self._uri(create=False), uri=True, timeout=self._timeout)

        return RDBStorage("sqlite://", {"creator": connect, "poolclass": NullPool}, skip_table_creation=True)

    def _begin(self, write: bool) -> None:
        # A result is still written, since a moved file keeps it. The next read ends the run.
        if not write and not (self._path.exists() and os.path.samestat(self._path.stat(), self._file)):
            raise RunError(f"{self.label} was deleted, moved or replaced during the run")
        self.connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")

    def _explain(self, error: BaseException) -> InputError | RunError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return self._damaged(str(error))
        if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
            return InputError(
                f"{self.label}: cannot write there ({error}); is the file or its folder read-only?"
            )
        hint = "; is the disk full?" if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR) else "."
        return RunError(
            f"{self.label}: {error}{hint} The stored trials are safe, and the same command resumes."
        )

    def _damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self.label} is damaged or is not a SQLite database ({cause}). It was left as it is; "
            "restore a copy, or move it away to start afresh."
        )

    def claim_owner(self) -> int:
        """The lock is an open transaction on an empty file beside the database: portable, and exact."""
        owner = secrets.randbits(52)
        try:
            lock = sqlite3.connect(self._lock_path(owner), isolation_level=None)
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            raise self._explain(error) from None
        self._lock = lock, self._lock_path(owner)
        return owner

    def owner_is_alive(self, owner: int) -> bool:
        path = self._lock_path(owner)
        try:
            with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, timeout=0)) as probe:
                _tables(probe)
        except sqlite3.OperationalError:
            return path.exists()  # locked, or another user's: only a lock seen to be free proves death
        with suppress(OSError):
            path.unlink()
        return False

    def _lock_path(self, owner: int) -> Path:
        return self._path.with_name(f".{self._path.name}-owner-{owner}")

    def close(self) -> None:
        super().close()
        if self._lock:
            self._lock[0].close()
            self._lock[1].unlink(missing_ok=True)


def is_no_database(path: Path) -> bool:
    """Whether SQLite rejects the file's first bytes. It takes no lock, and makes no side file."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_NOTADB
    return False


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _switch_to_wal(connection: sqlite3.Connection) -> None:
    """This one statement can fail at once when processes race, whatever the busy timeout."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _create_tables(connection: sqlite3.Connection) -> None:
    """Optuna builds its schema in memory, and we copy it in one transaction: all of it or none, and once."""
    template = RDBStorage("sqlite://").engine
    with template.connect() as source:
        driver: sqlite3.Connection = source.connection.driver_connection  # type: ignore[assignment]
        statements = [line for line in driver.iterdump() if line.startswith(("CREATE", "INSERT"))]
    template.dispose()
    connection.execute("BEGIN IMMEDIATE")
    if not _tables(connection):
        for statement in statements:
            connection.execute(statement)
    connection.execute("COMMIT")
