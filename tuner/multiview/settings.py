"""What a user asks of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

from tuner.engine.study import Search
from tuner.errors import InputError, unknown, whole_number
from tuner.multiview.columns.encoding import Declared
from tuner.multiview.dropout.views import Missing
from tuner.multiview.stages.convex.penalties import MODELS

DEFAULT_OPTIMIZER = "bayes"
_MOST_FOLDS = 100  # a cell's fold is kept in one byte


@dataclass(frozen=True)
class RuleSettings:
    """Columns are named as in rules, but without backticks."""

    given: Sequence[str] = ()
    finds: bool = True  # whether to look for further ones
    leaves_skipped: bool = False  # whether a found "only if" is applied, or only suggested
    always_filled: Sequence[str] = ()  # columns for which no found "only if" counts
    predictors: Sequence[str] = ()  # columns that are used, but not filled


@dataclass(frozen=True)
class FitSettings:
    model: str = "auto"
    folds: int | None = None
    test_fraction: float = 0.0
    intercept: bool = True
    preset: str | None = None
    search: Search = field(default_factory=lambda: Search(DEFAULT_OPTIMIZER))
    kinds: Declared = field(default_factory=dict)
    missing: Missing = "random"
    past_only: bool = False
    rules: RuleSettings = field(default_factory=RuleSettings)
    size_factors: bool | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        if self.model not in ["auto", *MODELS]:
            raise unknown("model", self.model, ["auto", *MODELS])
        if self.preset not in (None, "paper"):
            raise unknown("preset", self.preset, ["paper"])
        if self.size_factors not in ("auto", True, False):
            raise InputError(f"size_factors must be 'auto', True or False, not {self.size_factors!r}")
        if self.preset and self.model == "auto":
            raise InputError("the paper's preset is for the paper's models; choose one, such as JLR")
        if self.folds is not None and whole_number("the number of folds", self.folds, 2) > _MOST_FOLDS:
            raise InputError(f"the number of folds must be at most {_MOST_FOLDS}, not {self.folds}")
        if not isinstance(self.test_fraction, Real) or not 0 <= self.test_fraction < 1:
            raise InputError(f"the test fraction must be at least 0 and below 1, not {self.test_fraction}")
