"""Errors and intervals on real sparse tables, beside cmfrec's and myFM's recorded errors."""

import argparse
import itertools
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tuner
from benchmarks import entry_peers, entry_tables, records

RECORDED = Path(__file__).parent / "recorded" / "entries-peers.jsonl"
MODELS = ["auto", "convex"]


def measure(table: str, held_out: str, seed: int, method: str) -> records.Record:
    train, test = entry_tables.split(entry_tables.load(table), held_out, seed)
    if method in entry_peers.PEERS:
        predicted, settings = entry_peers.tuned(method, train, test, held_out)
        return {"rmse": test.rmse(predicted), "settings": settings}
    model = tuner.MatrixCompleter(method, random_state=seed)
    model.fit(train.pairs, train.values, column_table=train.about_columns)
    lower, upper = model.predict_interval(test.pairs, 0.9).T
    record = {"rmse": test.rmse(model.predict(test.pairs))}
    for side, seen, asked, length in zip(
        ["row", "column"], (train.rows, train.columns), (test.rows, test.columns), train.shape, strict=True
    ):
        order = np.argsort(np.bincount(seen, minlength=length)[asked], kind="stable")
        for third, own in enumerate(np.array_split(order, 3), 1):
            covered = (lower[own] <= test.values[own]) & (test.values[own] <= upper[own])
            record[f"coverage, third {third} by {side} count"] = float(covered.mean())
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--methods", nargs="+", default=[*MODELS, *entry_peers.PEERS])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    runs = []
    for (table, held_out), method, seed in itertools.product(entry_tables.CASES, options.methods, range(3)):
        key: records.Record = {"table": table, "held_out": held_out, "seed": seed, "method": method}
        is_peer = method in entry_peers.PEERS
        path = RECORDED if is_peer else options.out / "entries.jsonl"
        runs.append(records.measured(path, key, partial(measure, **key), peer=is_peer))
    means = pd.DataFrame(runs).groupby(["table", "held_out", "method"], sort=False).mean(numeric_only=True)
    records.write_table("entries", means.drop(columns="seed"), entry_peers.PEERS)


if __name__ == "__main__":
    main()
