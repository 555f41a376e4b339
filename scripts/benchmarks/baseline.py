"""The textbook solve: the product's ADMM with full LAPACK SVDs in float64, a cold start and a fixed μ."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any
from unittest import mock

import numpy as np
import optuna

import solvers
from solvers.arrays import Array
from solvers.iterate import LowRank
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.convex.objective import Accuracy, ConvexObjective
from tuner.multiview.stages.convex.penalties import PenaltySpace
from tuner.multiview.validation.scoring import FoldScorer
from tuner.multiview.validation.splitter import Splitter
from tuner.trials.as_optuna import to_optuna


class _FullSvd:
    rank = 0

    @classmethod
    def starting_at(cls, *_: object) -> "_FullSvd":
        return cls()

    def __call__(self, matrix: Array, threshold: float) -> LowRank:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        rank = np.count_nonzero(values > threshold)
        return LowRank(left[:, :rank] * (values[:rank] - threshold), right[:rank])


@contextmanager
def textbook(mu: float | None, full_svd: bool = True) -> Iterator[None]:
    """Inside, `solvers.solve` is the baseline. It keeps the over-relaxation and the cheap gap checks."""
    with ExitStack() as stack:
        if mu is not None:
            stack.enter_context(mock.patch("solvers.admm.Admm._first_mu", return_value=mu))
            stack.enter_context(mock.patch("solvers.admm.Admm._adapt_mu"))
        if full_svd:
            stack.enter_context(mock.patch("solvers.routes.direct.Thresholder", _FullSvd))
            stack.enter_context(mock.patch("solvers.driver._float32_suffices", return_value=False))
        yield


def best_mu(views: Sequence[solvers.View], penalties: solvers.Penalties, **options: Any) -> float:
    """The fixed μ with the fewest iterations, on a ladder of factors of 1.5. Found outside any timing."""
    adaptive = solvers.solve(views, penalties, **options)

    def mu_at(rung: int) -> float:
        return (adaptive._iterate.mu or 1) * 1.5**rung

    @cache
    def iterations(rung: int) -> tuple[int, float]:
        with textbook(mu_at(rung), full_svd=False), warnings.catch_warnings(action="ignore"):
            solution = solvers.solve(views, penalties, max_iter=3 * adaptive.n_iter, **options)
        return solution.n_iter, solution.gap

    best = 0
    while (better := min(range(best - 2, best + 3), key=iterations)) != best:
        best = better
    return mu_at(best)


def timed_solve(*arguments: Any, **options: Any) -> tuple[float, solvers.Solution]:
    """Seconds until the predictions are in hand."""
    began = time.perf_counter()
    solution = solvers.solve(*arguments, **options)
    if not (solution.converged and solution.predictions):
        raise RuntimeError(f"the solve did not converge: {solution}")
    return time.perf_counter() - began, solution


def textbook_study(data: Data) -> Array:
    """Optuna's TPE over the baseline: our space and folds, every fold of every trial, a gap of 1e-4.

    No μ is best for every trial, so the baseline is granted the adaptive one.
    """
    penalties = PenaltySpace(data, "JLR", intercept=True)
    objective = ConvexObjective(
        FoldScorer(Splitter(n_folds=5).folds(data)), penalties, True, Accuracy(1e-4, 300)
    )
    distributions = {name: to_optuna(parameter) for name, parameter in penalties.space.items()}
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0), pruner=optuna.pruners.NopPruner())
    with textbook(None):
        for _ in range(40):
            trial = study.ask(distributions)
            study.tell(trial, objective(trial.params, trial))
        return objective.refit(data, study.best_params).predictions()
