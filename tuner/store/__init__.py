"""Where trials are kept: in memory, or in Optuna's tables."""

import os

from tuner.errors import InputError
from tuner.store.base import BaseStorage
from tuner.store.identity import Identity
from tuner.store.memory import InMemoryStorage

__all__ = ["BaseStorage", "Identity", "address_of", "open_store", "stored_identity"]


def address_of(storage: object) -> str | os.PathLike[str] | None:
    """Of a storage as the user gives it, which may be Optuna's object."""
    address = getattr(storage, "url", storage)
    if address is not None and not isinstance(address, str | os.PathLike):
        raise InputError(
            f"a storage is a file, a URL or Optuna's RDBStorage, not {type(storage).__name__}; "
            "to keep the trials in memory, leave it out"
        )
    return address


def open_store(storage: str | os.PathLike[str] | None, identity: Identity) -> BaseStorage:
    if storage is None:
        return InMemoryStorage()
    from tuner.store.sql import SqlStorage

    return SqlStorage(storage, identity)


def stored_identity(storage: str | os.PathLike[str] | None, name: str) -> Identity | None:
    if storage is None:
        return None
    from tuner.store.browsing import read_identity

    return read_identity(os.fspath(storage), name)
