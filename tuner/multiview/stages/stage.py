"""What every stage does, and what it is given to tune itself."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

from tuner.engine.study import Search, Task, run_study
from tuner.multiview.arrays import Array
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.convex.search import ConvexSearch
from tuner.multiview.stages.screen import OutlierScreen
from tuner.multiview.validation.folds import Folds
from tuner.multiview.validation.objective import FoldMatrices
from tuner.multiview.validation.scoring import FoldScorer
from tuner.multiview.validation.splitter import Splitter
from tuner.space import Params
from tuner.trials import Trial

Value = TypeVar("Value")

_STAGES_VERSION = 4  # is in the names of the stages' studies; raise it when their trials' values change


@dataclass(frozen=True)
class OutOfFold:
    """A stage's predictions of the held-out cells, each by a fit that did not see it."""

    values: Array  # (n_held_out,)
    matrices: FoldMatrices = field(default_factory=FoldMatrices)  # if it completes each fold's whole matrix
    spreads: FoldMatrices = field(default_factory=FoldMatrices)  # if it knows how its errors vary by cell
    sole_columns: Array | None = None  # those in which the stack is to take no other stage

    @classmethod
    def of_matrices(cls, folds: Folds, matrices: Iterable[Array]) -> Self:
        kept = matrices if isinstance(matrices, FoldMatrices) else FoldMatrices(matrices)
        return cls(folds.pick(kept), kept)


@dataclass(frozen=True)
class TunedStage:
    out_of_fold: OutOfFold
    # The stage for the final model, given all data and the convex model's fit of it, which it may start from.
    refit: "Callable[[Data, Any], Stage]"
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary
    params: dict[str, Any] = field(default_factory=dict)  # what its study chose
    screen: OutlierScreen | None = None  # for the later stages, if it changes theirs


@dataclass(frozen=True)
class Context:
    """The folds and budgets, and what the stages so far have chosen and predicted."""

    splitter: Splitter
    scorer: FoldScorer
    convex_search: ConvexSearch
    search: Search  # of the later stages
    fingerprint: dict[str, Any]  # of the data and the folds
    screen: OutlierScreen
    piloted: dict[str, Params] = field(default_factory=dict)  # what stages chose on a sample, by name
    tuned: dict[str, TunedStage] = field(default_factory=dict)

    @property
    def folds(self) -> Folds:
        return self.scorer.folds

    def after(self, name: str, stage: TunedStage) -> Self:
        return replace(self, tuned=self.tuned | {name: stage}, screen=stage.screen or self.screen)

    @property
    def out_of_fold(self) -> dict[str, OutOfFold]:
        return {name: stage.out_of_fold for name, stage in self.tuned.items()}

    @property
    def spreads(self) -> FoldMatrices:
        """Empty unless a stage knows them."""
        return next((each.spreads for each in self.out_of_fold.values() if each.spreads), FoldMatrices())

    @cached_property
    def best_so_far(self) -> Array:
        """The out-of-fold predictions of the stage with the lowest loss."""
        predictions = (each.values for each in self.out_of_fold.values())
        return min(predictions, key=lambda values: self.scorer.score(self.folds.cells, values))

    def run_study(self, stage: str, task: Task) -> list[Trial]:
        """Under a name that changes with all that was chosen before, since the trials' values do."""
        chosen = self.fingerprint | self.piloted | {"stages": _STAGES_VERSION}
        for earlier in self.tuned.values():
            chosen |= earlier.params
        digest = hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()[:6]
        return run_study(task, replace(self.search, name=f"{self.search.name}/{stage}-{digest}")).trials


class Stage(ABC):
    """The class tunes a stage, and an instance is the fitted stage. Each is listed in `pipeline.STAGES`."""

    name: ClassVar[str]
    inputs: ClassVar[tuple[str, ...]] = ()  # earlier stages, by name; it is given those that the fit uses
    stored: ClassVar[dict[str, str]]  # the key of each array in a saved model, and the field that holds it
    prefix: ClassVar[str] = "refinement."  # of those keys, before its name
    reads_other_rows: ClassVar[bool] = False  # then it is given all rows at once, and no cell is set aside

    @staticmethod
    def suits(data: Data) -> bool:
        return True

    @classmethod
    def inputs_among(cls, earlier: Mapping[str, Value]) -> dict[str, Value]:
        return {name: earlier[name] for name in cls.inputs if name in earlier}

    @classmethod
    @abstractmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage | None:
        """None if it does not pay on this data; the summary then gives it its first input's loss."""

    @abstractmethod
    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        """(n_cells,), given each input's predictions of the same cells."""
