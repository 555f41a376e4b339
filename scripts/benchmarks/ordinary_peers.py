"""The imputers that users of ordinary tables would pick instead, and the run that records their errors."""

import argparse
import contextlib
import itertools
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import ensemble
from threadpoolctl import threadpool_limits

from benchmarks import ordinary, records

RECORDED = Path(__file__).parent / "recorded" / "ordinary-peers.jsonl"

_MOST_ROUNDS = 5  # missForest's own rule seldom goes further
_TREES = 100


def miss_forest(
    family: str,
    given: pd.DataFrame,
    seed: int,
    inputs: Any,
    leaf: int,
    trees: int = _TREES,
    rounds: int = _MOST_ROUNDS,
) -> pd.DataFrame:
    """missForest's loop: columns from fewest holes to most, until the change grows for numbers and labels alike."""
    is_label = given.dtypes == "category"
    filled = given.fillna(
        {name: cells.mode()[0] if is_label[name] else cells.mean() for name, cells in given.items()}
    )
    holed, changes = (
        given.isna().sum().loc[lambda counts: counts > 0].sort_values(kind="stable").index,
        np.full(2, np.inf),
    )
    for _ in range(rounds):
        before = filled.copy()
        for name in holed:
            others, holes = (
                pd.get_dummies(filled.drop(columns=name)).to_numpy(np.float32),
                given[name].isna().to_numpy(),
            )
            learner = getattr(ensemble, family + ("Classifier" if is_label[name] else "Regressor"))
            forest = learner(trees, max_features=inputs, min_samples_leaf=leaf, random_state=seed)
            filled.loc[holes, name] = forest.fit(others[~holes], given[name][~holes].to_numpy()).predict(
                others[holes]
            )
        moved = ((filled.loc[:, ~is_label] - before.loc[:, ~is_label]) / given.loc[:, ~is_label].std()) ** 2
        latest = np.array([moved.to_numpy().sum(), (filled != before).loc[:, is_label].to_numpy().sum()])
        if (latest >= changes).all():
            return before
        changes = latest
    return filled


def mice_forest(given: pd.DataFrame, seed: int, matches: int, leaf: int, rounds: int = 4) -> pd.DataFrame:
    import miceforest

    plain = given.set_axis([f"c{index}" for index in range(given.shape[1])], axis=1)
    kernel = miceforest.ImputationKernel(plain, mean_match_candidates=matches, random_state=seed)
    kernel.mice(rounds, num_threads=1, min_data_in_leaf=leaf)
    return kernel.complete_data().set_axis(given.columns, axis=1)


def hyper_impute(given: pd.DataFrame, seed: int) -> pd.DataFrame:
    """It chooses each column's model itself. It takes labels as codes, and any column of few values for labels."""
    from hyperimpute.plugins.imputers import Imputers

    labels = {name: cells.cat.categories for name, cells in given.items() if cells.dtype == "category"}
    coded = given.assign(**{name: given[name].cat.codes.replace(-1, np.nan) for name in labels})
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        filled = (
            Imputers()
            .get("hyperimpute", random_state=seed)
            .fit_transform(coded)
            .set_axis(given.columns, axis=1)
        )
    codes = {
        name: filled[name].round().clip(0, len(levels) - 1).astype(int) for name, levels in labels.items()
    }
    return filled.assign(**{name: levels[codes[name]] for name, levels in labels.items()})


def tuned(
    fill: Callable[..., pd.DataFrame],
    grid: list[dict[str, Any]],
    quick: dict[str, int],
    given: pd.DataFrame,
    seed: int,
) -> pd.DataFrame:
    """With the settings whose `quick` run best fills a further tenth of the observed cells."""
    fewer = given.mask(np.random.default_rng(seed).random(given.shape) < 0.1)
    numbers = given.select_dtypes(float)

    def loss(settings: dict[str, Any]) -> float:
        filled = fill(fewer, seed, **settings, **quick)
        return float(
            (((filled[numbers.columns] - numbers) / numbers.std()) ** 2).where(fewer.isna()).mean().mean()
        )

    return fill(given, seed, **min(grid, key=loss))


_FORESTS = [{"inputs": inputs, "leaf": leaf} for inputs, leaf in [("sqrt", 1), (0.7, 1), (0.4, 5)]]
_QUICK = {"trees": 24, "rounds": 1}
PEERS: dict[str, Callable[[pd.DataFrame, int], pd.DataFrame]] = {
    "extra trees": partial(tuned, partial(miss_forest, "ExtraTrees"), _FORESTS, _QUICK),
    "random forests": partial(tuned, partial(miss_forest, "RandomForest"), _FORESTS, _QUICK),
    # Mean matching draws a value, which doubles the squared error, so it is off.
    "miceforest": partial(
        tuned, mice_forest, [{"matches": 0, "leaf": leaf} for leaf in (1, 8)], {"rounds": 1}
    ),
    "HyperImpute": hyper_impute,
}


def measure(table: str, holes: str, seed: int, method: str) -> records.Record:
    truth = ordinary.load(table)
    given, began = ordinary.with_holes(truth, holes, seed), time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        try:
            filled = PEERS[method](given, seed)
        except ValueError as error:  # HyperImpute's own, on some tables
            return {"numbers": None, "labels": None, "failed": type(error).__name__}
    return ordinary.errors(truth, given, filled) | {"seconds": round(time.process_time() - began, 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=[name for name in PEERS if name != "HyperImpute"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=RECORDED)
    options = parser.parse_args()
    for seed, holes, table, method in itertools.product(
        options.seeds, ordinary.HOLES, ordinary.TABLES, options.methods
    ):
        key = {"table": table, "holes": holes, "seed": seed, "method": method}
        print(records.measured(options.out, key, partial(measure, **key), peer=True), flush=True)


if __name__ == "__main__":
    main()
