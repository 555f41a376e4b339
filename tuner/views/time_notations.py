"""The ways in which text spells a time. Each reader gives NaN for what is not in its notation."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Times = NDArray[np.float64]

SECONDS_A_DAY = 86_400
DATE_ORDERS = ("d/m/y", "m/d/y", "y/m/d")
# A hyphen is a minus only after a space, as in "day -3" but not in "day-3".
LABEL = re.compile(r"^(\D*?)((?:(?<!\S)-)?\d+(?:\.\d+)?)(\D*)$")

_CLOCK = r"(?i)^(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([ap]m)?$"
_THREE_NUMBERS = r"^(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d{2})(?:,?[ T]+(.+))?$"
_FIRST_YEAR_OF_1900S = 50  # for years of two digits
_WORDED_DATES = [
    layout.replace("%b", month)
    for layout in ("%b %Y", "%Y %b", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d%b%Y", "%b%Y", "%d %b %y")
    for month in ("%b", "%B")
]


def days_of(dates: pd.Series | pd.Index) -> Times:
    """Since 1970, in UTC."""
    index = pd.DatetimeIndex(dates)
    stamps = (index.tz_convert(None) if index.tz else index).to_numpy()
    return np.asarray((stamps - np.datetime64(0, "s")) / np.timedelta64(1, "D"), np.float64)


def numbers(text: pd.Series) -> Times:
    return pd.to_numeric(text, errors="coerce").to_numpy(np.float64, na_value=np.nan, copy=True)


def dates(text: pd.Series) -> Times:
    """Those that can be read in only one way."""
    return _first_of(text, _iso_dates, _quarters, _months, _weeks, _worded_dates)


def dates_in_order(text: pd.Series, order: str) -> Times:
    def read(rest: pd.Series) -> Times:
        parts = rest.str.extract(_THREE_NUMBERS)
        fields = dict(zip(order.split("/"), (parts[k].astype(float) for k in range(3)), strict=True))
        century = np.where(fields["y"] < _FIRST_YEAR_OF_1900S, 2000, 1900) * (fields["y"] < 100)
        return _calendar(fields["y"] + century, fields["m"], fields["d"]) + _clocks(parts[3].fillna("0:00"))

    return _first_of(text, read, dates)


def dates_in_any_order(text: pd.Series) -> Times:
    """Those for which the order of day and month does not matter."""
    day_first, month_first = (dates_in_order(text, order) for order in DATE_ORDERS[:2])
    return np.where(day_first == month_first, day_first, np.nan)


def compact_dates(text: pd.Series) -> Times:
    """20010315, or 200103."""

    def read(rest: pd.Series) -> Times:
        digits = pd.Series(numbers(rest))
        digits = digits.where(digits >= 1e6, 100 * digits + 1).where(digits % 1 == 0)
        return _calendar(digits // 10_000, digits // 100 % 100, digits % 100)

    return _first_of(text, read, dates)


def durations(text: pd.Series) -> Times:
    """In days: clock times, and lengths such as "2 days 03:00:00"."""

    def lengths(rest: pd.Series) -> Times:
        spans = pd.to_timedelta(rest.where(rest.str.match(r"-?\d+ days?,? \+?\d+:")), errors="coerce")
        return np.asarray(spans / pd.Timedelta(days=1), np.float64)

    return _first_of(text, _clocks, lengths)


def labels(text: pd.Series, template: str) -> Times:
    return np.where(templates(text) == template, text.str.extract(LABEL)[1].astype(float), np.nan)


def templates(text: pd.Series) -> pd.Series:
    """Such as "week#" for "Week 3". A plural is the same label."""
    parts = text.str.lower().str.extract(LABEL).astype(object)
    before, after = (parts[k].fillna("").astype(str).str.strip() for k in (0, 2))
    return (before + "#" + after.str.replace(r"(?<=\w\w)s$", "", regex=True)).where(parts[1].notna())


def _first_of(text: pd.Series, *readers: Callable[[pd.Series], Times]) -> Times:
    times = np.full(len(text), np.nan)
    for read in readers:
        if (unread := np.isnan(times)).any():
            times[unread] = read(text[unread])
    return times


def _calendar(year: pd.Series, month: pd.Series, day: pd.Series) -> Times:
    valid = (year.between(1000, 9999) & month.between(1, 12) & day.between(1, 31)).to_numpy()
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("M8[M]")
    first, following = (each.astype("M8[D]").astype(np.int64) for each in (months, months + 1))
    days = first + day.to_numpy(np.float64) - 1
    return np.where(valid & (days < following), days, np.nan)


def _clocks(text: pd.Series) -> Times:
    places, distinct = pd.factorize(text)
    parts = pd.Series(distinct).str.extract(_CLOCK)
    hours, minutes, seconds = (parts[k].astype(float) for k in range(3))
    hours = hours.where(parts[3].isna(), hours % 12 + 12 * (parts[3].astype(str).str.lower() == "pm"))
    return np.asarray((3600 * hours + 60 * minutes + seconds.fillna(0)) / SECONDS_A_DAY, np.float64)[places]


def _iso_dates(text: pd.Series) -> Times:
    # pandas would also take "now", and a bare year.
    dated = text.where(text.str.match(r"\d{4}[-/.]\d|\d{8}T")).str.removesuffix(" UTC")
    return days_of(pd.to_datetime(dated, utc=True, errors="coerce", format="ISO8601"))


def _quarters(text: pd.Series) -> Times:
    parts = text.str.extract(r"(?i)^(?:(\d{4})[ /-]?Q([1-4])|Q([1-4])[ /-]?(\d{4}))$").astype(float)
    month = 3 * parts[1].fillna(parts[2]) - 2
    return _calendar(parts[0].fillna(parts[3]), month, pd.Series(1, parts.index))


def _months(text: pd.Series) -> Times:
    parts = text.str.extract(r"(?i)^(?:(\d{4})[M-](\d\d?)|(\d\d?)[/-](\d{4}))$").astype(float)
    return _calendar(parts[0].fillna(parts[3]), parts[1].fillna(parts[2]), pd.Series(1, parts.index))


def _weeks(text: pd.Series) -> Times:
    """2001-W05, whose year's first week holds the 4th of January."""
    parts = text.str.extract(r"^(\d{4})-?W(0?[1-9]|[1-4]\d|5[0-3])$").astype(float)
    fourth = _calendar(parts[0], pd.Series(1, parts.index), pd.Series(4, parts.index))
    monday = fourth - (fourth + 3) % 7  # 1970 began on a Thursday
    return monday + 7 * (parts[1].to_numpy(np.float64) - 1)


def _worded_dates(text: pd.Series) -> Times:
    def reader(layout: str) -> Callable[[pd.Series], Times]:
        return lambda rest: days_of(pd.to_datetime(rest, format=layout, errors="coerce"))

    times = np.full(len(text), np.nan)
    worded = (
        text.str.contains(r"[A-Za-z]{3}") & text.str.contains(r"\d{4}|^\d+\W[A-Za-z]+\W\d\d$")
    ).to_numpy(bool)
    spaced = text[worded].str.replace(r"[\s,./-]+", " ", regex=True)
    times[worded] = _first_of(spaced, *map(reader, _WORDED_DATES))
    return times
