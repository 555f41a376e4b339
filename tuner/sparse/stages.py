"""The convex model, the Bayesian one and their blend: fitted to each fold, then to all entries."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from solvers.factored.factors import N_INTERCEPTS, Factors
from solvers.factored.simd import LANES
from tuner.multiview.arrays import Array
from tuner.runtime.system import return_freed_memory
from tuner.sparse.convex import ConvexSearch
from tuner.sparse.data import SparseData
from tuner.sparse.gibbs import Sampler
from tuner.sparse.held_out import FoldFit, blend_weights, counts_and_noise
from tuner.sparse.members import Member, products, weighted
from tuner.sparse.plan import Plan

_USUAL_WIDTH, _MOST_WIDTH = (
    32,
    64,
)  # of the Bayesian factors; the second needs as many entries for each row and column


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
            huber, width = convex.huber, _width(data, convex.rank)
            del convex
            if plan.fold_sweeps:
                sampler = Sampler(data, models["convex"][0], width, huber, plan.seed)
                problem = data.problem(data.entries[~mask], with_side_tables=False)
                models["bayesian"] = sampler.run(
                    problem, plan.fold_sweeps, "sampling without the held-out entries"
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
            convex.solve(
                self.convex_facts["penalty"] * math.sqrt(share), self.plan.max_rank, self.plan.final_gap
            )
            models["convex"], self.convex_facts = [convex.member()], convex.facts()
            del convex
        if self.sampler and self.plan.final_sweeps and self.weights["bayesian"]:
            problem = data.problem(data.entries, with_side_tables=False)
            models["bayesian"] = self.sampler.run(problem, self.plan.final_sweeps, "sampling")
        self.sampler = None
        return _blended(models, self.weights)


def _blended(models: dict[str, list[Member]], weights: dict[str, float]) -> list[Member]:
    used = [name for name, weight in weights.items() if weight] or ["convex"]
    return [member for name in used for member in weighted(models[name], weights[name])]


def _width(data: SparseData, convex_rank: int) -> int:
    """The convex rank overstates the factors that matter, so it is a bound."""
    most = np.clip(len(data.entries) / sum(data.shape), _USUAL_WIDTH, _MOST_WIDTH)
    return LANES * math.ceil(min(convex_rank + N_INTERCEPTS, most // LANES * LANES) / LANES)
