"""Where trials run. Workers only evaluate: they know nothing of the optimizer or the store."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Protocol

from tuner.errors import InputError, require
from tuner.trials import Objective, Request
from tuner.workers.evaluation import Arrival
from tuner.workers.inline import InlinePool


class Pool(Protocol):
    """Runs up to `size` trials at once. Leaving the context stops whatever still runs."""

    size: int

    def __enter__(self) -> Any: ...

    def __exit__(self, *exception: object) -> None: ...

    def submit(self, number: int, request: Request) -> None: ...

    def wait(self, timeout: float | None) -> None:
        """Block until something may have arrived. Safe to interrupt."""

    def arrived(self) -> list[Arrival]:
        """The trials that ended since the last call."""


def check_jobs(n_jobs: int | None) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"the number of jobs must be at least 1, or -1 for one a core, not {n_jobs!r}")


def local_workers(n_jobs: int | None, scheduler: str | None) -> int:
    """How many trials this machine would run at once."""
    from tuner.workers.config import Config

    chosen = Config.of(n_jobs)
    return 0 if scheduler or chosen.is_dask else chosen.size


def open_pool(
    objective: Objective,
    n_jobs: int | None,
    trial_timeout: float | None,
    isolate: bool,
    scheduler: str | None,
    devices: Sequence[str] = (),
) -> Pool:
    needs_process = trial_timeout is not None or isolate or bool(devices)
    if n_jobs == 1 and not needs_process and scheduler is None:
        return InlinePool(objective)
    from tuner.workers import config, pools

    chosen = config.Config.of(n_jobs, needs_process)
    if devices and (scheduler is not None or chosen.backend is not None):
        raise InputError(
            "devices are handed to our own workers only; a cluster's or joblib's must bring their own"
        )
    if scheduler is not None or chosen.is_dask:
        require("distributed", "a Dask scheduler", extra="dask")
        from tuner.workers.cluster import ClusterPool

        whole_cluster = chosen.n_jobs < 0 or (scheduler is not None and chosen.n_jobs == 1)
        size = None if whole_cluster else chosen.n_jobs
        return ClusterPool(objective, chosen.backend if scheduler is None else scheduler, size, trial_timeout)
    if chosen.backend is not None and trial_timeout is not None:
        raise InputError(
            f"joblib's {type(chosen.backend).__name__} cannot stop a single trial, so it cannot keep a trial "
            "timeout; drop the timeout, or the backend from parallel_config"
        )
    size = chosen.size
    if size == 1 and not needs_process:
        return InlinePool(objective)
    if chosen.backend is None or size == 1:
        return pools.isolated_pool(objective, size, trial_timeout, devices)
    return pools.pool_on(chosen.backend, objective, size)
