"""Labels with an order, such as ordered categories and Likert words. The matrix holds their ranks."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from tuner.errors import listing
from tuner.multiview.arrays import Array
from tuner.multiview.columns.categorical import Categorical
from tuner.multiview.columns.column import Profile, Rounding
from tuner.multiview.columns.domain import Domain
from tuner.multiview.columns.likert import in_likert_order
from tuner.multiview.columns.ordinal import Ordinal

_LEAST_PROBABILITY = 1e-4  # so that no label is called impossible


class OrderedLabels(Ordinal):
    """`levels` run from the lowest, and `domain.steps` has the number that stands for each."""

    @classmethod
    def recognise(cls, profile: Profile) -> Self | None:
        if profile.holds_numbers:
            return None
        if profile.order is not None:
            return cls._of_levels(profile, profile.order)
        if profile.declared_labels or not (levels := in_likert_order(profile.distinct.tolist())):
            return None
        finding = f"is ordinal, since its labels are steps of a scale: {listing(levels, len(levels))}"
        return cls._of_levels(profile, levels).with_finding(finding, overridden_by=Categorical.kind)

    @classmethod
    def _of_levels(cls, profile: Profile, levels: list[Any]) -> Self:
        """Rising numbers stand for themselves, so that a rule can compare the column with a number."""
        are_numbers = all(isinstance(level, Real) and np.isfinite(float(level)) for level in levels)
        ranks = levels if are_numbers and levels == sorted(levels) else range(len(levels))
        steps = tuple(map(float, ranks))
        domain = Domain(steps[0], steps[-1], steps=steps)
        return cls.at(profile.place, levels=tuple(levels), least=steps[0], greatest=steps[-1], domain=domain)

    def caution_for_new(self, cells: pd.Series) -> str | None:
        return self._as_labels.caution_for_new(cells)

    def encode(self, cells: pd.Series) -> Array:
        return np.array([*self.domain.steps, np.nan])[self._as_labels.codes(cells)][:, None]

    def limits(self, cells: pd.Series) -> None:
        return None

    def fill(self, cells: pd.Series, predicted: Array, rounding: Rounding) -> pd.Series:
        return self._as_labels.fill_with(cells, self._codes(predicted[cells.isna().to_numpy(), 0]))

    def probabilities(self, quantiles: Array) -> Array:
        """(n_cells, n_levels), from each cell's quantiles at evenly spaced chances."""
        shares = np.zeros((len(quantiles), len(self.levels)))
        np.add.at(
            shares, (np.arange(len(quantiles))[:, None], self._codes(quantiles)), 1 / quantiles.shape[1]
        )
        shares = np.maximum(shares, _LEAST_PROBABILITY)
        return shares / shares.sum(axis=1, keepdims=True)

    def _codes(self, ranks: Array) -> Array:
        return np.searchsorted(self.domain.steps, self.domain.nearest(ranks))

    @property
    def _as_labels(self) -> Categorical:
        """It reads the cells, and keeps their type in filling them."""
        return Categorical.at(self, levels=self.levels)
