"""Trials on a Dask cluster, through joblib's Dask backend."""

import secrets
import threading
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker
from joblib import Parallel, delayed
from joblib._dask import DaskDistributedBackend

from tuner.errors import InputError, RunError
from tuner.trials import Outcome, Request
from tuner.workers import remote

_CONNECT_SECONDS = 15
_WORKER_SECONDS = 60
_ATTEMPTS = 3


class _Backend(DaskDistributedBackend):
    def effective_n_jobs(self, n_jobs: int) -> int:
        """Never 1, at which joblib would run the trial here instead of on the cluster's last worker."""
        return 2

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, BaseException):  # how a cancelled or abandoned task arrives
            raise out if isinstance(out, KilledWorker) else CancelledError(repr(out))
        return super().retrieve_result_callback(out)

    def submit(self, func: Any, callback: Any = None) -> Any:
        """joblib reports only tasks that ran. One that Dask gave up on would be waited for forever."""
        future = super().submit(func, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future


class ClusterPool:
    """Dask moves a trial whose worker is lost to another one. `size=None` uses every thread of the cluster."""

    def __init__(self, objective: bytes, address: str, size: int | None, trial_timeout: float | None) -> None:
        self._objective, self._address, self._trial_timeout = objective, address, trial_timeout
        self.size = size or 0
        self._run = secrets.token_hex(8)
        self._running: dict[Future[Outcome], int] = {}
        self._scatter_lock = threading.Lock()
        self._scattered: Any = None

    def __enter__(self) -> None:
        try:
            self._client = Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {self._address}: {error}") from None
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            self._client.close()
            raise RunError(f"the Dask scheduler at {self._address} has no worker") from None
        self.size = self.size or sum(self._client.nthreads().values())

    def __exit__(self, *exception: object) -> None:
        with suppress(Exception):  # the cluster may be gone, and then so are our trials
            if self._client.status == "running":
                self._client.run(remote.stop, self._run, on_error="ignore")
        self._client.close()

    def submit(self, number: int, request: Request) -> None:
        future: Future[Outcome] = Future()
        self._running[future] = number

        def work() -> None:
            try:
                future.set_result(self._evaluate(request))
            except BaseException as error:
                future.set_exception(error if isinstance(error, RunError) else self._lost(error))

        threading.Thread(target=work, daemon=True).start()  # joblib's call blocks

    def _evaluate(self, request: Request) -> Outcome:
        for _ in range(_ATTEMPTS):
            call = delayed(remote.evaluate)(
                self._objective_on_workers(), self._run, self._trial_timeout, request
            )
            try:
                (outcome,) = Parallel(n_jobs=2, backend=_Backend(client=self._client), batch_size=1)([call])
                return outcome
            except KilledWorker:
                return Outcome.failure("every Dask worker that took this trial died")
            except CancelledError:
                continue  # all workers that held the objective are gone
        raise self._lost(CancelledError("the trial was cancelled"))

    def _objective_on_workers(self) -> Any:
        """Sent once to each worker; a trial carries only this reference."""
        with self._scatter_lock:
            if self._scattered is None or self._scattered.status != "finished":
                (self._scattered,) = self._client.scatter([self._objective], broadcast=True, hash=False)
            return self._scattered

    def _lost(self, error: BaseException) -> RunError:
        return RunError(
            f"the Dask cluster at {self._address} failed ({error!r}); is it up, with multiview-tuner installed "
            "on every worker? The stored trials are safe, and the same command resumes."
        )

    def wait(self, timeout: float | None) -> None:
        wait(self._running or [Future()], timeout or 0.5, FIRST_COMPLETED)

    def arrived(self) -> list[tuple[int, Outcome]]:
        if self._client.status != "running" and not any(future.done() for future in self._running):
            raise self._lost(ConnectionError("the scheduler is gone"))
        done = [future for future in self._running if future.done()]
        # Results first; an error is raised once none is left to store.
        ready = [future for future in done if not future.exception()] or done
        return [(self._running.pop(future), future.result()) for future in ready]
