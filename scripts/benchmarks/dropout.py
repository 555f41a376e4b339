"""Filling values that are missing because they are low, beside the usual rules."""

import argparse
import itertools
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import datasets, records
from solvers.arrays import Array

CASES = ["synthetic", "synthetic, own limits", "tcga mrna", "tcga mirna", "tcga protein"]
RULES = ["down-shift", "minimum"]

_MISSING_SHARE = 0.2
_STEEPNESS = 2.0  # log-odds a typical column's deviation
_SHIFT, _WIDTH = 1.8, 0.3  # the down-shift rule's, in deviations of the sample


def truth_of(case: str, seed: int, folder: Path) -> Array:
    if case.startswith("tcga"):
        return datasets.load("tcga", folder)[case.split()[1]].dropna().to_numpy(float)
    random = np.random.default_rng(seed)
    signal = random.normal(size=(100, 5)) @ random.normal(size=(5, 150)) * 0.4
    return (
        random.normal(22, 1.5, 150) + signal + random.normal(size=(100, 150)) * random.uniform(0.4, 0.8, 150)
    )


def with_dropout(truth: Array, own_limits: bool, seed: int) -> Array:
    """By a logistic curve: one for all columns, or one for each. A column keeps at least its five highest cells."""
    random, level = np.random.default_rng([seed, 1]), truth / np.median(truth.std(axis=0))
    if own_limits:
        level = (truth - truth.mean(axis=0)) / truth.std(axis=0) + random.normal(0, 0.5, truth.shape[1])
    middle = brentq(lambda at: expit(_STEEPNESS * (at - level)).mean() - _MISSING_SHARE, -1e3, 1e3)
    lost = random.random(truth.shape) < expit(_STEEPNESS * (middle - level))
    return np.where(lost & (truth < np.sort(truth, axis=0)[-5]), np.nan, truth)


def measure(folder: Path, case: str, seed: int, method: str) -> records.Record:
    truth = truth_of(case, seed, folder)
    given = with_dropout(truth, "own limits" in case, seed)
    holes, extras = np.isnan(given), {}
    if method == "minimum":
        filled = np.broadcast_to(np.nanmin(given, axis=0), given.shape)[holes]
    elif method == "down-shift":
        mean, deviation = (summary(given, axis=1, keepdims=True) for summary in (np.nanmean, np.nanstd))
        filled = np.random.default_rng(seed).normal(
            mean - _SHIFT * deviation, _WIDTH * deviation, given.shape
        )[holes]
    else:
        imputer = tuner.MultiViewImputer(missing=method, random_state=seed).fit(given)
        cells = imputer.intervals(given)
        filled, covered = (
            cells["value"].to_numpy(),
            (cells["lower"] <= truth[holes]) & (truth[holes] <= cells["upper"]),
        )
        extras = {"coverage": float(covered.mean()), "warned": bool(imputer.summary_["looks_low"])}
    errors = filled - truth[holes]
    return {"bias": float(errors.mean()), "rmse": float(np.sqrt(np.mean(errors**2)))} | extras


def report(runs: pd.DataFrame) -> None:
    groups = runs.astype({"warned": float}).groupby(["case", "method"], sort=False)
    table = groups[["bias", "rmse", "coverage", "warned"]].mean()
    table.insert(0, "masks", groups.size())
    records.write_table("dropout", table, RULES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[100, 101])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    runs = []
    for seed, case, method in itertools.product(options.seeds, CASES, ["low", "random", *RULES]):
        key = {"case": case, "seed": seed, "method": method}
        measurement = partial(measure, options.data, **key)
        runs.append(records.measured(options.out / "dropout.jsonl", key, measurement, peer=method in RULES))
    report(pd.DataFrame(runs))


if __name__ == "__main__":
    main()
