"""The way between the user's tables and the numeric matrix."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.multiview.arrays import LARGE_CELLS, Array, by_column
from tuner.multiview.columns.angle import Angle
from tuner.multiview.columns.censored import Censored
from tuner.multiview.columns.column import Column, Place, Profile, Rounding
from tuner.multiview.columns.domain import Domain
from tuner.multiview.columns.extremes import borne_out
from tuner.multiview.columns.fences import GROSS_SLIP, SLIP, Evidence
from tuner.multiview.columns.keys import GroupKey, TimeKey
from tuner.multiview.columns.kinds import recognise, recognise_numbers
from tuner.multiview.columns.limits import Limits
from tuner.multiview.columns.matrix import Data, Layout
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.ordered_labels import OrderedLabels
from tuner.multiview.columns.panel import Panel
from tuner.multiview.columns.scales import Scale
from tuner.multiview.columns.wide_series import find_wide_series
from tuner.views import Frames, samples_of

Declared = Mapping[tuple[str, str], str]  # the kinds that the user gave, by view and column


@dataclass(frozen=True)
class Encoding:
    """Every column of every view. The frames that its methods take are aligned, and have just these columns."""

    columns: list[Column]

    @classmethod
    def infer(cls, frames: Frames, declared: Declared | None = None) -> Self:
        def recognised(place: Place, cells: pd.Series, evidence: Evidence) -> Column:
            kind = (declared or {}).get((place.view, place.name))
            return recognise(Profile.of(place, cells, as_labels=kind == "categorical"), kind, evidence)

        given = [
            (Place(view, str(name), position), cells)
            for view, frame in frames.items()
            for position, (name, cells) in enumerate(frame.items())
        ]
        columns = [recognised(place, cells, SLIP) for place, cells in given]
        for index in borne_out(columns, [cells for _, cells in given]):
            columns[index] = recognised(*given[index], GROSS_SLIP)
        encoding = cls(columns)
        if not encoding.modelled:
            raise InputError(
                f"{listing(frames)}: nothing to learn from, since in {len(samples_of(frames))} sample(s) "
                "every column is empty, constant or text"
            )
        return encoding

    @cached_property
    def modelled(self) -> list[Column]:
        return [column for column in self.columns if column.width]

    @cached_property
    def numeric(self) -> dict[int, Numeric]:
        """The columns of numbers, by their matrix column."""
        pairs = zip(self.layout.firsts.tolist(), self.modelled, strict=True)
        return {first: column for first, column in pairs if isinstance(column, Numeric)}

    @cached_property
    def ordered_labels(self) -> dict[int, OrderedLabels]:
        """Those of `numeric` whose numbers are ranks."""
        return {index: column for index, column in self.numeric.items() if isinstance(column, OrderedLabels)}

    @cached_property
    def angles(self) -> dict[int, Angle]:
        """The columns of directions, by their first matrix column."""
        pairs = zip(self.layout.firsts.tolist(), self.modelled, strict=True)
        return {first: column for first, column in pairs if isinstance(column, Angle)}

    @cached_property
    def scales(self) -> dict[int, Scale]:
        """Those that are not linear, by their matrix column."""
        return {index: column.scale for index, column in self.numeric.items() if not column.scale.is_linear}

    @cached_property
    def by_view(self) -> dict[str, list[Column]]:
        views: dict[str, list[Column]] = {}
        for column in self.columns:
            views.setdefault(column.view, []).append(column)
        return views

    @cached_property
    def layout(self) -> Layout:
        names = list(dict.fromkeys(column.view for column in self.modelled))
        source = np.repeat(np.arange(len(self.modelled)), [column.width for column in self.modelled])
        view = np.array([names.index(column.view) for column in self.modelled])
        losses = np.array([column.loss for column in self.modelled])
        series = []
        for index in range(len(names)):
            own = [
                k
                for k in np.flatnonzero(view[source] == index).tolist()
                if isinstance(self.modelled[source[k]], Numeric)
            ]
            series += find_wide_series([self.modelled[source[k]].name for k in own], own)
        return Layout(names, view[source], source, losses[source], tuple(series))

    @cached_property
    def spans(self) -> list[slice]:
        """The matrix columns of each of `columns`; empty for one that is not modelled."""
        return [
            slice(*ends)
            for ends in pairwise(accumulate((column.width for column in self.columns), initial=0))
        ]

    @cached_property
    def group(self) -> GroupKey | None:
        return next((column for column in self.columns if isinstance(column, GroupKey)), None)

    @cached_property
    def time(self) -> TimeKey | None:
        return next((column for column in self.columns if isinstance(column, TimeKey)), None)

    def using_past_only(self) -> "Encoding":
        if not self.time:
            raise InputError("to use the past only, name the time: --time COLUMN, or time= in Python")
        return Encoding(
            [replace(self.time, past_only=True) if each is self.time else each for each in self.columns]
        )

    @cached_property
    def places(self) -> Array:
        """The view and the name of each modelled column, as two rows."""
        return np.array([(column.view, column.name) for column in self.modelled], dtype=object).T

    @cached_property
    def matrix_levels(self) -> Array:
        """For each matrix column, the level whose probability it holds."""
        return np.array([level for column in self.modelled for level in column.matrix_levels], dtype=object)

    @cached_property
    def is_discrete(self) -> Array:
        """For each matrix column, whether it holds only whole numbers or steps."""
        chosen = [k for k, column in self.numeric.items() if column.domain.whole or column.domain.steps]
        return np.isin(range(len(self.layout.source)), chosen)

    @cached_property
    def is_coded(self) -> Array:
        """For each matrix column, whether its numbers are ranks or codes, which have no intervals or outliers."""
        chosen = [k for k, column in self.numeric.items() if column.levels]
        return np.isin(range(len(self.layout.source)), chosen)

    def names(self) -> dict[str, list[str]]:
        return {view: [column.name for column in columns] for view, columns in self.by_view.items()}

    def kinds(self) -> dict[str, dict[str, int]]:
        return {view: dict(Counter(c.kind for c in columns)) for view, columns in self.by_view.items()}

    def encode(self, frames: Frames) -> Data:
        samples = samples_of(frames)
        values = np.empty((len(samples), len(self.layout.source)))
        limits, applies = None, None
        for column, cells, span in self.cells(frames):
            if column.width:
                values[:, span] = column.encode(cells)
            if column.width and (slips := column.slips(cells)).any():
                applies = np.ones(values.shape, bool) if applies is None else applies
                values[slips, span], applies[slips, span] = np.nan, False
            if (own := column.limits(cells)) is not None:
                limits = (
                    Limits(np.zeros(values.shape, np.int8), np.zeros(values.shape))
                    if limits is None
                    else limits
                )
                limits.sides[:, span.start] = own.sides
                limits.values[:, span.start] = np.where(own.sides, own.values, 0)
        if np.isinf(values).any():
            row, index = np.argwhere(np.isinf(values))[0]
            column = self.modelled[self.layout.source[index]]
            raise InputError(f"{column.label} holds an infinite value, at sample {samples[row]}")
        return Data(values, self.layout, limits, self._panel(frames), applies=applies)

    def _panel(self, frames: Frames) -> Panel | None:
        group, time = self.group, self.time
        if group:
            codes = group.codes(frames[group.view].iloc[:, group.position])
        else:
            codes = np.zeros(len(samples_of(frames)), np.intp)
        if time:
            return Panel(
                codes, time.times(frames[time.view].iloc[:, time.position]), time.are_dates, time.past_only
            )
        return Panel(codes) if group else None

    def decode(self, frames: Frames, predicted: Array, rounding: Rounding) -> dict[str, pd.DataFrame]:
        """Copies of the frames, with each hole that can be filled taken from the predictions."""
        decoded, first = {}, 0
        for view, columns in self.by_view.items():
            frame, width = frames[view], sum(column.width for column in columns)
            numbers = [column for column in columns if isinstance(column, Numeric) and not column.levels]
            own, first = predicted[:, first : first + width], first + width
            if len(numbers) == len(columns) and (frame.dtypes == np.float64).all():
                decoded[view] = _filled_block(numbers, frame, own, rounding)
            else:
                decoded[view] = _filled_by_column(columns, frame, own, rounding)
        return {view: decoded[view] for view in frames}

    def cells(self, frames: Frames) -> Iterator[tuple[Column, pd.Series, slice]]:
        """Each column with its cells, and the matrix columns that it takes."""
        first = 0
        for view, columns in self.by_view.items():
            for column, (_, cells) in zip(columns, frames[view].items(), strict=True):
                yield column, cells, slice(first, first + column.width)
                first += column.width

    def with_scales(self, scales: Mapping[int, Scale]) -> "Encoding":
        """Every other column of numbers is linear."""
        return self._with({k: column.on_scale(scales.get(k, Scale())) for k, column in self.numeric.items()})

    def modelled_like(self, other: "Encoding") -> "Encoding":
        return self._with({k: column.modelled_like(other.numeric[k]) for k, column in self.numeric.items()})

    def as_shown_by(self, data: Data, declared: Declared) -> "Encoding":
        """With the domains and scales that some of the cells suggest, so that the others have no say."""

        def shown(index: int, column: Numeric) -> Numeric:
            if isinstance(column, Censored) and data.limits is not None:
                return column.as_shown_by(data.values[:, index], data.limits[:, index])
            if column.levels:
                return column
            profile = Profile.of(column, pd.Series(data.values[:, index]))
            kind = declared.get((column.view, column.name))
            learned = recognise(profile, kind) if kind else recognise_numbers(profile)
            return (
                learned if isinstance(learned, Numeric) else replace(column, domain=Domain(), scale=Scale())
            )

        return self._with({index: shown(index, column) for index, column in self.numeric.items()})

    def _with(self, numeric: Mapping[int, Numeric]) -> "Encoding":
        changed = {(column.view, column.position): column for column in numeric.values()}
        return Encoding([changed.get((column.view, column.position), column) for column in self.columns])

    def set_stand_ins(self, data: Data) -> None:
        """In place: this encoding's numbers for the censored cells."""
        for index, column in self.numeric.items():
            if isinstance(column, Censored) and data.limits is not None:
                rows = np.flatnonzero(data.limits.sides[:, index])
                data.values[rows, index] = column.stand_ins(data.limits[rows, index])

    def to_model(self, data: Data) -> Data:
        """From the user's units to each column's scale."""
        if not self.scales:
            return data
        limits = (
            None if data.limits is None else Limits(data.limits.sides, self._on_scales(data.limits.values))
        )
        history = data.history and self.to_model(data.history)
        return replace(data, values=self._on_scales(data.values), limits=limits, history=history)

    def _on_scales(self, matrix: Array) -> Array:
        values = matrix.copy()
        for index, scale in self.scales.items():
            values[:, index] = scale.to_model(values[:, index].astype(np.float64))
        return values

    def from_model(self, matrix_columns: Array, values: Array) -> Array:
        """Back to the user's units, within the domains. Each value, or row of them, is of the given matrix column."""
        converted = np.array(values, dtype=np.float64)
        scaled = np.flatnonzero(np.isin(matrix_columns, list(self.scales)))
        for index, chosen in by_column(matrix_columns[scaled]).items():
            converted[scaled[chosen]] = self.scales[index].from_model(values[scaled[chosen]])
        return self.clip(matrix_columns, converted)

    def clip(self, matrix_columns: Array, numbers: Array) -> Array:
        low, high = self._bounds[:, matrix_columns]
        return np.clip(numbers.T, low, high).T

    def range_of(self, data: Data, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The least and greatest value that these cells can have. A cell's own limit outranks its domain."""
        low, high = self._bounds[:, columns]
        if data.limits is None:
            return low, high
        limits = data.limits[rows, columns]
        low = np.where(
            limits.sides > 0, limits.values, np.where(limits.sides < 0, np.minimum(low, limits.values), low)
        )
        return low, np.where(limits.sides < 0, limits.values, np.maximum(high, low))

    def ends_on_scale(self, columns: Array, low: Array, high: Array) -> Array:
        """The same on the model's scale, where a log has no end at zero."""
        ends = np.array([low, high])
        for index, chosen in by_column(columns).items():
            if scale := self.scales.get(index):
                is_open = (scale.name == "log") & (ends[:, chosen] + scale.shift <= 0)
                ends[:, chosen] = np.where(is_open, -np.inf, scale.to_model(ends[:, chosen]))
        return ends

    @cached_property
    def greatest(self) -> Array:
        """Of each matrix column's fitted cells."""
        return np.array(
            [self.numeric[k].greatest if k in self.numeric else 1 for k in range(len(self.layout.source))]
        )

    @cached_property
    def _bounds(self) -> Array:
        bounds = np.full((2, len(self.layout.source)), [[-np.inf], [np.inf]])
        for index, column in self.numeric.items():
            bounds[:, index] = column.domain.clip(bounds[:, index])
        return bounds


def _filled_block(
    columns: list[Numeric], frame: pd.DataFrame, predicted: Array, rounding: Rounding
) -> pd.DataFrame:
    """The usual view, all of floats, which pandas would be slow to take apart if it is wide."""
    block = frame.to_numpy(copy=True)
    for column, cells, expected in zip(columns, block.T, predicted.T, strict=True):
        holes = np.isnan(cells)
        cells[holes] = column.as_filled(cells, expected[holes].astype(np.float64), rounding)
    return pd.DataFrame(block, frame.index, frame.columns, copy=False)


def _filled_by_column(
    columns: list[Column], frame: pd.DataFrame, predicted: Array, rounding: Rounding
) -> pd.DataFrame:
    parts, first = [], 0
    for column, (_, cells) in zip(columns, frame.items(), strict=True):
        own, first = predicted[:, first : first + column.width], first + column.width
        changes = cells.hasnans or (rounding == "draw" and column.limits(cells) is not None)
        parts.append(column.fill(cells, own.astype(np.float64), rounding) if changes else cells.copy())
    # A large table is not copied into one block.
    filled = pd.DataFrame(dict(enumerate(parts)), copy=frame.size < LARGE_CELLS)
    filled.columns = frame.columns
    return filled
