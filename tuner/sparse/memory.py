"""Whether a fit of entries will fit in memory, and with how many workers."""

from dataclasses import replace

from tuner.engine.study import Search
from tuner.errors import InputError
from tuner.multiview.memory import available_bytes
from tuner.workers import local_workers

# Somewhat above the peaks that scripts/benchmarks/entries_speed.py measures, beyond what holding the input takes.
_FIT_BYTES, _ENTRY_BYTES, _LINE_BYTES, _SIDE_CELL_BYTES = 400 * 2**20, 80, 1500, 40
_WORKER_ENTRY_BYTES = 15  # the entries themselves are shared


def require_memory(n_entries: int, n_lines: int = 0, n_side_cells: int = 0) -> None:
    """`n_lines` counts the rows and the columns."""
    needed = _FIT_BYTES + _ENTRY_BYTES * n_entries + _LINE_BYTES * n_lines + _SIDE_CELL_BYTES * n_side_cells
    if needed > (limit := available_bytes()):
        side = f" with {n_side_cells:,} cells of side tables" if n_side_cells else ""
        raise InputError(
            f"fitting {n_entries:,} entries{side} needs about {needed / 2**30:.1f} GiB of memory, but "
            f"{limit / 2**30:.1f} GiB is available; use a sample of the rows, or a larger machine"
        )


def workers_that_fit(n_entries: int, n_lines: int, search: Search) -> tuple[Search, list[str]]:
    """The search with as many of its workers as memory allows, and a note if those are fewer."""
    each = _FIT_BYTES + _WORKER_ENTRY_BYTES * n_entries + _LINE_BYTES * n_lines
    asked, room = local_workers(search.n_jobs, search.scheduler), max(available_bytes() // each, 1)
    if asked <= room:
        return search, []
    return replace(search, n_jobs=room), [
        f"used {room} of {asked} workers: each needs about {each / 2**30:.1f} GiB"
    ]
