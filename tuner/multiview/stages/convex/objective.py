"""The convex model as a black-box objective on held-out cells, and its refit."""

import warnings
from typing import NamedTuple

import optuna

import solvers
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data, Scaling
from tuner.multiview.stages.convex.fitted import ConvexFit
from tuner.multiview.stages.convex.penalties import PaperSpace, PenaltySpace, Setting, as_views
from tuner.multiview.threads import threads_for
from tuner.multiview.validation.objective import FoldObjective
from tuner.multiview.validation.scoring import FoldScorer
from tuner.runtime.system import return_freed_memory
from tuner.space import Params


class Accuracy(NamedTuple):
    gap: float
    max_iter: int


TRIAL_ACCURACY = Accuracy(1e-2, 300)  # a trial only has to rank its penalties
REFIT_ACCURACY = Accuracy(1e-4, 3000)


class ConvexObjective(FoldObjective):
    def __init__(
        self,
        scorer: FoldScorer,
        penalties: PenaltySpace | PaperSpace,
        intercept: bool,
        accuracy: Accuracy = TRIAL_ACCURACY,
    ) -> None:
        super().__init__(scorer)
        self.penalties, self.intercept, self.accuracy = penalties, intercept, accuracy

    def predict(self, fold: int, params: Params, trial: optuna.Trial | None) -> Array:
        fit = self.fit_fold(fold, params)
        if trial is not None:
            facts, earlier = fit.facts(), trial.user_attrs if fold else {}
            for key in ("penalties", "ranks"):
                trial.set_user_attr(key, earlier.get(key, facts[key]))
            trial.set_user_attr("gap", max(facts["gap"], earlier.get("gap", 0)))
            trial.set_user_attr("iterations", facts["iterations"] + earlier.get("iterations", 0))
        return fit.predictions()

    def fit_fold(self, fold: int, params: Params) -> ConvexFit:
        setting = self.penalties.setting(params, self.folds.training_share)
        return self._fit(self.folds.training(fold), setting, self.accuracy)

    def refit(
        self,
        data: Data,
        params: Params,
        accuracy: Accuracy = REFIT_ACCURACY,
        start: solvers.Solution | None = None,
    ) -> ConvexFit:
        share = float(data.observed.sum() / self.folds.data.observed.sum())
        return self._fit(data, self.penalties.setting(params, share), accuracy, start)

    def _fit(
        self, data: Data, setting: Setting, accuracy: Accuracy, start: solvers.Solution | None = None
    ) -> ConvexFit:
        scaling = Scaling.learn(data)
        layout, dtype, size = data.layout, data.values.dtype, data.values.size
        # With no name left for them here, the data and its views are freed once the solver has its own copy.
        views = [as_views(data, scaling, setting.weights)]
        if data.is_large:
            return_freed_memory()
        del data
        # The gap is stored with each trial, and the summary warns about the refit's.
        with (
            warnings.catch_warnings(action="ignore", category=solvers.ConvergenceWarning),
            threads_for(size),
        ):
            solution = solvers.solve(
                views.pop(),
                setting.penalties,
                tol=accuracy.gap,
                intercept=self.intercept,
                max_iter=accuracy.max_iter,
                warm_start=start,
            )
        return ConvexFit(layout, dtype, scaling, setting, solution)
