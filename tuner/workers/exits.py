"""How a trial's process ended, and whether a signal had a part in it."""

import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tuner.runtime.signals import SIGNAL_SPREAD_SECONDS, STOP_SIGNALS


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    return f"killed by {name}" + (", perhaps for lack of memory" if name == "SIGKILL" else "")


def await_own_signal(status: int) -> None:
    """If a process was told to stop, the whole job may be. Then its trial must run again, and not fail."""
    if -status in STOP_SIGNALS or status - 128 in STOP_SIGNALS:  # the second is how shells report it
        time.sleep(SIGNAL_SPREAD_SECONDS)


@contextmanager
def awaiting_swallowed_signals() -> Iterator[None]:
    """The same wait, in a worker whose objective may catch the signal. The wake-up socket sees it regardless."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    inbox, outbox = socket.socketpair()
    with inbox, outbox:
        inbox.setblocking(False)
        outbox.setblocking(False)
        earlier = signal.set_wakeup_fd(outbox.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(earlier)
            with suppress(BlockingIOError):
                if set(inbox.recv(2**16)) & set(STOP_SIGNALS):
                    time.sleep(SIGNAL_SPREAD_SECONDS)
