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
from tuner.sparse.convex import ConvexSearch
from tuner.sparse.data import SparseData, Triples
from tuner.sparse.gibbs import Sampler
from tuner.sparse.held_out import FoldFit, blend_weights, counts_and_noise
from tuner.sparse.members import Member, products, weighted
from tuner.sparse.plan import Plan, Sweeps

_FINAL_ROUNDS = 100
_HUBER_MEDIANS = 3.0  # of the absolute residuals, which is two deviations of a normal one
_WIDTHS = [16, 32, 64, 128]  # of the Bayesian factors, the two intercepts included
_WORTH_A_WIDTH, _WORTH_A_TRY = 5e-4, 3e-3  # gains in the held-out loss: to keep a width, and to try the next


@dataclass
class Blend:
    data: SparseData
    search: ConvexSearch
    plan: Plan
    weights: dict[str, float]
    predictions: dict[str, Array]  # of the held-out entries: by the intercepts alone, and by each model
    other_intercepts: list[Array]  # the same by the intercepts, without the row's, and without the column's
    fold_fits: list[FoldFit]
    convex_facts: dict[str, Any]  # of its last fit
    # The refit goes on from these, which the last fold left.
    convex_start: Factors
    sampler: Sampler | None

    @classmethod
    def tune(cls, data: SparseData, masks: list[Array], search: ConvexSearch, plan: Plan) -> Self:
        fitted, sampler = list[dict[str, list[Member]]](), None
        for mask in masks:
            convex = search.solver(data.problem(data.entries[~mask], with_side_tables=True))
            models = {"intercepts": [convex.intercepts]}
            search.descend(convex)
            models["convex"], facts, start = [convex.member()], convex.facts(), convex.descent.factors
            huber = convex.huber and max(
                convex.huber, _least_huber(data, models["convex"], data.entries[mask])
            )
            widths = [sampler.width] if sampler else _WIDTHS
            del convex
            if plan.budget.fold_sweeps:
                problem = data.problem(data.entries[~mask], with_side_tables=False)
                samplers = (Sampler(data, models["convex"][0], width, huber, plan.seed) for width in widths)
                sampler, models["bayesian"] = _best_sampler(
                    samplers, problem, data, data.entries[mask], plan.budget.fold_sweeps
                )
                del problem
            fitted.append(models)
        return_freed_memory()

        held_out = [data.entries[mask] for mask in masks]
        predictions = {
            name: np.concatenate(
                [products(own[name], *each.pairs) for own, each in zip(fitted, held_out, strict=True)]
            )
            for name in fitted[0]
        }
        baselines = [
            (own["intercepts"][0].factors, each.pairs) for own, each in zip(fitted, held_out, strict=True)
        ]
        others = [np.concatenate([factors[k][pairs[k], k] for factors, pairs in baselines]) for k in (1, 0)]
        weights = {"convex": 1.0}
        if sampler:
            targets = np.concatenate([each.targets for each in held_out])
            weights = blend_weights(
                {name: predictions[name] for name in ("convex", "bayesian")}, targets, data.scale
            )
        fold_fits = []
        for models, mask, entries in zip(fitted, masks, held_out, strict=True):
            members = _blended(models, weights)
            fold_fits.append(
                FoldFit(data, members, entries, counts_and_noise(data, members, data.entries[~mask]))
            )
        return cls(data, search, plan, weights, predictions, others, fold_fits, facts, start, sampler)

    def refit(self) -> list[Member]:
        """The models that have weight, on all entries."""
        data, models = self.data, {}
        share = len(data.entries) / self.fold_fits[-1].lines[0][0].sum()
        self.fold_fits = []
        if self.weights["convex"] or not any(self.weights.values()):
            convex = self.search.solver(data.problem(data.entries, with_side_tables=True))
            convex.descent.factors = self.convex_start
            # λ must outweigh the spectral norm of the noise, which grows with the root of the number of entries.
            penalty, budget = self.convex_facts["penalty"] * math.sqrt(share), self.plan.budget
            convex.solve(penalty, budget._replace(rounds=_FINAL_ROUNDS), certify=True, gap=budget.final_gap)
            models["convex"], self.convex_facts = [convex.member()], convex.facts()
            del convex
        if self.sampler and self.plan.budget.final_sweeps and self.weights["bayesian"]:
            problem = data.problem(data.entries, with_side_tables=False)
            models["bayesian"] = self.sampler.run(problem, self.plan.budget.final_sweeps, "sampling")
        self.sampler = None
        return _blended(models, self.weights)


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
