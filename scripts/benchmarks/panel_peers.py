"""What users of panels and time series would do instead, and the run that records the errors."""

import argparse
import itertools
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV
from threadpoolctl import threadpool_limits

from benchmarks import panel_tables, records
from benchmarks.panel_tables import keys, measurements

RECORDED = Path(__file__).parent / "recorded" / "panels-peers.jsonl"

_ROUNDS = 2
_SKEWED = 1.0
_DRAWS, _DRAWS_BY_GROUP = 50, 20  # the mean of n draws has 1 + 1/n times the least squared error
_MOST_GROUP_TERMS = 150  # each is a column to Amelia, whose cost is cubic in the columns
_FEWEST_TIMES = 30  # to estimate the factors' dynamics from
_MOST_JOINT_SERIES = 40  # each adds a state, and the filter's cost is cubic in the states
_FACTORS = (1, 3, 6, 9)
_EM_ITERATIONS = 50


def _groups(given: pd.DataFrame) -> pd.Series:
    return given.get("group", pd.Series("all", given.index))


def _clock(given: pd.DataFrame) -> pd.Series:
    return pd.to_numeric(given["time"]).astype(float)


def _skewed(values: pd.DataFrame) -> list[str]:
    return list(values.columns[(values.min() > 0) & (values.skew() > _SKEWED)])


def neighbours(given: pd.DataFrame, name: str) -> pd.DataFrame:
    """What the group's other rows say of each cell of a column. The last of these is the simplest guess."""
    cells, groups, found = given[name], _groups(given), {}
    if "group" in given:
        others = cells.groupby(groups).transform("count") - cells.notna()
        found["mean"] = (cells.groupby(groups).transform("sum") - cells.fillna(0)) / others.where(others > 0)
    if "time" in given:
        clock = _clock(given)
        points = pd.DataFrame({"value": cells, "time": clock.where(cells.notna())}).loc[
            clock.sort_values().index
        ]
        before = points.groupby(groups).shift(1).groupby(groups).ffill()
        after = points.groupby(groups).shift(-1).groupby(groups).bfill()
        step = after - before
        line = before["value"] + step["value"] * (clock - before["time"]) / step["time"]
        found["before"] = before["value"].fillna(after["value"])
        found["after"] = after["value"].fillna(before["value"])
        found["line"] = line.fillna(found["before"])
    return pd.DataFrame(found, given.index).fillna(cells.mean())


def _guesses(given: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: neighbours(given, name).iloc[:, -1] for name in measurements(given)})


def interpolation(given: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A line between the group's neighbours in time; without time, the group's mean."""
    return measurements(given).fillna(_guesses(given))


def with_lags(learner: Any, given: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Chained regressions of what interpolation leaves, on the row and on the column's lag, lead and group mean."""
    guesses, filled = _guesses(given), interpolation(given, seed)
    clock = [_clock(given)] if "time" in given else []
    for _, name in itertools.product(range(_ROUNDS), guesses):
        holes, left = given[name].isna().to_numpy(), filled - guesses
        inputs = np.column_stack(
            [neighbours(given, name), filled.drop(columns=name), left.drop(columns=name), *clock]
        )
        inputs = (inputs - inputs.mean(axis=0)) / (inputs.std(axis=0) + 1e-12)
        fitted = clone(learner).fit(inputs[~holes], left[name][~holes])
        filled.loc[holes, name] = guesses[name][holes] + fitted.predict(inputs[holes])
    return filled


def _amelia(given: pd.DataFrame, seed: int, by_group: bool, degree: int, draws: int) -> pd.DataFrame:
    table = given.sort_values(list(keys(given)))
    if "time" in table:
        clock = _clock(table)
        table["time"] = (clock - clock.mean()) / clock.std()
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.csv"), Path(folder, "out.csv")
        table.to_csv(files[0], index=False)

        def run(leads: bool) -> None:
            settings = [by_group, degree, leads, draws, seed, *_skewed(measurements(given))]
            command = ["Rscript", Path(__file__).with_name("amelia.R"), *files, *settings]
            subprocess.run(list(map(str, command)), check=True, capture_output=True)

        try:
            run(leads=True)
        except subprocess.CalledProcessError:  # Amelia 1.8.1 aborts on some wide tables
            run(leads=False)
        filled = pd.read_csv(files[1]).set_axis(table.index)
    # Amelia leaves a row blank if it has no observed cell.
    return filled.reindex(given.index).fillna(_guesses(given))


def amelia(given: pd.DataFrame, seed: int) -> pd.DataFrame | None:
    """With lags, leads and a quadratic in time."""
    return _amelia(given, seed, by_group=False, degree=2, draws=_DRAWS) if "time" in given else None


def amelia_by_group(given: pd.DataFrame, seed: int) -> pd.DataFrame | None:
    """With lags, leads and each group's own intercept, and its own slope if the groups are few enough."""
    n_groups = _groups(given).nunique()
    if not 1 < n_groups <= _MOST_GROUP_TERMS:
        return None
    degree = 1 if 2 * n_groups <= _MOST_GROUP_TERMS else 0
    return _amelia(given, seed, by_group=True, degree=degree, draws=_DRAWS_BY_GROUP)


def _line(cells: pd.Series) -> pd.Series:
    steps = np.arange(len(cells))
    return pd.Series(np.polyval(np.polyfit(steps[cells.notna()], cells.dropna(), 1), steps), cells.index)


def _smoothed(series: pd.DataFrame, factors: int) -> pd.DataFrame:
    """The model is for stationary series, so each one's straight line is taken out first."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    usable = series.loc[:, series.nunique() > 2]
    lines = usable.apply(_line)
    plain = pd.DataFrame((usable - lines).to_numpy()).rename(columns=str)
    model = DynamicFactorMQ(plain, factors=1, factor_multiplicities=factors)
    fitted = model.fit(maxiter=_EM_ITERATIONS, tolerance=1e-4, disp=False)
    return series.fillna(lines + fitted.predict(information_set="smoothed").to_numpy())


def dynamic_factors(given: pd.DataFrame, seed: int, factors: int) -> pd.DataFrame | None:
    """For long series on common times: one model of all groups if they are few, and otherwise one a group."""
    groups = _groups(given)
    if "time" not in given or groups.value_counts().median() < max(
        _FEWEST_TIMES, given["time"].nunique() / 2
    ):
        return None
    values = measurements(given)
    logged = _skewed(values)
    values[logged] = np.log(values[logged])
    places = pd.MultiIndex.from_arrays([given["time"], groups], names=["time", "group"])
    wide = values.set_axis(places).unstack()
    is_joint = wide.shape[1] <= _MOST_JOINT_SERIES
    parts = (
        [wide]
        if is_joint
        else [wide.xs(each, axis=1, level="group", drop_level=False) for each in groups.unique()]
    )
    if factors > parts[0].shape[1]:
        return None
    smoothed = pd.concat([_smoothed(part, factors) for part in parts], axis=1)
    filled = smoothed.stack().reindex(places).set_axis(given.index)
    filled[logged] = np.exp(filled[logged])
    return filled.fillna(_guesses(given))


# A peer returns None where it does not apply. Each setting counts as a peer, so the truth picks the best of them.
PEERS: dict[str, Callable[[pd.DataFrame, int], pd.DataFrame | None]] = {
    "interpolation": interpolation,
    "ridge with lags": partial(with_lags, RidgeCV(np.logspace(-2, 3, 6))),
    "trees with lags": partial(
        with_lags, ExtraTreesRegressor(50, max_features=0.5, min_samples_leaf=3, random_state=0)
    ),
    **{f"DynamicFactorMQ {count}": partial(dynamic_factors, factors=count) for count in _FACTORS},
    "Amelia": amelia,
    "Amelia by group": amelia_by_group,
}


def measure(table: str, holes: str, seed: int, method: str) -> records.Record:
    truth = panel_tables.load(table)
    given = panel_tables.with_holes(truth, holes, seed)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        try:
            filled = PEERS[method](given, seed)
        except (ValueError, subprocess.CalledProcessError) as error:  # a singular matrix, in either library
            return {"error": None, "failed": type(error).__name__}
    if filled is None:
        return {"error": None}
    return {"error": panel_tables.error(truth, given, filled)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", choices=panel_tables.TABLES, default="main")
    parser.add_argument("--methods", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=RECORDED)
    options = parser.parse_args()
    for method, seed, holes, table in itertools.product(
        options.methods, options.seeds, panel_tables.HOLES, panel_tables.TABLES[options.tables]
    ):
        key = {"table": table, "holes": holes, "seed": seed, "method": method}
        print(records.measured(options.out, key, partial(measure, **key), peer=True), flush=True)


if __name__ == "__main__":
    main()
