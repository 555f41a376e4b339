"""Where trials are kept: in memory, or in Optuna's tables."""

import os

from tuner.store.identity import Identity
from tuner.store.memory import Store

__all__ = ["Identity", "Store", "open_store"]


def open_store(storage: str | os.PathLike[str] | None, identity: Identity) -> Store:
    if storage is None:
        return Store()
    from tuner.store.sql import SqlStore

    return SqlStore(storage, identity)
