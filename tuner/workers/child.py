"""The life of a worker process."""

import gc
import io
import os
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from tuner.errors import RunError
from tuner.workers import context, events


def serve(pipe: Connection) -> None:
    """Answer each function received with its result, until None comes."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # an objective could swallow a KeyboardInterrupt
    sending, own_id = threading.Lock(), os.getpid()

    def send(message: object) -> None:
        if os.getpid() == own_id:  # a process that the objective forked shares the pipe, and not the lock
            with sending:
                pipe.send(message)

    events.forward = send
    with suppress(EOFError, ConnectionError):
        sys.argv, context.worker_slot = pipe.recv()
        while (function := pipe.recv()) is not None:
            try:
                answer = function()
            except RunError as error:
                answer = error
            del function  # the first holds a copy of all the data
            with suppress(OSError, ValueError):  # a later kill would lose buffered prints
                sys.stdout.flush()
            send(answer)
    _flush_files()


def _flush_files() -> None:
    """At exit, Python may close a file in a reference cycle before it empties the buffer."""
    for each in gc.get_objects():
        if type(each) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
            with suppress(OSError, ValueError):
                each.flush()
