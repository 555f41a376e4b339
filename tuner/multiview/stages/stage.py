"""What every stage of `auto` does, and what it is given to tune itself."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

from tuner.engine.study import Search, Task, run_study
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.screen import OutlierScreen
from tuner.multiview.validation.folds import Validation
from tuner.multiview.validation.matrices import FoldMatrices
from tuner.space import Params
from tuner.trials import Trial


@dataclass(frozen=True)
class Upstream:
    """What the stages so far have chosen and predicted."""

    validation: Validation
    search: Search
    settings: dict[str, Any]  # all that has been chosen, and the data that it was chosen on
    screen: OutlierScreen
    # Each fold's matrix, by stage. The blend replaces those that it mixed.
    predictions: dict[str, FoldMatrices]
    held_out: dict[str, Array]  # every stage's predictions of the validation's cells
    piloted: dict[str, Params] = field(default_factory=dict)  # the settings that stages chose on a sample

    def with_stage(self, name: str, matrices: Iterable[Array]) -> "Upstream":
        folds = matrices if isinstance(matrices, FoldMatrices) else FoldMatrices(matrices)
        return replace(self, predictions=self.predictions | {name: folds}).with_held_out(
            name, self.validation.pick(folds)
        )

    def with_held_out(self, name: str, predicted: Array) -> "Upstream":
        return replace(self, held_out=self.held_out | {name: predicted})

    @cached_property
    def trusted(self) -> Array:
        """Which of the validation's cells are no outliers."""
        return self.screen.trusted()

    @cached_property
    def trusted_data(self) -> Data:
        return self.validation.without_cells(~self.trusted)

    @cached_property
    def best_name(self) -> str:
        scorer, cells = self.validation.scorer, self.validation.cells
        return min(self.held_out, key=lambda name: scorer.score(cells, self.held_out[name]))

    @property
    def best_so_far(self) -> Array:
        return self.held_out[self.best_name]

    def run_study(self, stage: str, task: Task) -> list[Trial]:
        """Beside the main study, under a name that changes with the settings, since its trials' values do."""
        digest = hashlib.sha256(json.dumps(self.settings, sort_keys=True).encode()).hexdigest()[:6]
        search = replace(
            self.search,
            name=f"{self.search.name}/{stage}-{digest}",
            optimizer="grid",
            n_trials=None,
            patience=None,
            timeout=None,
            callbacks=(),
        )
        return run_study(task, search).trials


@dataclass(frozen=True)
class TunedStage:
    upstream: Upstream  # for the next stage
    facts: dict[str, Any] | None  # for the summary, which None leaves the stage out of
    # Takes the data and its convex prediction. None drops the stage.
    refit: "Callable[[Data, Array], Stage] | None"


class Stage(ABC):
    """The class tunes a stage, and an instance is the fitted stage. Each is listed in `auto.STAGES`."""

    name: ClassVar[str]
    stored: ClassVar[dict[str, str]]  # the key of each array in a saved model, and the field that holds it

    @staticmethod
    def suits(n_samples: int, n_columns: int) -> bool:
        return True

    @classmethod
    @abstractmethod
    def tune(cls, upstream: Upstream) -> TunedStage: ...

    @abstractmethod
    def predict(self, data: Data, earlier: Mapping[str, Array]) -> Array:
        """The whole matrix. `earlier` has the convex model's prediction, and then each earlier stage's, by name."""
