"""Our joblib backend: a crash or a timeout ends one task, and the others go on."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from joblib.parallel import ParallelBackendBase

from tuner.workers.processes import Crew


class IsolatedBackend(ParallelBackendBase):
    """Each worker process calls `setup` once. A task that loses its worker raises `WorkerStopped`."""

    supports_retrieve_callback = True

    def __init__(
        self, setup: Callable[[], None], timeout: float | None, threads: int, devices: Sequence[str]
    ) -> None:
        super().__init__(nesting_level=0)
        self._settings = setup, timeout, threads, devices

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def configure(self, n_jobs: int = 1, parallel: Any = None, **options: Any) -> int:
        self._crew = Crew(*self._settings)
        self._watchers = ThreadPoolExecutor(n_jobs, thread_name_prefix="tuner")
        return n_jobs

    def submit(self, func: Callable[[], Any], callback: Any = None) -> Future[Any]:
        future = self._watchers.submit(self._crew.call, func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: Future[Any]) -> Any:
        return out.result()

    def terminate(self) -> None:
        self._crew.close()
        self._watchers.shutdown()
