"""`auto` on tables whose rows are related, against the peers' recorded errors."""

import argparse
import itertools
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import panel_peers, panel_tables, records

_CASE = ["holes", "table"]


def measure(table: str, holes: str, seed: int) -> records.Record:
    truth = panel_tables.load(table)
    given, began = panel_tables.with_holes(truth, holes, seed), time.process_time()
    imputer = tuner.MultiViewImputer(**panel_tables.keys(given), random_state=0)
    filled = imputer.fit_transform(given)
    seconds = time.process_time() - began
    cells = imputer.intervals(given, 0.9)
    true = np.array([truth.at[row, name] for row, name in zip(cells["sample"], cells["column"], strict=True)])
    weights = imputer.summary_["stages"]["stack"]["weights"]
    return {
        "error": panel_tables.error(truth, given, filled),
        "covered": float(((cells["lower"] <= true) & (true <= cells["upper"])).mean()),
        "seconds": seconds,
        "weights": {stage: float(np.mean(list(by_view.values()))) for stage, by_view in weights.items()},
    }


def report(ours: pd.DataFrame, name: str) -> None:
    """A case's best peer has the least mean error over the masks, of those that ran on them all."""
    peers = pd.DataFrame(records.read(panel_peers.RECORDED)).merge(ours[[*_CASE, "seed"]])
    errors = peers.pivot(index=[*_CASE, "seed"], columns="method", values="error")
    means = errors.groupby(_CASE).agg(lambda masks: masks.mean(skipna=False))
    table = ours.groupby(_CASE, sort=False).agg(
        masks=("seed", "size"), error=("error", "mean"), covered=("covered", "mean")
    )
    table = table.assign(best_peer=means.idxmin(axis=1), over_best=table["error"] / means.min(axis=1))
    weights = pd.DataFrame(list(ours["weights"])).fillna(0).groupby([ours[key] for key in _CASE]).mean()
    records.write_table(name, table.join(weights.add_prefix("weight_")))
    ratios = table["over_best"]
    print(f"error over each case's best peer: {np.exp(np.log(ratios).mean()):.3f}")
    print(f"  worst {ratios.max():.3f}, in {ratios.idxmax()}")
    over_each = means.rdiv(table["error"], axis=0)
    print(f"over each peer, where it applies: {np.exp(np.log(over_each).mean()).round(3).to_dict()}")
    for holes, covered in table["covered"].groupby("holes"):
        print(
            f"90% intervals in {holes}: {covered.mean():.1%}, from {covered.min():.1%} to {covered.max():.1%}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--tables", choices=panel_tables.TABLES, default="main")
    parser.add_argument("--only", nargs="+", metavar="TABLE", help="just these of them")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    tables, runs = options.only or panel_tables.TABLES[options.tables], []
    for seed, holes, table in itertools.product(options.seeds, panel_tables.HOLES, tables):
        key = {"table": table, "holes": holes, "seed": seed}
        runs.append(records.measured(options.out / "panels.jsonl", key, partial(measure, **key)))
        print(runs[-1], file=sys.stderr, flush=True)
    report(pd.DataFrame(runs), f"panels-{options.tables}")


if __name__ == "__main__":
    main()
