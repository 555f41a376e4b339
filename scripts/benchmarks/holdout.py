"""Whether the error and coverage that a fit reports come true on the real holes, where those come together."""

import argparse
import itertools
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import ordinary, records

CASES = ["BMI", "total", "cancer, blocks", "bfi, blocks", "College, blocks", "dropout", "80 rows"]

_FEW_ROWS = 80


def with_bmi(random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A fifth of the heights and of the weights is hidden, and BMI wherever either is."""
    truth = ordinary.load("yrbss", "openintro").assign(bmi=lambda table: table.weight / table.height**2)
    given = truth.assign(
        **{name: truth[name].mask(random.random(len(truth)) < 0.2) for name in ("height", "weight")}
    )
    return truth, given.assign(bmi=given.weight / given.height**2)


def with_blocks(
    truth: pd.DataFrame, width: int, random: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each run of columns is hidden in a fifth of the rows, and a twentieth of the cells besides."""
    blocks = np.arange(truth.shape[1]) // width
    lost = random.random((len(truth), blocks.max() + 1)) < 0.2
    return truth, truth.mask(lost[:, blocks] | (random.random(truth.shape) < 0.05))


def tables(case: str, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    if case == "BMI":
        return with_bmi(random)
    if case == "total":
        truth = ordinary.load("bfi").select_dtypes(float).iloc[:, :10]
        given = truth.mask(random.random(truth.shape) < 0.05)
        return truth.assign(total=truth.sum(axis=1)), given.assign(total=given.sum(axis=1, skipna=False))
    if case == "cancer, blocks":
        return with_blocks(load_breast_cancer(as_frame=True).data, 10, random)
    if case.endswith("blocks"):
        return with_blocks(ordinary.load(case.partition(",")[0]), 5, random)
    if case == "dropout":
        truth = pd.DataFrame(random.normal(size=(800, 7)).cumsum(axis=1)).add_prefix("visit")
        return truth, truth.mask(np.arange(7) >= random.geometric(0.12, (800, 1)))
    values = random.normal(size=(1080, 2)) @ random.normal(size=(2, 8)) + random.normal(size=(1080, 8))
    truth = pd.DataFrame(values).add_prefix("x")
    return truth, truth.mask(random.random(truth.shape) < 0.2)


def measure(case: str, seed: int) -> records.Record:
    """The small tables have too few holes to judge by, so they are judged on fresh rows."""
    truth, given = tables(case, np.random.default_rng(seed))
    fitted, judged = (given[:_FEW_ROWS], given[_FEW_ROWS:]) if case == "80 rows" else (given, given)
    imputer = tuner.MultiViewImputer(random_state=seed).fit(fitted)
    cells, reported = imputer.intervals(judged), imputer.summary_["held_out"]["table"]
    true = np.array([truth.at[cell] for cell in zip(cells["sample"], cells["column"], strict=True)])
    errors = (cells["value"] - true) / fitted.std(numeric_only=True)[cells["column"]].to_numpy()
    return {
        "reported coverage": reported["coverage"],
        "true coverage": float(np.mean((cells["lower"] <= true) & (true <= cells["upper"]))),
        "reported error": reported["rmse"],
        "true error": float(np.sqrt(np.mean(errors**2))),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--seeds", type=int, default=6)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    keys: list[records.Record] = [
        {"case": case, "seed": seed} for case, seed in itertools.product(CASES, range(options.seeds))
    ]
    runs = [records.measured(options.out / "holdout.jsonl", key, partial(measure, **key)) for key in keys]
    records.write_table(
        "holdout", pd.DataFrame(runs).drop(columns=["seed", "code"]).groupby("case", sort=False).mean()
    )


if __name__ == "__main__":
    main()
