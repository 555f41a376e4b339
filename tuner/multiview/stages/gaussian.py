"""What the Gaussian stages share: they start from the convex solution, and have one setting to tune."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import optuna

from tuner.engine.proposals import InitialDesign
from tuner.engine.study import Task
from tuner.multiview.arrays import Array
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.ladder import lowest_point
from tuner.multiview.stages.screen import Cut, OutlierScreen
from tuner.multiview.stages.stage import Context, OutOfFold, Stage, TunedStage
from tuner.multiview.threads import threads_for
from tuner.multiview.validation.objective import FoldMatrices, FoldObjective
from tuner.multiview.validation.scoring import FoldScorer
from tuner.space import Choice, Float, Params, Space
from tuner.trials import Trial

_SLIGHT_GAIN = 0.002


class GaussianStage(Stage):
    centre: Array
    scale: Array

    inputs = ("convex",)
    setting: ClassVar[str]
    range: ClassVar[Float]
    ladder: ClassVar[tuple[float, ...]]  # the values to try first, the likeliest leading
    carries_over: ClassVar[bool]  # whether the best value on a sample of the data is the best on the whole

    @classmethod
    @abstractmethod
    def fit(cls, data: Data, convex: Array, setting: float, /) -> Self: ...

    @abstractmethod
    def conditional_means(self, data: Data, rough: bool = False) -> Array:
        """To about three digits if `rough`, which is enough to score them."""

    @abstractmethod
    def root(self) -> tuple[Array, Array]:
        """L and ψ such that the standardised covariance is LLᵀ + diag(ψ)."""

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        return data.layout.as_probabilities(self.conditional_means(data))[cells.index]

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage:
        objective = GaussianObjective(cls, context.scorer, context.screen, inputs["convex"].matrices)
        task = objective.task()
        if cls.carries_over and (piloted := context.piloted.get(cls.name)):
            task = replace(task, initial_designs=[lambda trials: [piloted]], default_trials=1, is_enough=None)
        trials = context.run_study(cls.name, task)
        cut = objective.best_cut(trials)
        best = min((t for t in trials if t.params["cut"] == cut), key=lambda t: t.value or math.inf).params
        return TunedStage(
            OutOfFold.of_matrices(context.folds, objective.matrices(best)),
            refit=partial(_fit, cls, best),
            facts={"settings": best},
            params={cls.name: best},
            screen=replace(context.screen, cuts=(cut,)),
        )


def _fit(stage: type[GaussianStage], params: Params, data: Data, convex: Array) -> GaussianStage:
    with threads_for(data.values.size):
        return stage.fit(data, convex, params[stage.setting])


class GaussianObjective(FoldObjective):
    """The held-out loss at a value of the stage's setting, and a cut for outliers."""

    def __init__(
        self, stage: type[GaussianStage], scorer: FoldScorer, screen: OutlierScreen, starts: FoldMatrices
    ) -> None:
        super().__init__(scorer)
        self.stage, self.screen, self.starts = stage, screen, starts
        self.n_trials = len(screen.cuts) + len(stage.ladder) + 1

    def task(self) -> Task:
        return Task(
            self,
            Space({self.stage.setting: self.stage.range, "cut": Choice(self.screen.cuts)}),
            initial_designs=self.initial_designs(),
            default_trials=self.n_trials,
            pruner=self.pruner,
            is_enough=self.is_settled,
        )

    def predict(self, fold: int, params: Params, trial: optuna.Trial | None) -> Array:
        data = self.screen.training(fold, params["cut"])
        fitted = _fit(self.stage, params, data, self.starts[fold])
        with threads_for(data.values.size):
            return data.layout.as_probabilities(fitted.conditional_means(data, rough=True))

    def is_settled(self, trials: list[Trial]) -> bool:
        """Whether the first refinement gained so little on the ladder that a second would not pay."""
        values = [trial.value or math.inf for trial in trials[: self.n_trials - 1]]
        return len(values) == self.n_trials - 1 and values[-1] > min(values[:-1]) * (1 - _SLIGHT_GAIN)

    def initial_designs(self) -> list[InitialDesign]:
        """Choose the cut, climb the setting's ladder, then twice take the lowest point of the curve so far."""
        setting, (first, *others) = self.stage.setting, self.stage.ladder

        def each_cut(trials: list[Trial]) -> list[Params]:
            return [{setting: first, "cut": cut} for cut in self.screen.cuts]

        def ladder(trials: list[Trial]) -> list[Params]:
            return [{setting: value, "cut": self.best_cut(trials)} for value in others]

        def refine(trials: list[Trial]) -> list[Params]:
            cut = self.best_cut(trials)
            values = {t.params[setting]: t.value for t in trials if t.params["cut"] == cut and t.value}
            lowest = lowest_point(values, beyond=3) if values else first
            return [{setting: min(max(lowest, self.stage.range.low), self.stage.range.high), "cut": cut}]

        return [each_cut, ladder, refine, refine]

    def best_cut(self, trials: list[Trial]) -> Cut:
        """The mildest cut that is within noise of the best: real extremes are worth keeping."""
        values = {
            t.params["cut"]: t.value
            for t in trials
            if t.params[self.stage.setting] == self.stage.ladder[0] and t.value
        }
        good_enough = min(values.values(), default=0) * (1 + self.scorer.noise)
        cuts = self.screen.cuts
        return next((cut for cut in cuts if values.get(cut, math.inf) <= good_enough), cuts[0])
