"""Ctrl-C and SIGTERM, held back until a moment when stopping loses nothing."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from tuner.runtime import signals


class Interrupts:
    """Inside this context, a first signal raises KeyboardInterrupt only within `allowed`; a second at once.

    On the way out the signal goes to its earlier handler, so the program ends as it would have.
    """

    def __enter__(self) -> "Interrupts":
        self._received: int | None = None
        self._allowed = False
        self._trusted_until = math.inf
        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = [n for n in signals.STOP_SIGNALS if signal.getsignal(n) not in (signal.SIG_IGN, None)]
        self._stack = ExitStack()
        self._earlier = self._stack.enter_context(
            signals.handling(numbers if in_main_thread else [], self._handle)
        )
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stack.close()
        if self._received is not None:
            already_raised = (
                kind is KeyboardInterrupt and self._earlier[self._received] is signal.default_int_handler
            )
            if not already_raised:
                signal.raise_signal(self._received)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        again, self._received = self._received is not None, number
        self._trusted_until = min(self._trusted_until, time.monotonic() - signals.SIGNAL_SPREAD_SECONDS)
        if again or self._allowed:
            raise KeyboardInterrupt

    def may_have_caused(self, moment: float) -> bool:
        """Whether a trial that ended then may have been cut short, even if it gave a value."""
        return moment >= self._trusted_until

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            if self._received is not None:
                raise KeyboardInterrupt
            yield
            if self._received is not None:  # the code inside swallowed it
                raise KeyboardInterrupt
        finally:
            self._allowed = False
