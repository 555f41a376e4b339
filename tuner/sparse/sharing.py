"""Large arrays that local worker processes read from one file, instead of each getting a copy."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

import joblib

Value = TypeVar("Value")


class Shared(Generic[Value]):
    """Within `by_memory_map`, it pickles as a path; otherwise as its value, which a cluster's workers need."""

    def __init__(self, value: Value) -> None:
        self.value = value
        self._folder: Path | None = None

    @contextmanager
    def by_memory_map(self) -> Iterator[None]:
        with tempfile.TemporaryDirectory(prefix="tuner-", ignore_cleanup_errors=True) as folder:
            self._folder = Path(folder)
            try:
                yield
            finally:
                self._folder = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._folder is not None:
            with suppress(OSError):  # without room on the disk, each worker gets a copy
                joblib.dump(self.value, path := self._folder / "data")
                return _mapped, (path,)
        return Shared, (self.value,)


def _mapped(path: Path) -> Shared[Any]:
    # Copy-on-write, since Numba would compile its loops again for read-only arrays.
    return Shared(joblib.load(path, mmap_mode="c"))
