"""`auto` on the ordinary tables, against the peers' recorded errors."""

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
from benchmarks import ordinary, ordinary_peers, records

_CASE = ["holes", "table", "seed"]


def measure(table: str, holes: str, seed: int) -> records.Record:
    truth = ordinary.load(table)
    given, began = ordinary.with_holes(truth, holes, seed), time.process_time()
    imputer = tuner.MultiViewImputer(random_state=seed)
    filled = imputer.fit_transform(given)
    seconds = time.process_time() - began

    def covered(level: float) -> pd.DataFrame:
        cells = imputer.intervals(given, level)
        true = [truth.at[row, name] for row, name in zip(cells["sample"], cells["column"], strict=True)]
        third = np.ceil(3 * cells.groupby("column")["value"].rank(method="first", pct=True))
        return pd.DataFrame({"third": third, "covered": (cells["lower"] <= true) & (true <= cells["upper"])})

    return ordinary.errors(truth, given, filled) | {
        "seconds": seconds,
        "thirds": covered(0.9).groupby("third")["covered"].mean().tolist(),
        "covered_99": covered(0.99)["covered"].mean(),
    }


def time_beside_extra_trees(table: str) -> records.Record:
    ours, theirs = measure(table, "random", 0), ordinary_peers.measure(table, "random", 0, "extra trees")
    return {"auto": ours["seconds"], "extra trees": theirs["seconds"]}


def report(ours: pd.DataFrame) -> None:
    """A peer that has fewer masks is compared through its ratio to `auto` on those that it has."""
    peers = pd.DataFrame(records.read(ordinary_peers.RECORDED)).merge(ours, on=_CASE, suffixes=("", "_auto"))
    means = peers.groupby(["holes", "table", "method"], sort=False).mean(numeric_only=True)
    ratios = (means["numbers_auto"] / means["numbers"]).unstack()
    excess = (means["labels_auto"] - means["labels"]).unstack().dropna(how="all")
    cases = ours.groupby(["holes", "table"], sort=False)
    own = cases.agg(masks=("seed", "size"), numbers=("numbers", "mean"), labels=("labels", "mean"))
    table = own.join(ratios.add_prefix("numbers over ")).assign(labels_minus_best=excess.max(axis=1))
    records.write_table("tables", table.rename(columns=lambda name: name.replace(" ", "_")))
    best = ratios.max(axis=1)
    print(f"numbers over each case's best peer: {np.exp(np.log(best).mean()):.3f}")
    print(f"  worst {best.max():.3f}, in {best.idxmax()} against {ratios.max().idxmax()}")
    print(f"over each peer: {np.exp(np.log(ratios).mean()).round(3).to_dict()}")
    behind = excess.max(axis=1)
    print(f"labels: {behind.mean():+.2f} points on average")
    print(f"  worst {behind.max():+.2f}, in {behind.idxmax()} against {excess.max().idxmax()}")
    print(f"masks: {peers.groupby('method')['seed'].nunique().to_dict()}")
    thirds = np.array([np.mean(list(runs["thirds"]), axis=0) for _, runs in cases])
    print(f"90% intervals, in each case and third: {thirds.min():.1%} to {thirds.max():.1%}")
    print(f"99% intervals: at least {cases['covered_99'].mean().min():.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--time", action="store_true", help="time auto beside extra trees instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    if options.time:
        seconds = pd.DataFrame({table: time_beside_extra_trees(table) for table in ordinary.TABLES}).T
        ratios = seconds["auto"] / seconds["extra trees"]
        print(seconds.assign(ratio=ratios).round(2), f"\ngeometric mean {np.exp(np.log(ratios).mean()):.2f}")
        return
    runs = []
    for seed, holes, table in itertools.product(options.seeds, ordinary.HOLES, ordinary.TABLES):
        key = {"table": table, "holes": holes, "seed": seed}
        runs.append(records.measured(options.out / "tables.jsonl", key, partial(measure, **key)))
        print(runs[-1], file=sys.stderr, flush=True)
    report(pd.DataFrame(runs))


if __name__ == "__main__":
    main()
