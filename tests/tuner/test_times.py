"""Times in every spelling, against pandas' own calendar."""

import datetime

import numpy as np
import pandas as pd
import pytest

from tuner import InputError
from tuner.views.absent_times import absent_rows
from tuner.views.times import TimeFormat, read_times

DAYS = pd.Series(pd.date_range("2001-03-10", periods=40))
MONTHS = pd.Series(pd.date_range("2001-01-01", periods=30, freq="MS"))
QUARTERS = pd.Series(pd.date_range("2001-01-01", periods=12, freq="QS"))
YEARS = pd.Series(pd.date_range("2001-01-01", periods=12, freq="YS"))
HOURS = pd.Series(pd.date_range("2001-03-24", periods=60, freq="h"))
STEPS = pd.Series(range(1, 13))

DATES = {
    "datetime": (DAYS, DAYS),
    "seconds": (DAYS.astype("M8[s]"), DAYS),
    "zoned": (HOURS.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris"), HOURS),
    "objects": (DAYS.dt.date, DAYS),
    "periods": (QUARTERS.dt.to_period("Q"), QUARTERS),
    "quarters": (QUARTERS.dt.to_period("Q").astype(str), QUARTERS),
    "compact": (DAYS.dt.strftime("%Y%m%d").astype(int), DAYS),
    "new years": (YEARS.dt.strftime("%d/%m/%Y"), YEARS),
    "spreadsheet": (DAYS.dt.strftime("%d-%b-%y"), DAYS),
    "hours": (HOURS.dt.strftime("%d/%m/%Y %H:%M"), HOURS),
    **{f: (DAYS.dt.strftime(f), DAYS) for f in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y"]},
    **{f"monthly {f}": (MONTHS.dt.strftime(f), MONTHS) for f in ["%Y-%m", "%b %Y", "%d/%m/%Y", "%m/%d/%Y"]},
}
OTHERS = {
    "integers": (STEPS, STEPS),
    "tenths": (STEPS / 10, STEPS / 10),
    "text": (STEPS.astype(str), STEPS),
    "weeks": (STEPS.map("week {}".format), STEPS),
    "visits": (STEPS.map("V{:02}".format), STEPS),
    "lengths": (pd.to_timedelta(STEPS, unit="h"), STEPS / 24),
    "clock": (STEPS.map("{:02}:00".format), STEPS / 24),
    "clock objects": (STEPS.map(datetime.time), STEPS / 24),
    "ordered": (pd.Series(pd.Categorical(list("qwertyuiopas"), list("qwertyuiopas"), True)), STEPS - 1),
}


@pytest.mark.parametrize("name", DATES)
def test_dates_are_days_since_1970(name):
    cells, truth = DATES[name]
    times, are_dates = read_times(cells)
    assert are_dates
    np.testing.assert_allclose(times, [date.timestamp() / 86400 for date in truth], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", OTHERS)
def test_other_times_are_numbers(name):
    cells, truth = OTHERS[name]
    times, are_dates = read_times(cells)
    assert not are_dates
    np.testing.assert_allclose(times, truth)


def test_offsets_may_differ():
    times, _ = read_times(pd.Series(["2001-03-25T01:00+01:00", "2001-03-25T03:00+02:00"]))
    assert np.diff(times) == pytest.approx(1 / 24)


@pytest.mark.parametrize(
    "cells",
    [
        ["2001-03-01", "2001-03-02", None, "now"],
        ["week 1", "week 2", "", "month 1"],
        ["13/01/2001", "14/01/2001", "01/15/2001", "31/02/2001"],
        [1, 2, np.inf, np.nan],
    ],
)
def test_what_does_not_fit_is_unread(cells):
    assert np.isnan(read_times(pd.Series(cells))[0]).tolist() == [False, False, True, True]


def test_ambiguous_dates_are_refused_unless_the_format_is_known():
    cells = pd.Series(["01/02/2001", "01/03/2001", "01/04/2001"], name="seen")
    with pytest.raises(InputError, match=r"'seen'.*d/m/y or m/d/y"):
        read_times(cells)
    assert np.diff(TimeFormat.of(DAYS.dt.strftime("%d/%m/%Y")).read(cells)).tolist() == [28, 31]
    assert np.diff(TimeFormat.of(DAYS.dt.strftime("%m/%d/%Y")).read(cells)).tolist() == [1, 1]


SERIES = {name: cells for name, (cells, _) in (DATES | OTHERS).items()} | {
    "month ends": pd.Series(pd.date_range("2001-01-31", periods=12, freq="ME")),
    "local days": pd.Series(pd.date_range("2001-03-22", periods=12, tz="Europe/Paris")),
    "working days": pd.Series(pd.bdate_range("2001-03-01", periods=40)),
}


@pytest.mark.parametrize("name", SERIES)
def test_removed_times_come_back_as_they_were(name):
    cells, removed = SERIES[name], [2, 5, 6]
    added = absent_rows(None, cells.drop(removed).sample(frac=1, random_state=0))
    pd.testing.assert_series_equal(added["time"], cells[removed].reset_index(drop=True), check_names=False)


def test_groups_get_their_common_visits_and_dropouts_only_on_request():
    visits = {"a": [0, 1, 3, 6, 12], "b": [0, 3, 6, 12], "c": [0, 1, 6], "d": [1, 3, 6, 12]}
    rows = pd.Series(visits).explode().astype(int)
    groups, times = pd.Series(rows.index), rows.reset_index(drop=True)
    assert absent_rows(groups, times).to_numpy().tolist() == [["b", 1], ["c", 3]]
    assert absent_rows(groups, times, True).to_numpy().tolist() == [["b", 1], ["c", 3], ["c", 12], ["d", 0]]


def test_a_group_keeps_its_own_day_of_the_week():
    added = absent_rows(pd.Series(list("aaabbb")), pd.Series([0, 7, 21, 3, 17, 24]))
    assert added.to_numpy().tolist() == [["a", 14], ["b", 10]]


@pytest.mark.parametrize("times", [[0, 1.3, 2.1, 5.9], [0, 1, 2, 10**12]])
def test_irregular_times_are_refused(times):
    with pytest.raises(InputError, match="regular step"):
        absent_rows(None, pd.Series(times))
