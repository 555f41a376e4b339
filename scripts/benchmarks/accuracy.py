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
from tuner.multiview.validation.folds import HeldOutCells

RECORDED = Path(__file__).parent / "recorded" / "accuracy-peers.jsonl"

_BASELINE = "mean"
_PROTOCOL = 2  # in each key: raise it when a peer or its tuning changes, so that no record is reused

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
        cells = HeldOutCells.of(truth, truth.observed & ~given.observed & truth.layout.numbers)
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


def write_tables(runs: pd.DataFrame) -> None:
    others = set(runs["method"]) - {"auto"}
    by_case = runs.groupby(["data", "case", "method"], sort=False)
    means = by_case.mean(numeric_only=True).reindex(columns=["features", "labels", "coverage"])
    means.insert(0, "masks", by_case.size())
    records.write_table("accuracy", means, others)
    by_data = runs.assign(cases=" and ".join(runs["case"].unique())).groupby(
        ["data", "cases", "method"], sort=False
    )
    records.write_table("accuracy-seconds", by_data.agg(cpu_seconds=("seconds", "mean")), others)


def summarise(runs: pd.DataFrame) -> None:
    peers = [method for method in runs["method"].unique() if method not in ("auto", _BASELINE)]
    for case, of_case in runs.groupby("case", sort=False):
        features, labels, coverage = (
            of_case.pivot_table(column, "data", "method", sort=False)
            for column in ("features", "labels", "coverage")
        )
        print(f"{case}: 90% intervals cover {coverage['auto'].min():.1f} to {coverage['auto'].max():.1f}%")
        if peers:
            print(f"against the best of {', '.join(peers)} on each data set:")
            _compare_features(features, peers)
            _compare_labels(labels, peers)
        print()


def _compare_features(features: pd.DataFrame, peers: list[str]) -> None:
    ratios = features["auto"] / features[peers].min(axis=1)
    print(f"features: at or below in {(ratios <= 1).sum()} of {len(ratios)}")
    mean = np.exp(np.log(ratios).mean())
    print(f"  geometric mean of the ratios {mean:.3f}: lower by {1 - mean:.0%}")
    print(f"  worst ratio {ratios.max():.3f} on {ratios.idxmax()}")


def _compare_labels(labels: pd.DataFrame, peers: list[str]) -> None:
    shown = labels.round(1)  # closer than this is a tie
    excess = shown["auto"] - shown[peers].min(axis=1)
    print(
        f"labels: {(excess < 0).sum()} won, {(excess == 0).sum()} tied, {(excess > 0).sum()} lost; "
        f"{excess.mean():+.2f} points on average"
    )
    for data in excess[excess > 0].sort_values(ascending=False).index:
        row = shown.loc[data]
        print(f"  lost on {data}: {row['auto']} against {row[peers].min()} of {row[peers].idxmin()}")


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
        peer = method != "auto"
        path = RECORDED if peer else options.out / "accuracy.jsonl"
        with threadpool_limits(1):
            runs.append(records.measured(path, key | {"protocol": _PROTOCOL}, measurement, peer=peer))
        print(runs[-1], file=sys.stderr, flush=True)
    write_tables(pd.DataFrame(runs))
    if "auto" in options.methods:
        summarise(pd.DataFrame(runs))


if __name__ == "__main__":
    main()
