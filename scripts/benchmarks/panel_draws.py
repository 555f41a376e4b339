"""Simulated trials with visits: how often intervals that are pooled over draws cover a mixed model's coefficients."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import records

TRUTH = pd.Series({"intercept": 1.0, "arm": 0.8, "slope": 0.5, "arm × slope": -0.3})
_PATIENTS, _VISITS, _DRAWS = 80, 6, 20


def simulate(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A trial with random intercepts and slopes; and with scattered holes, and dropout after high scores."""
    random, shape = np.random.default_rng(seed), (_PATIENTS, _VISITS)
    arm, visit = np.broadcast_arrays(np.arange(_PATIENTS)[:, None] % 2, np.arange(_VISITS))
    level, slope = random.normal(0, [[[1.0]], [[0.3]]], (2, _PATIENTS, 1))
    noise = random.normal(0, 0.7, shape)
    score = np.stack([np.ones(shape), arm, visit, arm * visit], axis=-1) @ TRUTH.to_numpy()
    score += level + slope * visit + noise
    marker = 0.6 * level + 0.5 * noise + random.normal(0, 0.8, shape)
    leaves = random.random(shape) < expit(-3.8 + 0.6 * score)
    has_left = np.cumsum(leaves, axis=1) > leaves
    columns = {"patient": np.indices(shape)[0], "visit": visit, "arm": arm, "score": score, "marker": marker}
    whole = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    holes = {
        name: (has_left | (random.random(shape) < 0.2) & ~leaves).ravel() for name in ("score", "marker")
    }
    return whole, whole.assign(**{name: whole[name].mask(mask) for name, mask in holes.items()})


def analyse(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and variances. With the same visits for all, the mixed model's are those of each patient's line."""
    scores = table.pivot(index="patient", columns="visit", values="score")
    lines = np.polyfit(scores.columns, scores.T, 1)[::-1].T
    design = np.column_stack([np.ones(len(lines)), table.groupby("patient")["arm"].first()])
    estimates, squares = np.linalg.lstsq(design, lines)[:2]
    variances = np.outer(np.diag(np.linalg.inv(design.T @ design)), squares / (len(lines) - 2))
    return estimates.T.ravel(), variances.T.ravel()


def measure(method: str, seed: int) -> records.Record:
    whole, given = simulate(seed)
    if method == "no holes":
        draws = [whole, whole]
    else:
        group, time = ("patient", "visit") if method == "related rows" else (None, None)
        table = given if group else given.drop(columns="patient")
        imputer = tuner.MultiViewImputer(group=group, time=time, random_state=seed).fit(table)
        draws = [each.assign(patient=given["patient"]) for each in imputer.draws(table, _DRAWS, seed)]
    estimates, variances = zip(*map(analyse, draws), strict=True)
    pooled = tuner.pool(estimates, variances, df=_PATIENTS - 2).set_axis(TRUTH.index)
    return {
        "covered": ((pooled["lower"] <= TRUTH) & (pooled["upper"] >= TRUTH)).to_dict(),
        "bias": (pooled["estimate"] - TRUTH).to_dict(),
        "width": (pooled["upper"] - pooled["lower"]).to_dict(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--methods", nargs="+", default=["no holes", "related rows", "independent rows"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    tables = {}
    for method in options.methods:
        keys = [{"method": method, "seed": seed} for seed in range(options.studies)]
        runs = [
            records.measured(options.out / "panel-draws.jsonl", key, partial(measure, **key)) for key in keys
        ]
        tables[method] = pd.DataFrame(
            {name: pd.DataFrame([run[name] for run in runs]).mean() for name in ("covered", "bias", "width")}
        )
    records.write_table("panel-draws", pd.concat(tables, names=["method", "coefficient"]))


if __name__ == "__main__":
    main()
