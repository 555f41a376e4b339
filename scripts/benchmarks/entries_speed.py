"""Time and memory on synthetic sparse entries, beside cmfrec and myFM. Everything may use all cores."""

import argparse
import json
import sys
import tempfile
import time
import warnings
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

import solvers
import tuner
from benchmarks import entry_peers, records
from benchmarks.entry_tables import RANK, Table, synthetic
from benchmarks.size import watched
from solvers.arrays import Array

# Each side's best settings on the table of a million entries. Both are told its rank.
_CMFREC = {
    "k": RANK,
    "lambda_": 0.09,
    "scale_lam": True,
    "use_cg": True,
    "finalize_chol": False,
    "use_float": True,
}
_COUNT_POWER, _INTERCEPTS, _PENALTY = 0.5, (3.0, 3.0), 7.0
_CERTIFIED_PENALTY = 20.0  # strong enough for the optimum to have a low rank


def timed(predict: Callable[[], Array], test: Table) -> tuple[float, float]:
    began = time.perf_counter()
    return test.rmse(predict()), time.perf_counter() - began


def least_work(runs: Sequence[Callable[[], Array]], test: Table, target: float) -> tuple[float, float]:
    """The error and the seconds of the shortest of ever longer runs that reaches the target, or else of the last."""
    result = cache(lambda index: timed(runs[index], test))
    return result(
        min(bisect_left(range(len(runs)), True, key=lambda index: result(index)[0] <= target), len(runs) - 1)
    )


def report(measure: str, rows: dict[str, dict[str, Any]]) -> None:
    table = pd.DataFrame(rows).T.reindex(columns=["rmse", "seconds", "GB"]).astype(float)
    records.write_table(
        "entries-speed", pd.concat({measure: table}, names=["measure", "method"]), entry_peers.PEERS
    )


def solve(n_entries: int) -> None:
    """From lists of entries to predictions, with a cold start."""
    train, test = synthetic(n_entries)

    def ours(penalty: float, **limits: Any) -> Array:
        table = solvers.Entries(
            train.rows, train.columns, train.values, train.shape, offset=float(train.values.mean())
        )
        solver = solvers.FactoredSolver(table, intercepts=_INTERCEPTS, count_power=_COUNT_POWER)
        return solver.solve(solvers.Penalties(penalty), **limits).predict(test.rows, test.columns)

    def theirs(n_iter: int) -> Array:
        return entry_peers.cmfrec(train, test, niter=n_iter, **_CMFREC)

    ours(1e3, max_iter=2)  # loads the compiled loops
    target = 1.002 * timed(partial(theirs, 12), test)[0]
    capped = [partial(ours, _PENALTY, max_rank=RANK, max_iter=count) for count in range(2, 9)]
    certified = timed(partial(ours, _CERTIFIED_PENALTY, tol=1e-2), test)
    for measure, error, own in [
        ("a solve of limited rank, to cmfrec's error", target, least_work(capped, test, target)),
        ("a solve with a proved gap of 0.01", certified[0], certified),
    ]:
        peer = least_work([partial(theirs, count) for count in range(1, 13)], test, error)
        rows = {"convex": own, "cmfrec": peer}
        report(
            f"{measure}, {n_entries:,} entries", {k: {"rmse": v[0], "seconds": v[1]} for k, v in rows.items()}
        )


def fit(n_entries: int) -> None:
    train, test = synthetic(n_entries)
    runs = {
        "auto": lambda: (
            tuner.MatrixCompleter(random_state=0).fit(train.pairs, train.values).predict(test.pairs)
        ),
        "myFM": lambda: entry_peers.myfm(train, test, RANK),
    }
    rows = {name: dict(zip(["rmse", "seconds"], timed(run, test), strict=True)) for name, run in runs.items()}
    report(f"a whole fit, {n_entries:,} entries", rows)


def size(n_entries: int) -> None:
    """`tuner fit`, from a Parquet file to all results on disk. The error is its own, on held-out entries."""
    with tempfile.TemporaryDirectory() as folder:
        train, path, out = synthetic(n_entries)[0], Path(folder, "entries.parquet"), Path(folder, "out")
        train.pairs.assign(value=train.values).to_parquet(path)
        del train
        seconds, _, peak = watched(
            [sys.executable, "-m", "tuner", "fit", path, "--entries", "row,column,value", "--out", out]
        )
        error = json.loads((out / "summary.json").read_text())["held_out"]["rmse"]["model"]
    report(
        f"tuner fit, {n_entries:,} entries", {"auto": {"rmse": error, "seconds": seconds, "GB": peak / 1e9}}
    )


def main() -> None:
    parts = {part.__name__: part for part in (solve, fit, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("entries", nargs="+", type=float, help="such as 1e7")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for n_entries in options.entries:
        parts[options.part](int(n_entries))


if __name__ == "__main__":
    main()
