"""Writes new times in the type and spelling of a column's own."""

import datetime
from collections.abc import Callable

import numpy as np
import pandas as pd

from tuner.views.time_notations import LABEL, Times
from tuner.views.times import TimeFormat, as_dates

_EXAMPLES = 50
_DAY_LAYOUTS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d %b %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%d %B %Y",
    "%B %d, %Y",
]
_PERIOD_LAYOUTS = ["%Y-%m", "%Y/%m", "%Y%m", "%YM%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y", "%G-W%V"]
_PERIOD_LAYOUTS += ["%YQ{q}", "%Y-Q{q}", "%Y Q{q}", "Q{q} %Y"]
_ORDERS = {"d/m/y": ["%d/%m/", "{d}/{m}/"], "m/d/y": ["%m/%d/", "{m}/{d}/"], "d=m/y": ["%d/%m/", "{d}/{m}/"]}
_CLOCK_LAYOUTS = ["", " %H:%M", " %H:%M:%S", "T%H:%M", "T%H:%M:%S", "T%H:%M:%SZ", "T%H:%M:%S+00:00"]


def spelled_like(cells: pd.Series, form: TimeFormat, times: Times) -> pd.Series:
    """`times` are as `form` reads them. Text whose layout is not known gets ISO dates, which every form reads."""
    if form.notation == "levels":
        return pd.Series(pd.Categorical.from_codes(times.astype(int), dtype=cells.dtype))
    examples = pd.Series(cells.drop_duplicates().iloc[:_EXAMPLES].tolist())
    first = examples.iloc[0]
    if isinstance(first, pd.Period):
        return pd.Series(as_dates(times).to_period(first.freq))
    if isinstance(first, datetime.datetime):
        dates = as_dates(times)
        return pd.Series(dates.tz_localize("UTC").tz_convert(first.tzinfo) if first.tzinfo else dates)
    if isinstance(first, datetime.date):
        return pd.Series(as_dates(times).date)
    if isinstance(first, datetime.timedelta):
        return pd.Series(as_dates(times) - pd.Timestamp(0))
    if isinstance(first, datetime.time):
        return pd.Series(as_dates(times).time)
    if examples.dtype.kind in "iuf" and not form.are_dates:
        return pd.Series(times)
    text = examples.astype(np.int64).astype(str) if examples.dtype.kind in "iuf" else examples.astype(str)
    known = form.read(text)
    for write in _writers(form, text):
        spells_them = write(known[:1]) == text[:1].tolist() and write(known) == text.tolist()
        if spells_them and np.allclose(form.read(pd.Series(write(times))), times, rtol=0, atol=1e-8):
            break
    # If none has matched, the last one is left, which is the plainest.
    written = pd.Series(write(times), dtype=object)
    return pd.to_numeric(written) if examples.dtype.kind in "iuf" else written


def _writers(form: TimeFormat, text: pd.Series) -> list[Callable[[Times], list[str]]]:
    def dated(layout: str) -> Callable[[Times], list[str]]:
        return lambda times: [
            date.strftime(layout).format(q=date.quarter, d=date.day, m=date.month) for date in as_dates(times)
        ]

    def numbered(before: str, width: int, after: str) -> Callable[[Times], list[str]]:
        return lambda times: [before + f"{time:.15g}".zfill(width) + after for time in times]

    def iso(times: Times) -> list[str]:
        return as_dates(times).astype(str).tolist()

    def lengths(times: Times) -> list[str]:
        return [str(span) for span in as_dates(times) - pd.Timestamp(0)]

    if form.are_dates:
        orders = _ORDERS.get(form.notation, [])
        days = [
            (order + year).replace("/", mark) for order in orders for year in ("%Y", "%y") for mark in "/.-"
        ]
        layouts = [day + clock for day in days or _DAY_LAYOUTS for clock in _CLOCK_LAYOUTS]
        return [*map(dated, layouts + _PERIOD_LAYOUTS), iso]
    if form.notation == "durations":
        return [dated("%H:%M"), dated("%H:%M:%S"), lengths]
    label = LABEL.match(text.iloc[0].strip())
    before, digits, after = label.groups() if label and form.notation == "labels" else ("", text.iloc[0], "")
    padded = len(digits) if (text.str.len() == len(text.iloc[0])).all() else 0
    return [numbered(before, 0, after), numbered(before, padded, after), numbered(before, 0, after)]
