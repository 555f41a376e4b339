"""Where trials are kept: in memory, or in Optuna's tables."""

import os

from tuner.store.base import BaseStorage
from tuner.store.identity import Identity
from tuner.store.memory import InMemoryStorage

__all__ = ["BaseStorage", "Identity", "open_store", "stored_identity"]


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
