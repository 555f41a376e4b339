"""Intervals from held-out residuals. They widen for IDs that have few entries, or noisy ones."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tuner.multiview.arrays import Array, stored_as
from tuner.multiview.uncertainty.residuals import LEVELS, Residuals, error_scale, look_up, quantile_tables

# What is known of an ID: fitted entries, a few that are folded in, a side table, or nothing.
STATES = SEEN, FOLDED, DESCRIBED, UNKNOWN = range(4)
MOST_FOLDED = 32  # entries, up to which intervals are calibrated for that state, and narrow

# Saved models rely on these.
_NOMINAL = np.r_[np.linspace(0, 0.75, 6), np.linspace(0.8, 0.98, 10), 0.99, 0.995, 1]
_ANCHORS = 6  # predicted values, at each of which the residuals have their own quantiles
_STEPS = (
    2.5,
    4.5,
    8.5,
)  # counts; errors can fall abruptly where an ID's entries come to outnumber the factors
_PRIOR_ENTRIES = 10  # of typical noise, that an ID's own are mixed with
_LARGEST_RESIDUAL = 3.0  # deviations


def case_of(row_state: Any, column_state: Any) -> Any:
    """Each case is calibrated apart."""
    return len(STATES) * row_state + column_state


def noise_of(ids: Array, residuals: Array, n_ids: int, typical: float) -> Array:
    """Each ID's mean absolute residual over the typical one, in logs. It is 0 without entries."""
    totals = np.bincount(ids, np.minimum(np.abs(residuals), _LARGEST_RESIDUAL), n_ids) / max(typical, 1e-12)
    return np.log((totals + _PRIOR_ENTRIES) / (np.bincount(ids, minlength=n_ids) + _PRIOR_ENTRIES)).astype(
        np.float32
    )


def scale_features(counts: list[Array], noises: list[Array]) -> Array:
    """(n_pairs, 12), from the row's and the column's. Each feature can only widen an interval."""
    rarity = [each for count in counts for each in (3 / np.sqrt(count + 1), -np.log1p(count))]
    steps = [3.0 * (count < step) for count in counts for step in _STEPS]
    return np.column_stack([*rarity, *steps, *(3 * noise for noise in noises)])


@dataclass(frozen=True)
class Intervals:
    """A residual is typical · exp((features − usual) · effects) times a draw from a table."""

    typical: Array  # (n_cases,)
    usual: Array  # (n_cases, n_features)
    effects: Array  # (n_cases, n_features)
    anchors: Array  # (n_cases, n_anchors)
    levels: Array  # (n_levels,)
    quantiles: Array  # (n_cases, n_anchors, n_levels)
    coverages: (
        Array  # (n_cases, n_nominal): the share of held-out entries within the interval of each nominal level
    )

    stored = stored_as("typical", "usual", "effects", "anchors", "levels", "quantiles", "coverages")

    @classmethod
    def fit(cls, cases: list[Residuals]) -> Self:
        scales = [error_scale(own, 1) for own in cases]
        anchors = np.array(
            [np.quantile(own.centres, (np.arange(_ANCHORS) + 0.5) / _ANCHORS) for own in cases]
        )
        tables = [
            quantile_tables(own, own.values / scale.fitted, at[None], is_marginal=False)[0]
            for own, scale, at in zip(cases, scales, anchors, strict=True)
        ]
        typical, usual = (
            np.concatenate([getattr(scale, name) for scale in scales]) for name in ("typical", "usual")
        )
        effects, nominal = np.array([scale.effects for scale in scales]), np.tile(_NOMINAL, (len(cases), 1))
        plain = cls(typical, usual, effects, anchors, LEVELS, np.array(tables), nominal)
        coverages = [
            [plain.covers(case, own, level).mean() for level in _NOMINAL] for case, own in enumerate(cases)
        ]
        return replace(plain, coverages=np.array(coverages))

    def residuals(self, cases: Array, features: Array, centres: Array, level: float) -> Array:
        """(n_pairs, 2): the bounds less the prediction, on the model's scale. They enclose zero."""
        multiples = np.exp(np.einsum("ij,ij->i", features - self.usual[cases], self.effects[cases]))
        # Where many values share a step, as ratings do, a quantile may fall just short of it. A higher level makes up.
        raised = np.maximum([np.interp(level, own, _NOMINAL) for own in self.coverages], level)[cases]
        levels = np.column_stack([1 - raised, 1 + raised]) / 2
        draws = look_up(self.quantiles, self.levels, cases, self.anchors[cases], centres, levels)
        return (self.typical[cases] * multiples)[:, None] * draws.clip([-np.inf, 0], [0, np.inf])

    def covers(self, case: int, held_out: Residuals, level: float) -> Array:
        lower, upper = self.residuals(
            np.full(len(held_out.values), case), held_out.features, held_out.centres, level
        ).T
        return (lower <= held_out.values) & (held_out.values <= upper)
