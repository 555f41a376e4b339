"""All views as one numeric matrix.

Whatever a column's kind, its matrix columns hold numbers or probabilities, as its loss says. The stages and the
scores know no more of it than that.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tuner.multiview.arrays import LARGE_CELLS, Array, moments, strips
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.limits import Limits
from tuner.multiview.columns.panel import Panel
from tuner.multiview.columns.typed import Typed
from tuner.multiview.columns.wide_series import WideSeries

_LEAST_PROBABILITY = 1e-4  # so that no label is called impossible, and levels can be rescaled to sum to one
# A column suits float32 if its deviation is between these sizes, and its mean lies within so many deviations of zero.
_FLOAT32_SIZES, _FLOAT32_OFFSET = (1e-12, 1e12), 500


@dataclass(frozen=True)
class Group:
    """The numbers, or the probabilities, of one view. They share blend weights and quantiles."""

    name: str
    view: int
    columns: Array  # a mask over the matrix columns


@dataclass(frozen=True)
class Layout:
    """What the matrix's columns are."""

    names: list[str]  # of the views
    view: Array  # for each matrix column, the index of its view
    source: Array  # for each matrix column, the index of the user's column, counted over all views
    losses: Array  # for each matrix column, the name of its loss
    wide_series: tuple[WideSeries, ...] = ()

    @cached_property
    def probabilities(self) -> Array:
        return self.losses == "logistic"

    @cached_property
    def numbers(self) -> Array:
        return ~self.probabilities

    @cached_property
    def on_circle(self) -> Array:
        """The numbers that come in pairs, as the cosine and the sine of a direction; see `circles`."""
        return self.numbers & (np.bincount(self.source)[self.source] == 2)

    @cached_property
    def on_line(self) -> Array:
        """The other numbers. Only they can be low, lie far out, or be sums of others."""
        return self.numbers & ~self.on_circle

    @cached_property
    def runs_of_probabilities(self) -> list[slice]:
        edges = np.flatnonzero(np.diff(self.probabilities, prepend=False, append=False))
        return [slice(*pair) for pair in edges.reshape(-1, 2).tolist()]

    def of_columns(self, chosen: Array) -> "Layout":
        """`chosen` is in order, and has some of every view, and all or none of a user's column."""
        source = np.unique(self.source[chosen], return_inverse=True)[1]
        return Layout(self.names, self.view[chosen], source, self.losses[chosen])

    @cached_property
    def slices(self) -> list[slice]:
        edges = np.searchsorted(self.view, np.arange(len(self.names) + 1)).tolist()
        return [slice(edges[k], edges[k + 1]) for k in range(len(self.names))]

    @cached_property
    def groups(self) -> list[Group]:
        groups = (
            Group(f"{name} ({title})", view, (self.view == view) & columns)
            for view, name in enumerate(self.names)
            for title, columns in [("numeric", self.numbers), ("labels", self.probabilities)]
        )
        return [group for group in groups if group.columns.any()]

    @cached_property
    def firsts(self) -> Array:
        """The first matrix column of each of the user's columns."""
        return np.unique(self.source, return_index=True)[1]

    @cached_property
    def spans(self) -> list[slice]:
        """The matrix columns of each of the user's columns."""
        return [slice(first, end) for first, end in pairwise([*self.firsts.tolist(), len(self.source)])]

    @cached_property
    def one_hot(self) -> list[slice]:
        return [span for span in self.spans if span.stop > span.start + 1 and self.probabilities[span.start]]

    @cached_property
    def circles(self) -> list[slice]:
        return [span for span in self.spans if self.on_circle[span.start]]

    def means_by_view(self, values: Array) -> dict[str, float]:
        """Of a number for each matrix column."""
        return {name: float(values[view].mean()) for name, view in zip(self.names, self.slices, strict=True)}

    def as_probabilities(self, predicted: Array) -> Array:
        """In place: probabilities between zero and one, and each categorical column's summing to one."""
        for run in self.runs_of_probabilities:
            predicted[:, run].clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY, out=predicted[:, run])
        for levels in self.one_hot:
            predicted[:, levels] /= predicted[:, levels].sum(axis=1, keepdims=True)
        return predicted


@dataclass(frozen=True)
class Data:
    values: Array  # samples × matrix columns, NaN where missing
    layout: Layout
    limits: Limits | None = None  # of the censored cells, whose `values` are stand-ins or NaN
    panel: Panel | None = None  # None for independent rows
    history: "Data | None" = None  # fitted rows that are related to these, and are not to be filled
    applies: Array | None = None  # false in the NaN cells that are no holes; None without any
    typed: Mapping[int, Typed] = field(default_factory=dict)  # the columns that rules name

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    def applies_in(self, columns: Array | slice | int) -> Array:
        return (np.broadcast_to(True, self.values.shape) if self.applies is None else self.applies)[
            :, columns
        ]

    @property
    def holes(self) -> Array:
        return ~self.observed if self.applies is None else ~self.observed & self.applies

    @property
    def censored(self) -> Array:
        return np.broadcast_to(False, self.values.shape) if self.limits is None else self.limits.sides != 0

    @property
    def exact(self) -> Array:
        return self.observed if self.limits is None else self.observed & ~self.censored

    @property
    def is_large(self) -> bool:
        return self.values.size >= LARGE_CELLS

    def compact(self) -> "Data":
        """Large data in float32, if that moves no cell by more than about 1e-4 of its column's deviation."""
        if not self.is_large or self.limits is not None:
            return self
        (mean, deviation), (least, most) = moments(self.values), _FLOAT32_SIZES
        suits = (least < deviation) & (deviation < most) & (np.abs(mean) < _FLOAT32_OFFSET * deviation)
        return replace(self, values=self.values.astype(np.float32, copy=False)) if suits.all() else self

    def rows(self, chosen: Array | slice) -> "Data":
        limits = None if self.limits is None else self.limits[chosen]
        applies = None if self.applies is None else self.applies[chosen]
        panel = self.panel and self.panel[chosen]
        typed = {index: each[chosen] for index, each in self.typed.items()}
        return replace(
            self, values=self.values[chosen], limits=limits, panel=panel, applies=applies, typed=typed
        )

    def with_history(self) -> "Data":
        """These rows, and then those of the history."""
        if not (self.panel and self.history and self.history.panel):
            return self
        values = np.vstack([self.values, self.history.values])
        return Data(values, self.layout, panel=self.panel.followed_by(self.history.panel))

    def columns(self, chosen: Array) -> "Data":
        limits = None if self.limits is None else self.limits[:, chosen]
        return Data(self.values.take(chosen, axis=1), self.layout.of_columns(chosen), limits, self.panel)

    def without(self, cells: Array) -> "Data":
        return replace(self, values=np.where(cells, np.nan, self.values))

    def completed(self, cells: Cells, predicted: Array) -> Array:
        """A copy of the matrix with these cells set."""
        values = self.values.copy()
        values[cells.index] = predicted
        return values

    def lacks_view(self) -> Array:
        """Samples × views."""
        return self.holes_by_view == 1

    @cached_property
    def holes_by_view(self) -> Array:
        """Samples × views: the share of cells that are missing."""
        return np.column_stack([1 - self.observed[:, view].mean(axis=1) for view in self.layout.slices])

    def digests(self) -> dict[str, str]:
        """Stored studies hold these, to tell whether they may resume."""

        def digest(columns: slice) -> str:
            values, content = self.values[:, columns], hashlib.sha256()
            for rows in strips(values.shape):
                # One zero, one NaN.
                content.update(np.fmin(values[rows] + 0.0, np.inf).astype("<f8").tobytes())
            content.update(self.layout.probabilities[columns].tobytes())
            return f"{values.shape[0]}×{values.shape[1]} #{content.hexdigest()[:12]}"

        return dict(zip(self.layout.names, map(digest, self.layout.slices), strict=True))


@dataclass(frozen=True)
class Scaling:
    """Numbers to mean zero and unit deviation. Probabilities stay as they are."""

    centre: Array
    scale: Array

    @classmethod
    def learn(cls, data: Data) -> "Scaling":
        mean, deviation = moments(data.values)
        return cls(np.where(data.layout.numbers, mean, 0), np.where(data.layout.numbers, deviation, 1))

    def apply(self, values: Array) -> Array:
        scaled = values - self.centre.astype(values.dtype)
        scaled /= self.scale.astype(values.dtype)
        return scaled

    def undo(self, scaled: Array) -> Array:
        """In place."""
        scaled *= self.scale.astype(scaled.dtype)
        scaled += self.centre.astype(scaled.dtype)
        return scaled
