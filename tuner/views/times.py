"""Reads a column of times."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.views import time_notations
from tuner.views.time_notations import DATE_ORDERS, SECONDS_A_DAY, Times, days_of

_PROBED = 300  # distinct cells that choose the notation
_LEAST_STEP_RATIO, _LEAST_ODDS = 3, 1000  # for the spacing to settle the order of day and month


class AmbiguousDates(InputError):
    """Day and month cannot be told apart."""


@dataclass(frozen=True)
class TimeFormat:
    """How a column spells its times. New data is read in the format of the fitted data."""

    # "numbers", "dates", one of DATE_ORDERS, "compact dates", "durations", "labels" or "levels";
    # or "d=m/y" where dates such as 01/01/2001 have left the order open
    notation: str = "numbers"
    template: str = ""  # of labels, such as "week#"
    levels: tuple[str, ...] = ()  # of an ordered categorical

    @property
    def are_dates(self) -> bool:
        return self.notation in ("dates", "compact dates", "d=m/y", *DATE_ORDERS)

    @classmethod
    def of(cls, cells: pd.Series) -> Self:
        """The format that reads the most cells. Raises `AmbiguousDates` if the values leave that open."""
        if isinstance(cells.dtype, pd.CategoricalDtype) and cells.dtype.ordered:
            return cls._of_ordered(pd.Series(cells.dtype.categories))
        distinct = distinct_cells(cells)[1]
        if notation := _typed_notation(distinct):
            return cls("compact dates" if notation == "numbers" and _are_compact(distinct) else notation)
        text = _as_text(distinct)
        probe = text.iloc[:: max(len(text) // _PROBED, 1)]
        formats = [cls(notation) for notation in ("numbers", "dates", *DATE_ORDERS, "durations")]
        formats += [cls("labels", template) for template in time_notations.templates(probe).mode()[:1]]
        best = max(formats, key=lambda each: np.isfinite(each._read_text(probe)).sum())
        if best.notation in DATE_ORDERS:
            return cls(_date_order(text, cells.name))
        if best.notation == "numbers" and _are_compact(pd.Series(best._read_text(text))):
            return cls("compact dates")
        return best

    @classmethod
    def _of_ordered(cls, categories: pd.Series) -> Self:
        """Categories that are times themselves keep their spacing. Others are one step apart."""
        by_rank = cls("levels", levels=tuple(_as_text(categories)))
        try:
            by_value = cls.of(categories)
        except AmbiguousDates:
            return by_rank
        times = by_value.read(categories)
        return by_value if np.isfinite(times).all() and (np.diff(times) > 0).all() else by_rank

    def read(self, cells: pd.Series) -> Times:
        """NaN for a cell that is blank, or not in this format."""
        places, distinct = distinct_cells(cells)
        typed = _typed_notation(distinct)
        if typed == "dates" and self.are_dates:
            times = days_of(distinct)
        elif typed == self.notation == "durations":
            times = np.asarray(distinct / pd.Timedelta(days=1), np.float64)
        elif typed == self.notation == "numbers":
            times = distinct.to_numpy(np.float64)
        else:
            times = self._read_text(_as_text(distinct))
        return np.append(np.where(np.isfinite(times), times, np.nan), np.nan)[places]

    def _read_text(self, text: pd.Series) -> Times:
        if text.empty:
            return np.empty(0)
        if self.notation in DATE_ORDERS:
            return time_notations.dates_in_order(text, self.notation)
        if self.notation == "labels":
            return time_notations.labels(text, self.template)
        if self.notation == "levels":
            return text.map({level: rank for rank, level in enumerate(self.levels)}).to_numpy(np.float64)
        readers = {
            "numbers": time_notations.numbers,
            "dates": time_notations.dates,
            "d=m/y": time_notations.dates_in_any_order,
            "compact dates": time_notations.compact_dates,
            "durations": time_notations.durations,
        }
        return readers[self.notation](text)


def read_times(cells: pd.Series) -> tuple[Times, bool]:
    """Numbers, with NaN for a blank or unreadable cell; and whether they are dates, in days since 1970.

    Durations and clock times are in days too. Raises `AmbiguousDates`, an `InputError`.
    """
    form = TimeFormat.of(cells)
    return form.read(cells), form.are_dates


def distinct_cells(cells: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each cell's place among the distinct ones, or -1 if it is blank; and those, with a period as its start."""
    places, found = pd.factorize(cells)
    if isinstance(found.dtype, pd.CategoricalDtype):
        found = found.categories[found.codes]
    distinct = pd.Series(found).infer_objects()
    return places, distinct.dt.start_time if isinstance(distinct.dtype, pd.PeriodDtype) else distinct


def as_dates(days: Times) -> pd.DatetimeIndex:
    """To the millisecond, which is well within what a float of days holds."""
    return pd.DatetimeIndex(np.round(days * SECONDS_A_DAY * 1000).astype(np.int64).astype("M8[ms]"))


def month_numbers(dates: pd.DatetimeIndex) -> Times | None:
    """Months since 1970, if all the dates are at the same point of their months."""
    same_day = dates.day.nunique() == 1 or dates.is_month_end.all()
    if same_day and (dates - dates.normalize()).nunique() == 1:
        return np.asarray(12 * (dates.year - 1970) + dates.month - 1, np.float64)
    return None


def _typed_notation(distinct: pd.Series) -> str | None:
    return {"M": "dates", "m": "durations", **dict.fromkeys("iuf", "numbers")}.get(distinct.dtype.kind)


def _as_text(distinct: pd.Series) -> pd.Series:
    return pd.Series([str(cell).strip() for cell in distinct.tolist()], dtype=object)


def _are_compact(numbers: pd.Series) -> bool:
    """Whether all are such as 20010315, or all such as 200103 and of several years."""
    numbers = numbers.dropna().astype(float)
    are_days = numbers.between(1800_00_00, 2200_00_00).all()
    are_months = numbers.between(1800_00, 2200_00).all() and (numbers // 100).nunique() > 1
    if numbers.empty or not (are_days or are_months):
        return False
    return bool(np.isfinite(time_notations.compact_dates(_as_text(numbers))).all())


def _date_order(text: pd.Series, name: object) -> str:
    """The order that reads the most cells, or else the one that puts them on far fewer regular steps."""
    # The hours of a day say nothing of the order.
    text = pd.Series(text.str.replace(r",?[ T]+\d+:.*", "", regex=True).unique())
    readings = {order: time_notations.dates_in_order(text, order) for order in DATE_ORDERS}
    readings = {order: days[np.isfinite(days)] for order, days in readings.items()}
    most = max(map(len, readings.values()))
    steps = {order: _steps_spanned(days) for order, days in readings.items() if len(days) == most}
    best, *rivals = sorted(steps, key=steps.__getitem__)
    if not rivals:
        return best
    if all(np.array_equal(readings[best], readings[rival]) for rival in rivals):
        return "d=m/y"
    ratio = steps[rivals[0]] / steps[best]
    if ratio >= _LEAST_STEP_RATIO and most * np.log(ratio) >= np.log(_LEAST_ODDS):
        return best
    column = "the time column" if name is None else f"column {str(name)!r}"
    raise AmbiguousDates(
        f"{column}, with dates such as {text.iloc[-1]}, may be {best} or {rivals[0]}; "
        "write them as year-month-day, like 2001-03-15"
    )


def _steps_spanned(days: Times) -> float:
    months = month_numbers(as_dates(days))
    ticks = np.unique(days if months is None else months).astype(np.int64)
    return float(np.ptp(ticks) / max(np.gcd.reduce(np.diff(ticks)), 1) + 1)
