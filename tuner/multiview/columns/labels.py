"""What the kinds of column that hold labels share."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd

from tuner.errors import listing
from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column, Profile, Rounding


class Labels(Column):
    loss = "logistic"

    @classmethod
    def with_levels_of(cls, profile: Profile) -> Self:
        levels = sorted(profile.distinct.tolist(), key=lambda level: (isinstance(level, str), level))
        return cls.at(profile.place, levels=tuple(levels))

    @abstractmethod
    def likeliest(self, probabilities: Array) -> Array:
        """For each sample, an index into `levels`."""

    def caution_for_new(self, cells: pd.Series) -> str | None:
        unknown = cells[cells.notna().to_numpy() & np.isnan(self.encode(cells)).any(axis=1)].unique()
        return (
            f"values unknown to the model are kept but not used: {listing(unknown)}" if len(unknown) else None
        )

    def codes(self, cells: pd.Series) -> Array:
        """For each cell, an index into `levels`; −1 for a hole, or a label that the model does not know."""
        found, distinct = pd.factorize(cells)
        exact = {level: code for code, level in enumerate(self.levels)}
        loose = {loosely(level): code for level, code in exact.items()}
        known = [exact.get(value, loose.get(loosely(value), -1)) for value in distinct]
        return np.array([*known, -1])[found]

    def encode(self, cells: pd.Series) -> Array:
        codes, n_levels = self.codes(cells)[:, None], len(self.levels)
        return np.where(codes < 0, np.nan, codes == np.arange(n_levels - self.width, n_levels))

    def fill(self, cells: pd.Series, predicted: Array, rounding: Rounding) -> pd.Series:
        return self.fill_with(cells, self.likeliest(predicted[cells.isna().to_numpy()]))

    def fill_with(self, cells: pd.Series, codes: Array) -> pd.Series:
        """`codes` has an index into `levels` for each hole."""
        holes, labels = cells.isna().to_numpy(), pd.Series(list(self.levels)).to_numpy()[codes]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            cells = cells.cat.add_categories(
                [each for each in self.levels if each not in cells.cat.categories]
            )
        elif cells.dtype.kind == "f" and labels.dtype.kind not in "iuf":
            cells = cells.astype(object)  # an absent view has no type of its own
        filled = cells.copy()
        filled[holes] = labels.astype(cells.dtype) if cells.dtype == np.float32 else labels
        return filled


def loosely(label: Any) -> str:
    """New samples may spell a label as 1 for "1", or YES for yes."""
    return str(label).lower().removesuffix(".0")
