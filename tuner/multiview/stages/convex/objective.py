"""The convex model as a black-box objective on held-out cells, and its refit."""

import warnings

import optuna

import solvers
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data, Scaling
from tuner.multiview.stages.convex.fitted import ConvexFit
from tuner.multiview.stages.convex.penalties import PaperSpace, PenaltySpace, Setting, as_views
from tuner.multiview.threads import threads_for
from tuner.multiview.validation.folds import Validation
from tuner.multiview.validation.matrices import FoldObjective
from tuner.runtime.system import return_freed_memory
from tuner.space import Params

_SEARCH_GAP, _SEARCH_ITERATIONS = 1e-2, 300  # a trial only has to rank its penalties
# On large data the held-out loss settles long before the gap, which waits for the faintest directions.
_LARGE_SEARCH_GAP, _LARGE_SEARCH_ITERATIONS = 6e-2, 30
_REFIT_GAP, _REFIT_ITERATIONS = 1e-4, 3000
_LARGE_STAGE_GAP = 1e-2  # later stages learned from folds that were no closer


class ConvexObjective(FoldObjective):
    def __init__(self, validation: Validation, penalties: PenaltySpace | PaperSpace, intercept: bool) -> None:
        super().__init__(validation)
        self.penalties, self.intercept = penalties, intercept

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
        setting = self.penalties.setting(params, self.validation.training_share)
        if self.validation.is_hasty:
            return self._fit(
                self.validation.training(fold), setting, _LARGE_SEARCH_GAP, _LARGE_SEARCH_ITERATIONS
            )
        return self._fit(self.validation.training(fold), setting, _SEARCH_GAP, _SEARCH_ITERATIONS)

    def refit(
        self, data: Data, params: Params, is_final: bool = True, start: solvers.Solution | None = None
    ) -> ConvexFit:
        """A fit that is not `is_final` has other stages after it."""
        share = float(data.observed.sum() / self.validation.data.observed.sum())
        gap = _LARGE_STAGE_GAP if data.is_large and not is_final else _REFIT_GAP
        return self._fit(data, self.penalties.setting(params, share), gap, _REFIT_ITERATIONS, start)

    def _fit(
        self, data: Data, setting: Setting, gap: float, iterations: int, start: solvers.Solution | None = None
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
                tol=gap,
                intercept=self.intercept,
                max_iter=iterations,
                warm_start=start,
            )
        return ConvexFit(layout, dtype, scaling, setting, solution)
