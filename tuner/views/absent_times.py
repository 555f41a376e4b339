"""Finds the times at which a group has no row."""

from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tuner.errors import InputError, listing
from tuner.views.time_notations import SECONDS_A_DAY, Times, days_of
from tuner.views.time_spelling import spelled_like
from tuner.views.times import TimeFormat, as_dates, distinct_cells, month_numbers

Codes = NDArray[np.intp]
Pairs = tuple[Codes, Times]  # groups, and a time for each

_MOST_ADDED = 4  # rows for each given one; with more, the times are not on a schedule
_LEAST_SHARED = 2  # groups at the average time, for the times to be common ones
_LEAST_USED = 0.75  # of a regular step's times, for it to outrank common ones such as 0, 1, 3, 6 and 12
_TOLERANCE = 0.01  # of a step, which allows for rounding such as 2001.083 for a month
_WEEKS_TO_SHOW_DAYS_OFF = 4


def absent_rows(
    groups: pd.Series | None, times: pd.Series, whole_span: bool = False, form: TimeFormat | None = None
) -> pd.DataFrame:
    """The pairs without a row, as the columns "group" (if there are groups) and "time", spelled like the given.

    The times are those of the data's regular step, or else those that the groups have in common. They lie between
    a group's own first and last, or with `whole_span` between the table's, which adds the visits of dropouts.
    """
    form = form or TimeFormat.of(times)
    read = form.read(times)
    codes = np.zeros(len(times), np.intp) if groups is None else pd.factorize(groups)[0]
    if (is_blank := np.isnan(read) | (codes < 0)).any():
        raise InputError(
            f"cannot add times: the group or time is blank or unreadable at sample {listing(times.index[is_blank])}"
        )
    distinct, examples, places = np.unique(read, return_index=True, return_inverse=True)
    axis = _Axis(times.iloc[examples], distinct, form)
    pairs = np.unique(codes * len(distinct) + places)
    given = pairs // len(distinct), axis.ticks[pairs % len(distinct)]
    added = _absent(given, axis, whole_span)
    if added is None:
        raise InputError(
            f"cannot add times: those in {str(times.name)!r} are neither on a regular step nor common to the "
            f"groups, or over {_MOST_ADDED} in {_MOST_ADDED + 1} are absent; add the rows that you want yourself"
        )
    # A time that some group has is copied from there.
    ticks, places = np.unique(added[1], return_inverse=True)
    nearest, is_known = _among(axis.ticks, ticks)
    spelled = times.iloc[examples[nearest[is_known]]].set_axis(np.flatnonzero(is_known))
    if not is_known.all():
        new = _in_dtype(spelled_like(times, form, axis.times(ticks[~is_known])), times.dtype)
        spelled = pd.concat([spelled.astype(new.dtype), new.set_axis(np.flatnonzero(~is_known))]).sort_index()
    rows = {"time": spelled.iloc[places]}
    if groups is not None:
        rows = {"group": groups.iloc[np.unique(codes, return_index=True)[1][added[0]]]} | rows
    return pd.DataFrame({name: cells.reset_index(drop=True) for name, cells in rows.items()})


class _Axis:
    """The distinct times as ticks, on which a regular step is constant: months, working days, or milliseconds."""

    def __init__(self, cells: pd.Series, times: Times, form: TimeFormat) -> None:
        self.ticks, self._unit, self._zone = times, "plain", None
        if form.are_dates or form.notation == "durations":
            self.ticks, self._unit = np.round(times * SECONDS_A_DAY * 1000), "milliseconds"
        if not form.are_dates or not len(times):
            return
        dates, typed = as_dates(times), distinct_cells(cells)[1]
        if isinstance(typed.dtype, pd.DatetimeTZDtype):
            # Summer time makes a local day 23 or 25 hours long.
            local = dates.tz_localize("UTC").tz_convert(typed.dt.tz).tz_localize(None)
            if len(set(local.time)) == 1 and local.is_unique:
                dates, self._zone = local, typed.dt.tz
                self.ticks = np.round(days_of(local) * SECONDS_A_DAY * 1000)
        self._first, self._at_month_end = dates[0], bool(dates.is_month_end.all())
        self._clock = dates[0] - dates[0].normalize()
        if (months := month_numbers(dates)) is not None:
            self.ticks, self._unit = months, "months"
        elif _are_working_days(dates):
            days = dates.to_numpy().astype("M8[D]")
            self.ticks, self._unit = np.busday_count(days[0], days).astype(np.float64), "working days"

    def times(self, ticks: Times) -> Times:
        if self._unit == "plain":
            return np.array([float(f"{tick:.15g}") for tick in ticks])
        whole = np.round(ticks).astype(np.int64)
        if self._unit == "months":
            starts, ends = ((whole + k).astype("M8[M]").astype("M8[D]") for k in (0, 1))
            days = ends - 1 if self._at_month_end else np.minimum(starts + self._first.day - 1, ends - 1)
            dates = pd.DatetimeIndex(days) + self._clock
        elif self._unit == "working days":
            dates = pd.DatetimeIndex(np.busday_offset(self._first.date(), whole)) + self._clock
        else:
            dates = pd.DatetimeIndex(whole.astype("M8[ms]"))
        if self._zone is not None:
            dates = dates.tz_localize(self._zone, np.ones(len(dates), bool), nonexistent="shift_forward")
        return days_of(dates)


def _are_working_days(dates: pd.DatetimeIndex) -> bool:
    is_daily = (dates - dates.normalize()).nunique() == 1 and len(dates) >= 5 * _WEEKS_TO_SHOW_DAYS_OFF
    return bool(is_daily and set(dates.weekday) == set(range(5)))


def _absent(given: Pairs, axis: _Axis, whole_span: bool) -> Pairs | None:
    """`given` is sorted and without repeats. None if the times follow no schedule."""
    groups, ticks = given
    if len(axis.ticks) < 2:
        return groups[:0], ticks[:0]
    step = _regular_step(given)
    are_common = len(ticks) >= _LEAST_SHARED * len(axis.ticks)
    if step and not (are_common and len(axis.ticks) < _LEAST_USED * (np.ptp(ticks) / step + 1)):
        return _on_step(given, step, whole_span)
    if are_common:
        ranks = _on_step((groups, np.searchsorted(axis.ticks, ticks).astype(np.float64)), 1, whole_span)
        return ranks and (ranks[0], axis.ticks[ranks[1].astype(np.intp)])
    return None


def _regular_step(given: Pairs) -> float | None:
    """The least gap within a group, if every other is a multiple of it."""
    groups, ticks = given
    gaps = np.diff(ticks)[np.diff(groups) == 0]
    if not len(gaps):
        return None
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    multiples = np.round(gaps / step)
    return (
        float(gaps.sum() / multiples.sum())
        if np.abs(gaps / step - multiples).max() < 2 * _TOLERANCE
        else None
    )


def _on_step(given: Pairs, step: float, whole_span: bool) -> Pairs | None:
    """Each group keeps its own phase, such as its day of the week."""
    groups, ticks = given
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    first, last = ticks[starts], np.maximum.reduceat(ticks, starts)
    if whole_span:
        first = first - step * np.floor((first - ticks.min()) / step + _TOLERANCE)
        last = last + step * np.floor((ticks.max() - last) / step + _TOLERANCE)
    counts = np.round((last - first) / step) + 1
    if counts.sum() > (_MOST_ADDED + 1) * len(ticks):
        return None
    offsets = (np.cumsum(counts) - counts).astype(np.intp)
    is_absent = np.ones(int(counts.sum()), bool)
    is_absent[offsets[groups] + np.round((ticks - first[groups]) / step).astype(np.intp)] = False
    absent = np.flatnonzero(is_absent)
    owners = np.searchsorted(offsets, absent, side="right") - 1
    added = first[owners] + step * (absent - offsets[owners])
    known = np.unique(ticks)
    nearest = known[_among(known, added - 2 * _TOLERANCE * step)[0]]
    return owners, np.where(np.abs(nearest - added) < _TOLERANCE * step, nearest, added)


def _among(known: Times, ticks: Times) -> tuple[Codes, NDArray[np.bool_]]:
    """For each tick, the first known one that is not below it, and whether they are equal."""
    places = np.minimum(np.searchsorted(known, ticks), len(known) - 1)
    return places, known[places] == ticks


def _in_dtype(cells: pd.Series, dtype: object) -> pd.Series:
    """Values that are not among the categories take the categories' own dtype."""
    if isinstance(dtype, pd.CategoricalDtype):
        if not cells.isin(dtype.categories).all():
            return _in_dtype(cells, dtype.categories.dtype)
    elif pd.api.types.is_integer_dtype(dtype):
        cells = cells.round()
    with suppress(TypeError, ValueError):
        return cells.astype(dtype)
    return cells
