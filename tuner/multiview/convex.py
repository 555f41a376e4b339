"""The convex model as a black-box objective on held-out cells, and its refit."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

import solvers
from solvers.arrays import Array
from tuner.multiview.data import Data, Scaling
from tuner.multiview.penalties import PaperSpace, PenaltySpace, Setting, as_views
from tuner.multiview.threads import threads_for
from tuner.multiview.validation import Validation
from tuner.space import Params
from tuner.trials import Outcome, Prunable, Trial

_SEARCH_GAP, _SEARCH_ITERATIONS = 1e-2, 300
_REFIT_GAP, _REFIT_ITERATIONS = 1e-4, 3000


@dataclass(frozen=True)
class ConvexFit:
    data: Data
    scaling: Scaling
    setting: Setting
    solution: solvers.Solution

    def predictions(self) -> Array:
        """In the data's units; probabilities in 0/1 columns."""
        layout, predicted = self.data.layout, np.hstack(self.solution.predictions)
        predicted[:, layout.binary] = expit(predicted[:, layout.binary])
        return layout.as_probabilities(self.scaling.undo(predicted))

    def facts(self) -> dict[str, Any]:
        names, penalties, solution = self.data.layout.names, self.setting.penalties, self.solution

        def by_view(values: Any) -> dict[str, Any]:
            return dict(zip(names, values, strict=True))

        return {
            "penalties": {
                "shared": penalties.shared,
                "specific": by_view(penalties.specific),
                "sparse": by_view(penalties.sparse),
            },
            "weights": by_view(self.setting.weights),
            "ranks": {"shared": solution.shared_rank, "specific": by_view(solution.specific_ranks)},
            "gap": solution.gap,
            "iterations": solution.n_iter,
            "converged": solution.converged,
        }


@dataclass(frozen=True)
class ConvexObjective(Prunable):
    validation: Validation
    penalties: PenaltySpace | PaperSpace
    intercept: bool

    def __call__(self, params: Params, rival: Trial | None = None) -> Outcome:
        facts = []

        def predict(fold: int) -> Array:
            fit = self.fit_fold(fold, params)
            facts.append(fit.facts())
            return self.validation.folds[fold].pick(fit.predictions())

        outcome = self.validation.score(predict, rival)
        outcome.details.update(
            penalties=facts[0]["penalties"],
            ranks=facts[0]["ranks"],
            gap=max(each["gap"] for each in facts),
            iterations=sum(each["iterations"] for each in facts),
        )
        return outcome

    def fit_fold(self, fold: int, params: Params) -> ConvexFit:
        setting = self.penalties.setting(params, share=1 - 1 / self.validation.n_splits)
        return self._fit(self.validation.training(fold), setting, _SEARCH_GAP, _SEARCH_ITERATIONS)

    def refit(self, data: Data, params: Params) -> ConvexFit:
        share = float(data.observed.sum() / self.validation.data.observed.sum())
        return self._fit(data, self.penalties.setting(params, share), _REFIT_GAP, _REFIT_ITERATIONS)

    def _fit(self, data: Data, setting: Setting, gap: float, iterations: int) -> ConvexFit:
        scaling = Scaling.learn(data)
        views = as_views(data, scaling, setting.weights)
        # The gap is stored with each trial, and the summary warns about the refit's.
        with warnings.catch_warnings(action="ignore", category=solvers.ConvergenceWarning), threads_for(data):
            solution = solvers.solve(
                views, setting.penalties, tol=gap, intercept=self.intercept, max_iter=iterations
            )
        return ConvexFit(data, scaling, setting, solution)
