"""Where trials are kept: in memory, or in Optuna's tables or journal."""

import os

from tuner.errors import InputError
from tuner.store.base import BaseStorage
from tuner.store.identity import Identity
from tuner.store.memory import InMemoryStorage

__all__ = ["BaseStorage", "Identity", "address_of", "open_store", "stored_identity"]


def address_of(storage: object) -> str | os.PathLike[str] | None:
    """Of a storage as the user gives it, which may be Optuna's object."""
    address = getattr(storage, "url", storage)
    if type(storage).__name__ == "JournalStorage":  # it has no public way to tell its file
        raise InputError(
            "in place of a JournalStorage, give its file's path, such as storage='study.journal'; "
            "a journal that holds no study yet needs a name that ends in .journal"
        )
    if address is not None and not isinstance(address, str | os.PathLike):
        raise InputError(
            f"a storage is a file, a URL or Optuna's RDBStorage, not {type(storage).__name__}; "
            "to keep the trials in memory, leave it out"
        )
    return address


def open_store(storage: str | os.PathLike[str] | None, identity: Identity) -> BaseStorage:
    if storage is None:
        return InMemoryStorage()
    from tuner.store.shared import SharedStorage

    return SharedStorage(storage, identity)


def stored_identity(storage: str | os.PathLike[str] | None, name: str) -> Identity | None:
    if storage is None:
        return None
    from tuner.store.browsing import read_identity

    return read_identity(os.fspath(storage), name)
