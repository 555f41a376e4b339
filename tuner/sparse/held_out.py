"""What is learned from the held-out entries: the blend, the regressions for unseen IDs, and the residuals."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from tuner.multiview.arrays import Array
from tuner.multiview.uncertainty.residuals import Residuals
from tuner.sparse.data import SparseData, Triples, ValueScale
from tuner.sparse.intervals import DESCRIBED, SEEN, UNKNOWN, noise_of, scale_features
from tuner.sparse.members import Member, products
from tuner.sparse.unseen import SETTINGS, ColdStart, typical_factors

_WORTH_A_MEMBER = 1e-3  # of the loss; for less, a model is not worth its refit and its size
_MOST_ENTRIES = 30_000  # of a fold, for the cases of unseen IDs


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

    (together, all_weights), (alone, last_weights) = (
        fitted(np.ones(inputs.shape[1])),
        fitted(np.eye(inputs.shape[1])[-1]),
    )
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
    held_out: Triples
    lines: list[IdFacts]  # of the rows and of the columns

    def cold_start(self, side: int, setting: tuple[float, float]) -> ColdStart:
        own = self.data.sides[side]
        return ColdStart.of(own.features, self.lines[side].counts * own.is_described, setting)

    def predict(self, entries: Triples, states: tuple[int, int], cold: list[ColdStart]) -> Array:
        """As if so little were known of each entry's row and column."""

        def factors_of(member: Member, side: int) -> Array:
            factors, ids = member.factors[side], entries.pairs[side]
            if states[side] == SEEN:
                return factors[ids]
            typical = typical_factors(factors, self.lines[side].counts)
            if states[side] == UNKNOWN or not (is_described := self.data.sides[side].is_described[ids]).any():
                return np.broadcast_to(typical, (len(ids), len(typical)))
            return np.where(is_described[:, None], cold[side].left_out(factors, ids), typical)

        if states == (SEEN, SEEN):
            return products(self.members, *entries.pairs)
        parts = (
            each.weight * np.einsum("ij,ij->i", factors_of(each, 0), factors_of(each, 1))
            for each in self.members
        )
        return sum(parts, np.zeros(len(entries)))

    def residuals(self, states: tuple[int, int], cold: list[ColdStart]) -> Residuals:
        entries, scale = self.held_out[: None if states == (SEEN, SEEN) else _MOST_ENTRIES], self.data.scale
        predicted = self.predict(entries, states, cold)
        # Counts are given as the refit will have them, or every interval would narrow by a slope that was never tested.
        growth, counts, noises = len(self.data.entries) / self.lines[0].counts.sum(), [], []
        for ids, lines, state in zip(entries.pairs, self.lines, states, strict=True):
            counts.append(lines.counts[ids] * growth * (state == SEEN))
            noises.append(lines.noise[ids] * (state == SEEN))
        return Residuals(
            columns=np.zeros(len(entries), np.intp),
            values=scale.residuals(entries.targets, predicted),
            centres=scale.to_model(scale.in_units(predicted)),
            features=scale_features(counts, noises),
        )


def choose_cold_start(fit: FoldFit, side: int) -> tuple[float, float]:
    """The setting under which that side's table best predicts held-out entries, without their ID's own."""
    if fit.data.sides[side].describer is None:
        return SETTINGS[0]
    entries, states = fit.held_out[:_MOST_ENTRIES], (SEEN, DESCRIBED) if side else (DESCRIBED, SEEN)

    def loss(setting: tuple[float, float]) -> float:
        return fit.data.scale.score(
            entries.targets, fit.predict(entries, states, [fit.cold_start(side, setting)] * 2)
        )

    return min(SETTINGS, key=loss)


def residuals_by_case(fits: list[FoldFit], settings: list[tuple[float, float]]) -> list[Residuals]:
    """Of all folds, in the order of the cases in `intervals`."""
    colds, cases = [[fit.cold_start(*pair) for pair in enumerate(settings)] for fit in fits], []
    for row_state, column_state in product((SEEN, DESCRIBED, UNKNOWN), repeat=2):
        parts = [
            vars(fit.residuals((row_state, column_state), cold))
            for fit, cold in zip(fits, colds, strict=True)
        ]
        cases.append(Residuals(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}))
    return cases
