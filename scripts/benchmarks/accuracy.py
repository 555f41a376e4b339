"""Imputation errors of `auto` and of its peers, on the same masks."""

import argparse
import itertools
import sys
import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import datasets, records
from benchmarks.peers import PEERS, SKLEARN_TREES, column_mean, in_units
from solvers.arrays import Array
from tuner.engine.study import Search
from tuner.multiview.arrays import moments
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.fitting import fit_views
from tuner.multiview.settings import DEFAULT_OPTIMIZER, FitSettings
from tuner.multiview.validation.errors import wrong_labels
from tuner.multiview.validation.scoring import Cells

RECORDED = Path(__file__).parent / "recorded" / "accuracy-peers.jsonl"

_BASELINE = "mean"
_PROTOCOL = (
    2  # part of each record's key: raise it when a method or its tuning changes, so that none is reused
)

load = cache(datasets.load)


def errors(truth: Data, given: Data, predicted: Array) -> records.Record:
    """Squared error over the hidden numeric cells' sum of squares, and the percentage of wrong labels."""
    hidden, binary = truth.observed & ~given.observed, truth.layout.probabilities
    mean, deviation = moments(truth.values)
    numeric, labels = hidden & ~binary, hidden & binary
    residuals, spread = (((values - truth.values) / deviation)[numeric] for values in (predicted, mean))
    wrong = wrong_labels(truth.layout, np.nonzero(labels)[1], truth.values[labels], predicted[labels])
    return {"features": float(residuals @ residuals / (spread @ spread)), "labels": 100 * float(wrong.mean())}


def measure(folder: Path, data: str, case: str, seed: int, method: str) -> records.Record:
    frames = load(data, folder)
    encoding, damaged = Encoding.infer(frames), datasets.damage(frames, case, seed)
    # The hidden cells must not shape the domains.
    encoding = encoding.as_shown_by(encoding.encode(damaged), {})
    truth, given = encoding.encode(frames), encoding.encode(damaged)
    began = time.process_time()
    if method == "auto":
        model = fit_views(damaged, encoding, FitSettings(search=Search(DEFAULT_OPTIMIZER, seed=seed))).model
        forecast = model.forecast(given)
        cells = Cells.of(truth, truth.observed & ~given.observed & truth.layout.numbers)
        lower, upper = forecast.bounds(cells.rows, cells.columns, 0.9)
        coverage = 100 * float(np.mean((lower <= cells.truth) & (cells.truth <= upper)))
        return errors(truth, given, forecast.values) | {
            "seconds": time.process_time() - began,
            "coverage": coverage,
        }
    if method == _BASELINE:
        return errors(truth, given, in_units(column_mean, given)) | {"seconds": time.process_time() - began}
    peer = SKLEARN_TREES if method == "scikit-learn trees" else PEERS[method]
    settings = peer.tuned(given, seed)
    tuned = time.process_time()
    predicted = in_units(peer.fill, given, **settings)
    seconds = {"seconds": time.process_time() - began, "final_seconds": time.process_time() - tuned}
    return errors(truth, given, predicted) | seconds | {"settings": settings}


def report(runs: pd.DataFrame) -> None:
    def means(column: str) -> pd.DataFrame:
        return runs.pivot_table(column, ["data", "case"], "method", sort=False).loc[list(runs.data.unique())]

    features, labels, seconds = (
        means("features"),
        means("labels"),
        runs.pivot_table("seconds", "data", "method", sort=False),
    )
    rows = [
        [*key, *(f"{features.at[key, method]:.3f} / {labels.at[key, method]:.1f}" for method in features)]
        for key in features.index
    ]
    print(records.markdown(["data", "case", *features], rows), end="\n\n")
    print(
        records.markdown(
            ["CPU seconds", *seconds], [[name, *row.round(1)] for name, row in seconds.iterrows()]
        )
    )
    if "auto" not in features:
        return
    if peers := [method for method in features if method not in ("auto", _BASELINE)]:
        with_outliers = features.index.get_level_values("case") == "outliers"
        for title, cases in [("without outliers", ~with_outliers), ("with outliers", with_outliers)]:
            if cases.any():
                print(f"\n{title}, against the best of {len(peers)} peers in each case:")
                _compare_features(features[cases], peers)
                _compare_labels(labels[cases], peers)
    print(f"\ncoverage of 90% intervals:\n{means('coverage')['auto'].unstack().round(1)}")


def _compare_features(features: pd.DataFrame, peers: list[str]) -> None:
    ratios = features["auto"] / features[peers].min(axis=1)
    print(f"features: at or below in {(ratios <= 1).sum()} of {len(ratios)} cases")
    print(f"  geometric mean of the ratios {np.exp(np.log(ratios).mean()):.3f}")
    print(f"  worst ratio {ratios.max():.3f} in {ratios.idxmax()}")


def _compare_labels(labels: pd.DataFrame, peers: list[str]) -> None:
    shown = labels.round(1)  # so that the counts are those of the printed table
    excess = shown["auto"] - shown[peers].min(axis=1)
    print(
        f"labels: {(excess < 0).sum()} won, {(excess == 0).sum()} tied, {(excess > 0).sum()} lost; "
        f"{excess.mean():+.2f} points on average"
    )
    for case in excess[excess > 0].sort_values(ascending=False).index:
        row = shown.loc[case]
        print(f"  lost in {case}: {row['auto']} against {row[peers].min()} of {row[peers].idxmin()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--sets", nargs="+", default=datasets.REAL)
    parser.add_argument("--cases", nargs="+", default=datasets.CASES)
    parser.add_argument("--methods", nargs="+", default=["auto", _BASELINE, *PEERS])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    runs = []
    for seed, case, data, method in itertools.product(
        range(options.seeds), options.cases, options.sets, options.methods
    ):
        key = {"data": data, "case": case, "seed": seed, "method": method}
        measurement = partial(measure, options.data, **key)
        path = options.out / "accuracy.jsonl" if method == "auto" else RECORDED
        with threadpool_limits(1):
            runs.append(records.measured(path, key | {"protocol": _PROTOCOL}, measurement))
        print(runs[-1], file=sys.stderr, flush=True)
    report(pd.DataFrame(runs))


if __name__ == "__main__":
    main()
