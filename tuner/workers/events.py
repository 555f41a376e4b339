"""News of running trials, on its way to the coordinator. It is a courtesy: the outcome repeats all of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tuner.space import Parameter, Params


@dataclass(frozen=True)
class Event:
    run: str
    number: int
    params: Params = field(default_factory=dict)
    ranges: dict[str, Parameter] = field(default_factory=dict)
    steps: dict[int, float] = field(default_factory=dict)


listeners: dict[str, Callable[[Event], None]] = {}  # of the runs that this process coordinates
forward: Callable[[Event], None] | None = None  # set in each of our own worker processes


def deliver(event: Event) -> None:
    """Other backends' processes have no way back, and drop it."""
    if listener := listeners.get(event.run, forward):
        listener(event)
