"""What is learned from the held-out entries: the blend, the regressions for unseen IDs, and the residuals."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from solvers.factored.lines import Lines
from tuner.multiview.arrays import Array
from tuner.multiview.uncertainty.residuals import Residuals
from tuner.sparse.data import SparseData, Triples, ValueScale
from tuner.sparse.intervals import MOST_FOLDED, STATES, noise_of, scale_features
from tuner.sparse.members import Member, products, with_factors
from tuner.sparse.unseen import SETTINGS, ColdStart, Setting, fold_in, typical_factors

_WORTH_A_MEMBER = 1e-3  # of the loss; for less, a model is not worth its refit and its size
_MOST_ENTRIES = 15_000  # of a fold, for the cases of unseen IDs


def blend_weights(predictions: dict[str, Array], targets: Array, scale: ValueScale) -> dict[str, float]:
    """Stacking with non-negative weights. The last model goes alone unless the others add something."""
    inputs = np.column_stack(list(predictions.values()))

    def fitted(used: Array) -> tuple[float, Array]:
        def loss(
            weights: Array,
        ) -> float:  # with a pull towards a sum of one that matters only to few entries
            return np.log(scale.score(targets, inputs @ (weights * used)) + 1e-12) + 20 * (
                weights @ used - 1
            ) ** 2 / len(targets)

        found = minimize(
            loss, used / used.sum(), method="L-BFGS-B", bounds=[(0, 2)] * len(used), options={"eps": 1e-4}
        )
        return found.fun, found.x * used

    together, all_weights = fitted(np.ones(inputs.shape[1]))
    alone, last_weights = fitted(np.eye(inputs.shape[1])[-1])
    weights = all_weights if together < alone - _WORTH_A_MEMBER - 2 / len(targets) else last_weights
    return dict(zip(predictions, weights.tolist(), strict=True))


class IdFacts(NamedTuple):
    """Of the rows, or of the columns. The arrays are (n_ids,)."""

    counts: Array
    noise: Array


def counts_and_noise(data: SparseData, members: list[Member], entries: Triples) -> list[IdFacts]:
    """For the rows and for the columns, from the entries that the members were fitted to."""
    residuals = data.scale.residuals(entries.targets, products(members, *entries.pairs))
    typical = float(np.abs(residuals).mean())
    return [
        IdFacts(np.bincount(ids, minlength=length), noise_of(ids, residuals, length, typical))
        for ids, length in zip(entries.pairs, data.shape, strict=True)
    ]


@dataclass(frozen=True)
class FoldFit:
    """A blend that was fitted without one fold's entries."""

    data: SparseData
    members: list[Member]
    mask: Array  # of those entries
    lines: list[IdFacts]  # of the rows and of the columns

    @cached_property
    def held_out(self) -> Triples:
        return self.data.entries[self.mask]

    @cached_property
    def sample(self) -> Triples:
        """The held-out entries that stand in for those of IDs which were not fitted."""
        return self.held_out[np.random.default_rng(0).permutation(len(self.held_out))[:_MOST_ENTRIES]]

    def cold_start(self, side: int, setting: Setting) -> ColdStart:
        own = self.data.sides[side]
        return ColdStart.of(own.features, self.lines[side].counts * own.is_described, setting)

    def described(self, member: Member, side: int, ids: Array, cold: ColdStart) -> Array:
        """The factors that these IDs would get without their entries."""
        typical = typical_factors(member.factors[side], self.lines[side].counts)
        if not (is_described := self.data.sides[side].is_described[ids]).any():
            return np.broadcast_to(typical, (len(ids), len(typical)))
        return np.where(is_described[:, None], cold.left_out(member.factors[side], ids), typical)

    def _few_entries(self, side: int, ids: Array) -> Lines:
        """For each of these sorted IDs, from one to `MOST_FOLDED` of its training entries."""
        random = np.random.default_rng(side)
        entries = self.data.entries
        chances = np.zeros(self.data.shape[side])
        chances[ids] = MOST_FOLDED ** random.random(len(ids)) / np.maximum(self.lines[side].counts[ids], 1)
        places = np.flatnonzero((chances > 0)[entries.pairs[side]] & ~self.mask)
        kept = entries[places[random.random(len(places)) < chances[entries.pairs[side][places]]]]
        return Lines.of(
            len(ids), [(np.searchsorted(ids, kept.pairs[side]), kept.pairs[1 - side], kept.targets)]
        )

    def residuals(self, settings: list[Setting]) -> list[Residuals]:
        """For each case: of held-out entries, predicted as if so little were known of their row and column."""
        distinct = [np.unique(ids, return_inverse=True) for ids in self.sample.pairs]
        few = [self._few_entries(side, ids) for side, (ids, _) in enumerate(distinct)]
        colds = [self.cold_start(*pair) for pair in enumerate(settings)]

        def factors_by_state(member: Member, side: int) -> list[Array]:
            (ids, places), factors = distinct[side], member.factors[side]
            described = self.described(member, side, ids, colds[side])
            folded = with_factors(member, side, described)
            fold_in(folded, side, few[side], self.data.scale.loss_table())
            unknown = np.broadcast_to(typical_factors(factors, self.lines[side].counts), described.shape)
            return [each[places] for each in (factors[ids], folded.factors[side], described, unknown)]

        predicted = np.zeros((len(STATES) ** 2, len(self.sample)))
        for member in self.members:
            both = product(factors_by_state(member, 0), factors_by_state(member, 1))
            predicted += member.weight * np.array(
                [np.einsum("ij,ij->i", left, right) for left, right in both]
            )
        nothing, facts = np.zeros(len(self.sample)), []
        for side, (_, places) in enumerate(distinct):
            folded = IdFacts(np.minimum(few[side].counts[places], MOST_FOLDED), nothing)
            facts.append([self._facts(side, self.sample), folded, *[IdFacts(nothing, nothing)] * 2])
        cases = [self._residuals(self.sample, *pair) for pair in zip(predicted, product(*facts), strict=True)]
        every = self._facts(0, self.held_out), self._facts(1, self.held_out)
        return [
            self._residuals(self.held_out, products(self.members, *self.held_out.pairs), every),
            *cases[1:],
        ]

    def _facts(self, side: int, entries: Triples) -> IdFacts:
        """With the counts that the refit will have, or every interval would narrow by a slope that was never tested."""
        counts, noise = (each[entries.pairs[side]] for each in self.lines[side])
        return IdFacts(counts * (len(self.mask) / (len(self.mask) - len(self.held_out))), noise)

    def _residuals(self, entries: Triples, predicted: Array, facts: tuple[IdFacts, ...]) -> Residuals:
        scale = self.data.scale
        return Residuals(
            columns=np.zeros(len(entries), np.intp),
            values=scale.residuals(entries.targets, predicted),
            centres=scale.to_model(scale.in_units(predicted)),
            features=scale_features([each.counts for each in facts], [each.noise for each in facts]),
        )


def choose_cold_start(fit: FoldFit, side: int) -> Setting:
    """The setting under which that side's table best predicts held-out entries, without their ID's own."""
    ids, others = fit.sample.pairs[side], fit.sample.pairs[1 - side]

    def loss(setting: Setting) -> float:
        cold, predicted = fit.cold_start(side, setting), np.zeros(len(ids))
        for member in fit.members:
            own = fit.described(member, side, ids, cold)
            predicted += member.weight * np.einsum("ij,ij->i", own, member.factors[1 - side][others])
        return fit.data.scale.score(fit.sample.targets, predicted)

    return min(SETTINGS, key=loss) if fit.data.sides[side].describer else SETTINGS[0]


def residuals_by_case(fits: list[FoldFit], settings: list[Setting]) -> list[Residuals]:
    """Of all folds."""
    cases = zip(*(map(vars, fit.residuals(settings)) for fit in fits), strict=True)
    return [
        Residuals(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
        for parts in cases
    ]
