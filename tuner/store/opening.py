"""From a storage argument to open records."""

import math
import os
import re
from pathlib import Path
from urllib.parse import parse_qsl

from tuner.errors import InputError, require, unknown
from tuner.store.journal.file import starts_like_a_journal
from tuner.store.journal.records import Journal
from tuner.store.records import Records
from tuner.store.sql import Tables
from tuner.store.sqlite import Sqlite, is_no_database

_SQLITE_URL = re.compile(r"sqlite(?:\+pysqlite)?://(?:/([^?]*))?(?:\?(.*))?", re.DOTALL)
_SQLITE_OPTIONS = ["timeout", "check_same_thread"]  # the second is moot: threads take turns
_LONGEST_TIMEOUT = 2_000_000  # SQLite counts milliseconds in 32 bits


def open_records(storage: str | os.PathLike[str], create: bool) -> Records:
    address = os.fspath(storage)
    if url := _SQLITE_URL.fullmatch(address):
        return Tables(Sqlite(_file(url[1] or ":memory:"), create, **_sqlite_options(url[2] or "")))
    if address.startswith("postgres") and "://" in address:
        require("psycopg", "a PostgreSQL storage", extra="postgres")
        from tuner.store.postgres import Postgres

        return Tables(Postgres(address, create))
    # Never echo the rest of a mistyped URL, nor make it a file's name: it may hold a password.
    if scheme := re.match(r"([\w+]{2,}):/", address):
        raise InputError(
            f"unsupported storage {scheme[1]}:…; give a SQLite file, sqlite:///FILE or a postgresql:// URL"
        )
    path = _file(address)
    return Journal(path, create) if _is_journal(path) else Tables(Sqlite(path, create))


def _is_journal(path: Path) -> bool:
    """A file with content goes by that, and any other by its name."""
    is_named_so = path.suffix == ".journal"
    try:
        if not path.is_file() or path.stat().st_size <= 1:  # SQLite takes one byte for none
            return is_named_so and not path.is_dir()
        # SQLite looks first: closing a file that we opened ourselves would drop this process's locks on it.
        return is_no_database(path) and (is_named_so or starts_like_a_journal(path))
    except OSError:
        return is_named_so  # opening it gives the reason


def at_home(name: str) -> Path:
    """With ~ expanded. A name such as ~draft.db, where no user is called so, stays as it is."""
    try:
        return Path(name).expanduser()
    except RuntimeError:
        return Path(name)


def _file(name: str) -> Path:
    if name in (":memory:", "file::memory:"):
        raise InputError("a storage in memory would keep nothing; leave the storage out, or give a file")
    return at_home(name)


def _sqlite_options(query: str) -> dict[str, float]:
    options = dict(parse_qsl(query, keep_blank_values=True))
    for name in options.keys() - _SQLITE_OPTIONS:
        raise unknown("SQLite option", name, _SQLITE_OPTIONS)
    if "timeout" not in options:
        return {}
    try:
        timeout = float(options["timeout"])
    except ValueError:
        timeout = math.nan
    if not timeout >= 0:
        raise InputError(f"the storage's timeout must be a number of seconds, not {options['timeout']!r}")
    return {"timeout": min(timeout, _LONGEST_TIMEOUT)}
