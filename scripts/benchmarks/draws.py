"""Multiple imputation beside mice and miceforest: intervals on simulated sets, and real tables' distributions."""

import argparse
import itertools
import subprocess
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import ordinary, records
from solvers.arrays import Array

DATA, METHODS = ["linear", "skewed", "nonlinear"], ["auto", "pmm", "cart", "miceforest"]
PEERS = METHODS[1:]
ESTIMANDS = ["linear", "logistic", "mean", "correlation"]

_SAMPLES, _DRAWS, _REAL_DRAWS = 300, 10, 2
_MICEFOREST_ROUNDS = 3


def simulated(data: str, n: int, random: np.random.Generator) -> pd.DataFrame:
    """Three correlated inputs, a number that depends on them, and an event."""
    a, b, c = (0.5**0.5 * (random.normal(size=(n, 1)) + random.normal(size=(n, 3)))).T
    noise = random.normal(size=n)
    if data == "skewed":
        a, b, noise = np.exp(0.6 * a), np.exp(0.6 * b), (random.gamma(3, size=n) - 3) / 3**0.5
    y = 0.5 * a + 0.5 * b + 0.3 * c + noise + (0.5 * a * c + 0.4 * b**2 if data == "nonlinear" else 0)
    event = random.random(n) < expit(0.8 * (a - (data == "skewed")) + 0.4 * c)
    return pd.DataFrame(
        {"a": a, "b": b, "c": c, "y": y, "event": pd.Categorical(np.where(event, "yes", "no"))}
    )


def with_holes(table: pd.DataFrame, holes: str, random: np.random.Generator) -> pd.DataFrame:
    """A quarter of every column but c, at random or by c."""
    log_odds = np.full(table.shape, -1.1)
    if holes == "dependent":
        log_odds += np.outer(table["c"], [1, -1, 0, 1, -1]) - 0.2
    return table.mask((random.random(table.shape) < expit(log_odds)) & (table.columns != "c"))


def analysed(table: pd.DataFrame) -> tuple[Array, Array]:
    """The estimates, and their variances: a's slope for y and for the event, y's mean, and Fisher's z of a and b."""
    a, b, c, y = (table[name].to_numpy(float) for name in "abcy")
    n, inputs = len(y), np.column_stack([a, b, c, np.ones(len(y))])
    weights = np.linalg.pinv(inputs)
    residuals = y - inputs @ (weights @ y)
    event, slopes, inputs = (table["event"] == "yes").to_numpy(), np.zeros(3), inputs[:, [0, 2, 3]]
    for _ in range(8):
        chances = expit(inputs @ slopes)
        covariance = np.linalg.inv(inputs.T * (chances * (1 - chances)) @ inputs)
        slopes += covariance @ inputs.T @ (event - chances)
    u, v = ((each - each.mean()) / each.std() for each in (a, b))
    r = np.mean(u * v)
    # Sandwich variances, since the usual ones are wrong on skewed and nonlinear data even without holes.
    slope_variance = np.sum(np.square(weights[0] * residuals)) * n / (n - 8)
    z_variance = np.var((u * v - r * (u**2 + v**2) / 2) / (1 - r**2)) / (n - 3)
    estimates = [weights[0] @ y, slopes[0], y.mean(), np.arctanh(r)]
    return np.array(estimates), np.array([slope_variance, covariance[0, 0], y.var(ddof=1) / n, z_variance])


@cache
def true_values(data: str) -> Array:
    return analysed(simulated(data, 2_000_000, np.random.default_rng(0)))[0]


def completions(method: str, given: pd.DataFrame, count: int, seed: int) -> list[pd.DataFrame]:
    if method == "auto":
        return tuner.MultiViewImputer(random_state=seed).fit(given).draws(given, count, random_state=seed)
    plain = given.set_axis([f"c{index}" for index in range(given.shape[1])], axis=1)
    if method == "miceforest":
        import miceforest

        kernel = miceforest.ImputationKernel(plain, num_datasets=count, random_state=seed)
        kernel.mice(_MICEFOREST_ROUNDS, num_threads=1)
        return [kernel.complete_data(index).set_axis(given.columns, axis=1) for index in range(count)]
    labels = plain.select_dtypes("category").columns
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.csv"), Path(folder, "out.csv")
        # A prefix keeps R from reading labels as numbers or logicals.
        plain.assign(**{name: plain[name].cat.rename_categories("L{}".format) for name in labels}).to_csv(
            files[0], index=False
        )
        command = ["Rscript", Path(__file__).with_name("mice.R"), *files, method, count, seed]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        long = pd.read_csv(files[1])
    long = long.assign(**{name: long[name].str[1:] for name in labels})
    return [each[plain.columns].set_axis(given.columns, axis=1) for _, each in long.groupby(".imp")]


def inference(data: str, holes: str, seed: int, method: str) -> records.Record:
    random = np.random.default_rng([seed, DATA.index(data), ordinary.HOLES.index(holes)])
    truth = simulated(data, _SAMPLES, random)
    tables = (
        [truth] * 2
        if method == "no holes"
        else completions(method, with_holes(truth, holes, random), _DRAWS, seed)
    )
    estimates, variances = zip(*map(analysed, tables), strict=True)
    pooled = tuner.pool(estimates, variances, df=_SAMPLES - 4)
    return {
        "errors": list(pooled["estimate"] - true_values(data)),
        "margins": list(pooled["upper"] - pooled["estimate"]),
    }


def energy_distance(truth: pd.DataFrame, filled: pd.DataFrame) -> float:
    """Between the two tables' rows, with numbers standardised and labels one-hot."""
    types = {name: float if cells.dtype == float else str for name, cells in truth.items()}
    both = pd.concat([each.astype(types) for each in (truth, filled)], ignore_index=True)
    numbers = truth.select_dtypes(float)
    both[numbers.columns] = (both[numbers.columns] - numbers.mean()) / numbers.std()
    first, second = np.split(pd.get_dummies(both).to_numpy(float), 2)
    return float(2 * cdist(first, second).mean() - cdist(first, first).mean() - cdist(second, second).mean())


def distribution(table: str, holes: str, seed: int, method: str) -> records.Record:
    truth = ordinary.load(table)
    given, cost = ordinary.with_holes(truth, holes, seed), {}
    if method == "auto":
        began, imputer = time.process_time(), tuner.MultiViewImputer(random_state=seed).fit(given)
        fitted, tables = time.process_time(), imputer.draws(given, 20, random_state=seed)
        cost = {"cost": (time.process_time() - fitted) / (fitted - began)}
    else:
        try:
            tables = completions(method, given, _REAL_DRAWS, seed)
        except (ValueError, subprocess.CalledProcessError) as error:  # a peer's crash is its result
            return {"energy": np.nan, "error": repr(error)}
    return {"energy": float(np.mean([energy_distance(truth, each) for each in tables[:_REAL_DRAWS]]))} | cost


def report_inference(runs: pd.DataFrame) -> None:
    cells = (
        runs.assign(estimand=[ESTIMANDS] * len(runs))
        .explode(["estimand", "errors", "margins"])
        .infer_objects()
    )
    complete = cells.query("method == 'no holes'").groupby(["data", "holes", "estimand"])["margins"].mean()
    cells = cells.join(complete.rename("complete"), on=complete.index.names)
    cells = cells.assign(
        covered=100 * (cells["errors"].abs() <= cells["margins"]), width=cells["margins"] / cells["complete"]
    )
    cells = cells.assign(all="all", sets=len(runs) // runs["method"].nunique())
    tables = [
        cells.assign(part=part, group=cells[part])
        .groupby(["sets", "part", "group", "method"], sort=False)[["covered", "width"]]
        .mean()
        for part in ("all", "data", "holes", "estimand")
    ]
    records.write_table("draws", pd.concat(tables), PEERS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["simulated", "real"])
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument(
        "--sets", type=int, default=34, help="simulated ones, for each kind of data and of holes"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    path, runs = options.out / f"draws-{options.part}.jsonl", []
    if options.part == "simulated":
        seeds, methods = range(1000, 1000 + options.sets), [*options.methods, "no holes"]
        for seed, data, holes, method in itertools.product(seeds, DATA, ordinary.HOLES, methods):
            key = {"data": data, "holes": holes, "seed": seed, "method": method}
            runs.append(records.measured(path, key, partial(inference, **key), peer=method in PEERS))
        report_inference(pd.DataFrame(runs))
        return
    for table, method in itertools.product(ordinary.TABLES, options.methods):
        key = {"table": table, "holes": "dependent", "seed": 1, "method": method}
        runs.append(records.measured(path, key, partial(distribution, **key), peer=method in PEERS))
    energy = pd.DataFrame(runs).pivot_table("energy", "table", "method", sort=False)
    print((1000 * energy).round(2))
    ratios = np.exp(np.log(energy.rdiv(energy["auto"], axis=0)).mean())
    print("auto over each method, as a geometric mean where that finished:", ratios.round(2).to_dict())
    print("20 draws over the fit:", [round(run["cost"], 2) for run in runs if "cost" in run])


if __name__ == "__main__":
    main()
