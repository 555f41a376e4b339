"""The life of a worker process."""

import os
import pickle
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

from tuner.workers.evaluation import evaluate, failure_from


def serve(connection: Connection) -> None:
    """Receive the objective once, and answer None or why it would not load. Then answer point after point."""
    if hasattr(os, "setsid"):
        os.setsid()  # out of reach of the terminal's Ctrl-C, and one group with everything that trials start
    os.set_inheritable(connection.fileno(), False)
    with suppress(EOFError, ConnectionError):
        packed = connection.recv_bytes()
        try:
            objective = pickle.loads(packed)
        except (Exception, SystemExit) as error:
            connection.send(failure_from(error))
            return
        del packed
        connection.send(None)
        while True:
            outcome = evaluate(objective, connection.recv())
            with suppress(OSError, ValueError):  # a worker ends by a kill, which would lose buffered prints
                sys.stdout.flush()
            connection.send(outcome)
