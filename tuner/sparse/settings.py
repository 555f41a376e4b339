"""What a user asks of a fit of entries."""

from dataclasses import dataclass, field

from tuner.engine.study import Search
from tuner.errors import unknown

DEFAULT_OPTIMIZER = "auto"
MODELS = ["auto", "convex"]


@dataclass(frozen=True)
class SparseSettings:
    model: str = "auto"
    search: Search = field(default_factory=lambda: Search(DEFAULT_OPTIMIZER))

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise unknown("model for entries", self.model, MODELS)
