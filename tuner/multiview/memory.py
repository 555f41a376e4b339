"""Whether a fit will fit in memory, and with how many workers."""

from dataclasses import replace
from pathlib import Path

import psutil

from tuner.engine.study import Search
from tuner.errors import InputError
from tuner.multiview.columns.matrix import Data
from tuner.runtime.system import address_space_limit
from tuner.workers import local_workers

# Peaks as scripts/benchmarks/size.py measures them, beyond what reading the data took.
_COPIES = 10  # of the matrix, which is float32 if the data is large and suits that
_FIT_BYTES, _WORKER_BYTES, _COLUMN_BYTES = 250 * 2**20, 300 * 2**20, 10_000


def _bytes_for(data: Data) -> int:
    return _COPIES * data.values.nbytes + _COLUMN_BYTES * data.values.shape[1]


def require_memory(data: Data) -> None:
    needed, limit = _bytes_for(data) + _FIT_BYTES, available_bytes()
    if needed > limit:
        height, width = data.values.shape
        raise InputError(
            f"fitting {height:,} × {width:,} cells needs about {_gigabytes(needed)} of memory, but {_gigabytes(limit)} "
            "is available; use fewer columns or samples, or a larger machine"
        )


def workers_that_fit(data: Data, search: Search) -> tuple[Search, list[str]]:
    """The search with as many of its workers as memory allows, and a note if those are fewer."""
    each, limit = _bytes_for(data) + _WORKER_BYTES, available_bytes()
    asked = local_workers(search.n_jobs, search.scheduler)
    room = max(limit // each, 1)
    if asked <= room:
        return search, []
    note = f"used {room} of {asked} workers: each needs about {_gigabytes(each)}, and {_gigabytes(limit)} is available"
    return replace(search, n_jobs=room), [note]


def available_bytes() -> int:
    """The least of free memory, a container's limit and this process's own."""
    process = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().available]
    for path in map(Path, ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text) - process.rss)
    if (address_space := address_space_limit()) is not None:
        limits.append(address_space - process.vms)
    return int(max(min(limits), 0))


def _gigabytes(size: int) -> str:
    return f"{size / 2**30:.1f} GiB"
