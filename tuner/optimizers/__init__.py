"""The optimizer interface, and optimizers by name."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, Protocol, runtime_checkable

from tuner.errors import InputError, unknown
from tuner.space import Params, Space

_BUILT_IN = {
    "random": ("random", "RandomSearch"),
    "tpe": ("tpe", "Tpe"),
}


@runtime_checkable
class Optimizer(Protocol):
    """Proposes points and learns from their values. Lower is always better."""

    def start(self, space: Space, seed: int) -> None:
        """Forget everything. On a resume, the stored trials are told next."""

    def ask(self, pending: Sequence[Params]) -> Params | None:
        """The next point, or None when there is no more. `pending` are the points not yet told."""

    def tell(self, params: Params, value: float) -> None:
        """A point's value, or NaN if it failed. The point need not have come from `ask`."""


def resolve(optimizer: Any) -> Optimizer:
    if isinstance(optimizer, str):
        if optimizer not in _BUILT_IN:
            raise unknown("optimizer", optimizer, _BUILT_IN)
        module, name = _BUILT_IN[optimizer]
        optimizer = getattr(import_module(f"{__name__}.{module}"), name)()
    if isinstance(optimizer, Optimizer):
        return optimizer
    raise InputError(
        f"an optimizer is a name or an object with start, ask and tell methods, not {optimizer!r}"
    )
