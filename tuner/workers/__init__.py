"""Where trials run. Workers only evaluate: they know nothing of the optimizer or the store."""

from numbers import Integral
from typing import Any, Protocol

from tuner.errors import InputError, require
from tuner.trials import Objective, Outcome, Request


class Pool(Protocol):
    """Runs up to `size` trials at once. Leaving the context stops whatever still runs."""

    size: int

    def __enter__(self) -> Any: ...

    def __exit__(self, *exception: object) -> None: ...

    def submit(self, number: int, request: Request) -> None: ...

    def wait(self, timeout: float | None) -> None:
        """Block until something may have arrived. Safe to interrupt."""

    def arrived(self) -> list[tuple[int, Outcome]]:
        """The trials that ended since the last call."""


def worker_count(n_jobs: int) -> int:
    """As in joblib: -1 is one worker a core, -2 all but one."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"the number of jobs must be at least 1, or -1 for one a core, not {n_jobs!r}")
    if n_jobs > 0:
        return int(n_jobs)
    from joblib import cpu_count

    return max(cpu_count() + 1 + int(n_jobs), 1)


def open_pool(
    objective: Objective, n_jobs: int, trial_timeout: float | None, isolate: bool, scheduler: str | None
) -> Pool:
    if n_jobs == 1 and trial_timeout is None and not isolate and scheduler is None:
        from tuner.workers.inline import InlinePool

        return InlinePool(objective)
    from tuner.workers.processes import ProcessPool, pack

    if scheduler is None:
        return ProcessPool(pack(objective), worker_count(n_jobs), trial_timeout)
    require("distributed", "a Dask scheduler", extra="dask")
    from tuner.workers.cluster import ClusterPool

    return ClusterPool(pack(objective), scheduler, n_jobs if n_jobs > 1 else None, trial_timeout)
