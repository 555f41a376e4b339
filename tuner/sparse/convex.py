"""The convex model as a black-box objective on held-out entries. One trial solves a warm path over λ."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from solvers import Penalties
from solvers.factored.descent import Descent, Progress
from solvers.factored.problem import Problem
from tuner.engine.study import Task, run_study
from tuner.multiview.arrays import Array
from tuner.multiview.stages.ladder import lowest_point, rounded
from tuner.space import Float, Params, Space
from tuner.sparse.data import SparseData, Triples, ValueScale
from tuner.sparse.inputs import SIDES
from tuner.sparse.members import Member, products
from tuner.sparse.plan import Budget, Plan
from tuner.sparse.sharing import Shared
from tuner.trials import Outcome, Trial
from tuner.workers import local_workers

# Stored studies hold these ranges, and resume only with them.
_RIDGE = Float(0.1, 100.0, log=True)
_TABLE_WEIGHT = Float(0.05, 20.0, log=True)  # the side table's spectral norm over the table's
_HUBER = Float(0.3, 8.0, log=True)  # in deviations of the values; the top is the squared loss

_FIRST_STRENGTH, _LEAST_STRENGTH = 0.7, 5e-4  # of the λ at which the table's block would be zero
_STEP, _LONG_STEP, _STEEP_GAIN = 0.75, 0.5, 0.08  # the long one while a step gains so much
_PAST_THE_BEST, _SLIGHT_GAIN, _PATIENCE = 1e-3, 3e-4, 3  # shares of the loss; steps
_TRIAL_GAP = 1e-2  # a trial only has to rank its penalties


@dataclass(frozen=True)
class Fold:
    problem: Problem  # its training entries, and the side tables
    held_out: Triples


class ConvexFit:
    """A solver at one point of the search space."""

    def __init__(self, problem: Problem, params: Params, view_sides: list[str]) -> None:
        """`view_sides` says of each side view whether it describes rows or columns."""
        ridges = (params["row_ridge"], params["column_ridge"])
        self.descent = Descent(problem, ridges, params["count_power"])
        own, *others = self.descent.zero_thresholds(list(range(len(problem.losses))))
        self.threshold, self.penalty, self.progress = max(own, 1e-6), own, Progress(math.nan, math.nan, 0)
        # Finding the thresholds has fitted them; a solve leaves these arrays alone.
        self.intercepts = self.member()
        if others:
            pairs = zip(view_sides, others, strict=True)
            weights = [
                params[f"{side}_table_weight"] * self.threshold / max(norm, 1e-3) for side, norm in pairs
            ]
            self.descent = Descent(replace(problem, weights=[1.0, *weights]), ridges, params["count_power"])
        huber = params.get("huber", math.inf)
        self.huber = huber if huber < _HUBER.high else None

    def solve(self, penalty: float, budget: Budget, certify: bool = False, gap: float = _TRIAL_GAP) -> None:
        penalties = Penalties(penalty, None, [self.huber] + [None] * (len(self.descent.problem.losses) - 1))
        self.penalty = penalty
        self.progress = self.descent.solve(penalties, gap, budget.max_rank, budget.rounds, certify)

    def facts(self) -> dict[str, Any]:
        return {"penalty": self.penalty, "rank": self.rank, "gap": self.progress.gap}

    @property
    def rank(self) -> int:
        return self.descent.factors.rank(None)

    def member(self) -> Member:
        problem, factors = self.descent.problem, self.descent.factors
        return Member((factors.rows[problem.rows.spans[0]], factors.columns[problem.columns.spans[0]]))


@dataclass(frozen=True)
class ConvexObjective:
    folds: Shared[list[Fold]]
    scale: ValueScale
    view_sides: list[str]
    budget: Budget

    @property
    def space(self) -> Space:
        ranges = {"count_power": Float(0.0, 1.0), "row_ridge": _RIDGE, "column_ridge": _RIDGE}
        ranges |= {f"{side}_table_weight": _TABLE_WEIGHT for side in self.view_sides}
        return Space(ranges if self.scale.is_binary else ranges | {"huber": _HUBER})

    def initial_design(self, trials: list[Trial]) -> list[Params]:
        """A usual point, and the departures from it that most often matter."""
        usual = {"count_power": 0.5, "row_ridge": 5.0, "column_ridge": 5.0, "huber": _HUBER.high}
        first = {name: usual.get(name, 1.0) for name in self.space}
        changes = [{}, {"huber": 1.0}, {"count_power": 0.8}, {"count_power": 0.2}]
        return [first | change for change in changes if change.keys() <= first.keys()]

    def __call__(self, params: Params) -> Outcome:
        with threadpool_limits(1, "blas"):  # the solver has threads of its own
            path = self._path(params)
        best = min(path, key=lambda point: point["loss"])
        losses = {point["strength"]: point["loss"] for point in path}
        strength = rounded(lowest_point(losses, beyond=1), 3)
        return Outcome(best["loss"], {"strength": strength, "rank": best["rank"], "path": path})

    def _path(self, params: Params) -> list[dict[str, Any]]:
        """From strong to weak, until the held-out loss has turned."""
        folds = self.folds.value
        fits = [ConvexFit(fold.problem, params, self.view_sides) for fold in folds]
        targets = np.concatenate([fold.held_out.targets for fold in folds])
        path, strength, best, idle_steps = [], _FIRST_STRENGTH, math.inf, 0
        while strength >= _LEAST_STRENGTH:
            for fit in fits:
                fit.solve(strength * fit.threshold, self.budget)
            pairs = zip(fits, folds, strict=True)
            predicted = np.concatenate(
                [products([fit.member()], *fold.held_out.pairs) for fit, fold in pairs]
            )
            loss, errors = self.scale.score(targets, predicted), self.scale.residuals(targets, predicted)
            rmse = self.scale.scale * float(np.sqrt(np.mean(errors**2)))
            path.append({"strength": strength, "rank": fits[0].rank, "loss": loss, "rmse": rmse})
            idle_steps = idle_steps + 1 if loss > best * (1 - _SLIGHT_GAIN) else 0
            if loss > best * (1 + _PAST_THE_BEST) or idle_steps >= _PATIENCE:
                break
            is_steep = len(path) > 1 and loss < best * (1 - _STEEP_GAIN)
            strength, best = rounded(strength * (_LONG_STEP if is_steep else _STEP), 3), min(best, loss)
        return path


@dataclass(frozen=True)
class ConvexSearch:
    """A finished search."""

    best: Trial
    n_trials: int
    n_folds: int
    view_sides: list[str]
    budget: Budget

    def solver(self, problem: Problem) -> ConvexFit:
        return ConvexFit(problem, self.best.params, self.view_sides)

    def descend(self, fit: ConvexFit) -> None:
        """To the best trial's strength, by way of every other step of its path."""
        strength, path = self.best.details["strength"], self.best.details["path"]
        stronger = [point["strength"] for point in path if point["strength"] > strength / _STEP]
        for each in [*stronger[::2], strength]:
            fit.solve(each * fit.threshold, self.budget, certify=each == strength)


def search_convex(data: SparseData, masks: list[Array], plan: Plan, model: str) -> ConvexSearch:
    """`masks` mark each fold's held-out entries."""
    folds = [
        Fold(data.problem(data.entries[~mask], with_side_tables=True), data.entries[mask]) for mask in masks
    ]
    view_sides = [name for name, side in zip(SIDES, data.sides, strict=True) for _ in side.views]
    objective = ConvexObjective(Shared(folds), data.scale, view_sides, plan.budget)
    fingerprint = {
        "the entries and side tables": data.digest(),
        "the model": model,
        "the seed of the folds": plan.seed,
    }
    task = Task(
        objective, objective.space, "minimize", [objective.initial_design], fingerprint, plan.budget.n_trials
    )
    is_local = local_workers(plan.search.n_jobs, plan.search.scheduler) > 0
    with objective.folds.by_memory_map() if is_local else nullcontext():
        study = run_study(task, plan.search)
    folds.clear()  # frees them, whatever still refers to the objective
    return ConvexSearch(study.best_trial, len(study.trials), len(masks), view_sides, plan.budget)
