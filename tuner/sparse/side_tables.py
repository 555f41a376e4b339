"""A side table as numbers: views for the convex model, and features for regressions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from sklearn.utils.extmath import randomized_svd

from solvers import Entries
from tuner.errors import InputError, listing, unknown
from tuner.multiview.arrays import Array, moments, quantiles, stored_as, zero_filled
from tuner.multiview.columns.column import Place, Profile
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.kinds import recognise
from tuner.sparse.inputs import SideTable
from tuner.sparse.tags import Tags, find_tags

_VIEW = "table"
_MOST_FEATURES = 96  # more are reduced to so many principal components
_MOST_CAUTIONS = 10
_MOST_CURVED = 8  # numeric columns; so few also get a linear spline each
_KNOTS = (0.1, 0.3, 0.55, 0.8)  # quantiles
_FARTHEST = 4.0  # deviations
_LABEL_SCALE = 0.5  # that of a fair coin, so that a rare label is not magnified


@dataclass(frozen=True)
class Describer:
    """Its matrix has the encoding's columns, and then one for each tag."""

    encoding: Encoding
    tags: dict[str, Tags]  # by column
    centre: Array  # (n_columns,)
    scale: Array
    curved: Array  # the columns that have a spline
    knots: Array  # (n_knots, n_curved)
    holed: Array  # the columns whose holes are a feature too
    projection: Array  # (all of those, n_features); empty if they are few enough to use as they are

    stored = stored_as("centre", "scale", "curved", "knots", "holed", "projection")

    @classmethod
    def learn(cls, table: SideTable, side: str) -> Self:
        frame, nothing = table.frame.rename(columns=str), np.empty(0, np.intp)
        if frame.columns.has_duplicates:
            raise InputError(
                f"the {side} table has several columns named {listing(frame.columns[frame.columns.duplicated()])}"
            )
        for name in table.kinds.keys() - set(frame.columns):
            raise unknown(f"column of the {side} table", name, frame.columns)
        tags = {
            name: own
            for name, cells in frame.items()
            if name not in table.kinds and (own := find_tags(cells))
        }
        columns = []
        for position, (name, cells) in enumerate(frame.drop(columns=list(tags)).items()):
            profile = Profile.of(Place(_VIEW, name, position), cells, table.kinds.get(name) == "categorical")
            columns.append(recognise(profile, table.kinds.get(name)))
        if not tags and not any(column.width for column in columns):
            raise InputError(
                f"the {side} table has nothing to learn from: every column is empty, constant, text or dates"
            )

        plain = cls(Encoding(columns), tags, nothing, nothing, nothing, nothing, nothing, np.empty((0, 0)))
        matrix, is_number = plain._matrix(frame), plain._is_number
        centre, deviation = moments(matrix)
        scale = np.where(is_number, deviation, _LABEL_SCALE)
        curved = np.flatnonzero(is_number) if is_number.sum() <= _MOST_CURVED else nothing
        scaled = (matrix[:, curved] - centre[curved]) / scale[curved]
        knots = np.array([quantiles(scaled, level) for level in _KNOTS])
        # The levels of one column share their holes.
        holed = np.unique(np.packbits(np.isnan(matrix), axis=0), axis=1, return_index=True)[1]
        holed = np.sort(holed[np.isnan(matrix[:, holed]).any(axis=0)])
        whole = replace(plain, centre=centre, scale=scale, curved=curved, knots=knots, holed=holed)
        if (features := whole.features(frame)).shape[1] <= _MOST_FEATURES:
            return whole
        _, values, axes = randomized_svd(features, min(_MOST_FEATURES, len(features)), random_state=0)
        return replace(whole, projection=axes.T * np.float32(len(features) ** 0.5 / values[0]))

    @property
    def _is_number(self) -> Array:
        n_tags = sum(len(each.names) for each in self.tags.values())
        own = self.encoding.layout.numbers if self.encoding.modelled else np.zeros(0)
        return np.r_[own, np.zeros(n_tags)].astype(bool)

    def _matrix(self, frame: pd.DataFrame) -> Array:
        frame, names = frame.rename(columns=str), [column.name for column in self.encoding.columns]
        needed = [*(column.name for column in self.encoding.modelled), *self.tags]
        if lacking := [name for name in needed if name not in frame]:
            raise InputError(
                f"a side table lacks the fitted columns {listing(lacking)}; add them, even if empty"
            )
        parts = [tags.indicators(frame[name]) for name, tags in self.tags.items()]
        if self.encoding.modelled:
            parts.insert(
                0, self.encoding.to_model(self.encoding.encode({_VIEW: frame.reindex(columns=names)})).values
            )
        return np.hstack(parts)

    def _standardised(self, matrix: Array) -> Array:
        return np.clip((matrix - self.centre) / self.scale, -_FARTHEST, _FARTHEST).astype(np.float32)

    def features(self, frame: pd.DataFrame) -> Array:
        """(n_rows, n_features). A hole counts as its column's mean."""
        scaled = self._standardised(self._matrix(frame))
        filled = zero_filled(scaled)
        hinges = [np.maximum(filled[:, self.curved] - knots, 0) for knots in self.knots]
        features = np.hstack([filled, *hinges, np.isnan(scaled[:, self.holed])], dtype=np.float32)
        return features @ self.projection.astype(np.float32) if self.projection.size else features

    def views(self, frame: pd.DataFrame) -> list[Entries]:
        """Its numbers under the squared loss and its labels under the logistic, or else its principal components."""
        if self.projection.size:
            return [
                Entries.of(
                    np.where(frame.notna().any(axis=1).to_numpy()[:, None], self.features(frame), np.nan)
                )
            ]
        matrix, is_number = self._matrix(frame), self._is_number
        views = (
            Entries.of(self._standardised(matrix)[:, is_number]),
            Entries.of(matrix[:, ~is_number], loss="logistic"),
        )
        return [view for view in views if len(view.values)]

    def cautions(self, frame: pd.DataFrame) -> list[str]:
        """Of rows that were not fitted: values far out of range, and unknown labels."""
        frame = frame.rename(columns=str)
        found = (
            (column.name, column.caution_for_new(frame[column.name])) for column in self.encoding.modelled
        )
        return [f"column {name!r}: {caution}" for name, caution in found if caution][:_MOST_CAUTIONS]

    def kinds(self) -> dict[str, int]:
        own = self.encoding.kinds().get(_VIEW, {})
        return own | ({"tags": len(self.tags)} if self.tags else {})

    def unused(self) -> list[str]:
        return [column.name for column in self.encoding.columns if not column.width]
