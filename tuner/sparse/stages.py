"""The convex model, the Bayesian one and their blend: fitted to each fold, then to all entries."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from solvers.factored.factors import Factors
from solvers.factored.problem import Problem
from tuner.multiview.arrays import Array
from tuner.runtime.system import return_freed_memory
from tuner.sparse.convex import ConvexFit, ConvexSearch
from tuner.sparse.data import SparseData, Triples
from tuner.sparse.gibbs import Sampler
from tuner.sparse.held_out import FoldFit, blend_weights, counts_and_noise
from tuner.sparse.members import Member, products, weighted
from tuner.sparse.plan import Budget, Plan, Sweeps
from tuner.sparse.unseen import prior_ridges

_FINAL_ROUNDS = 100
_HUBER_MEDIANS = 3.0  # of the absolute residuals, which is two deviations of a normal one
_WIDTHS = [16, 32, 64, 128]  # of the Bayesian factors, the two intercepts included
_WORTH_A_WIDTH, _WORTH_A_TRY = 5e-4, 3e-3  # gains in the held-out loss: to keep a width, and to try the next


@dataclass(frozen=True)
class FoldModels:
    """Fitted without one fold's entries. The refit goes on from the convex factors and the sampler."""

    mask: Array  # of those entries
    members: dict[str, list[Member]]  # of "intercepts", "convex" and, with a sampler, "bayesian"
    convex_facts: dict[str, Any]
    convex_factors: Factors
    sampler: Sampler | None

    @classmethod
    def fit(cls, data: SparseData, mask: Array, search: ConvexSearch, plan: Plan, widths: list[int]) -> Self:
        convex = search.solver(data.problem(data.entries[~mask], with_side_tables=True))
        held_out = data.entries[mask]
        search.descend(convex)
        members = {"intercepts": [convex.intercepts], "convex": [_as_member(convex, data, search)]}
        facts, factors, huber, sampler = convex.facts(), convex.descent.factors, convex.huber, None
        del convex  # frees its copy of the entries
        if sweeps := plan.budget.fold_sweeps:
            huber = huber and max(huber, _least_huber(data, members["convex"], held_out))
            samplers = (Sampler(data, members["convex"][0], width, huber, plan.seed) for width in widths)
            problem = data.problem(data.entries[~mask], with_side_tables=False)
            sampler, members["bayesian"] = _best_sampler(samplers, problem, data, held_out, sweeps)
        return cls(mask, members, facts, factors, sampler)


@dataclass(frozen=True)
class Blend:
    data: SparseData
    folds: list[FoldModels]
    predictions: dict[str, Array]  # of the held-out entries, by each model
    weights: dict[str, float]

    @classmethod
    def tune(cls, data: SparseData, masks: list[Array], search: ConvexSearch, plan: Plan) -> Self:
        first = FoldModels.fit(data, masks[0], search, plan, _WIDTHS)
        widths = [first.sampler.width] if first.sampler else []
        folds = [first, *(FoldModels.fit(data, mask, search, plan, widths) for mask in masks[1:])]
        return_freed_memory()
        predictions = {
            name: np.concatenate(
                [products(fold.members[name], *data.entries[fold.mask].pairs) for fold in folds]
            )
            for name in first.members
        }
        weights = {"convex": 1.0}
        if first.sampler:
            targets = np.concatenate([data.entries.targets[mask] for mask in masks])
            weights = blend_weights(
                {name: predictions[name] for name in ("convex", "bayesian")}, targets, data.scale
            )
        return cls(data, folds, predictions, weights)

    def fold_fits(self) -> list[FoldFit]:
        fits = []
        for fold in self.folds:
            members, entries = _blended(fold.members, self.weights), self.data.entries
            fits.append(
                FoldFit(
                    self.data,
                    members,
                    fold.mask,
                    counts_and_noise(self.data, members, entries[~fold.mask]),
                )
            )
        return fits

    def intercepts_of(self, side: int) -> Array:
        """For the held-out entries: the intercepts' prediction from the row alone, or from the column alone."""
        ids = self.data.entries.pairs[side]
        return np.concatenate(
            [fold.members["intercepts"][0].factors[side][ids[fold.mask], side] for fold in self.folds]
        )

    def refit(self, search: ConvexSearch, budget: Budget) -> tuple[list[Member], dict[str, Any]]:
        """The models that have weight, on all entries. Also the facts of the convex model's last fit."""
        data, fold, models = self.data, self.folds[0], {}
        facts = fold.convex_facts
        if self.weights["convex"] or not any(self.weights.values()):
            convex = search.solver(data.problem(data.entries, with_side_tables=True))
            convex.descent.factors = fold.convex_factors
            # λ must outweigh the spectral norm of the noise, which grows with the root of the number of entries.
            penalty = facts["penalty"] / math.sqrt(1 - fold.mask.mean())
            convex.solve(penalty, budget._replace(rounds=_FINAL_ROUNDS), certify=True, gap=budget.final_gap)
            models["convex"], facts = [_as_member(convex, data, search)], convex.facts()
            del convex
        if fold.sampler and budget.final_sweeps and self.weights["bayesian"]:
            problem = data.problem(data.entries, with_side_tables=False)
            models["bayesian"] = fold.sampler.run(problem, budget.final_sweeps, "sampling")
        return _blended(models, self.weights), facts


def _as_member(convex: ConvexFit, data: SparseData, search: ConvexSearch) -> Member:
    """Its own penalties suit IDs with as many entries as the fitted ones, so a new ID gets a prior of its own."""
    factors = convex.member().factors
    return Member(factors, prior_ridges(factors, data, noise_variance=max(search.best.value or 0, 1e-6)))


def _blended(models: dict[str, list[Member]], weights: dict[str, float]) -> list[Member]:
    used = [name for name, weight in weights.items() if weight] or ["convex"]
    return [member for name in used for member in weighted(models[name], weights[name])]


def _least_huber(data: SparseData, members: list[Member], held_out: Triples) -> float:
    """The sampler's bound on the Huber loss is too sure of small residuals, so it must be for outliers only."""
    residuals = data.scale.residuals(held_out.targets, products(members, *held_out.pairs))
    return _HUBER_MEDIANS * float(np.median(np.abs(residuals)))


def _best_sampler(
    samplers: Iterable[Sampler], problem: Problem, data: SparseData, held_out: Triples, sweeps: Sweeps
) -> tuple[Sampler, list[Member]]:
    """Ever wider ones are run, for as long as that pays."""
    least = math.inf
    for sampler in samplers:
        members = sampler.run(
            problem, sweeps, f"sampling {sampler.width} factors without the held-out entries"
        )
        loss = data.scale.score(held_out.targets, products(members, *held_out.pairs))
        if loss < least * (1 - _WORTH_A_WIDTH):
            best = sampler, members
        if loss > least * (1 - _WORTH_A_TRY) or sampler.width >= min(data.shape):
            break
        least = loss
    return best
