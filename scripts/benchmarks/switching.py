"""Objectives written for Optuna, run unchanged under both tools with their defaults."""

import argparse
import runpy
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import records

OBJECTIVES = runpy.run_path(str(Path(__file__).parents[2] / "studies/optuna_style.py"))
DIRECTIONS: dict[str, Any] = dict.fromkeys(["classifier", "layers", "iterative"], ("maximize",)) | {
    "binh_and_korn": ("minimize",) * 2
}

_TRIALS, _EPOCHS = 50, 30
_CORNER = (200.0, 60.0)  # no better than any point of Binh and Korn's front


def hypervolume(front: list[Any]) -> float:
    """The share of the box up to the corner that the front dominates."""
    points = np.minimum(sorted(trial.values for trial in front) or [_CORNER], _CORNER)
    return float(np.diff(points[:, 0], append=_CORNER[0]) @ (_CORNER[1] - points[:, 1]) / np.prod(_CORNER))


def measure(name: str, tool: str, seed: int) -> dict[str, Any]:
    study: Any
    if tool == "Optuna":
        study = optuna.create_study(
            directions=DIRECTIONS[name], sampler=optuna.samplers.TPESampler(seed=seed)
        )
        study.optimize(OBJECTIVES[name], _TRIALS)
    else:
        study = tuner.optimize(OBJECTIVES[name], n_trials=_TRIALS, direction=DIRECTIONS[name], seed=seed)
    steps = sum(len(trial.intermediate_values) for trial in study.trials)
    return {
        "objective": name,
        "method": tool,
        "result": study.best_value if len(DIRECTIONS[name]) == 1 else hypervolume(study.best_trials),
        "steps saved": 1 - steps / (_TRIALS * _EPOCHS) if steps else np.nan,
    }


def report(runs: pd.DataFrame) -> None:
    table = runs.groupby(["objective", "method"], sort=False).agg(
        seeds=("result", "size"),
        result=("result", "mean"),
        result_standard_error=("result", "sem"),
        steps_saved=("steps saved", "mean"),
        steps_saved_standard_error=("steps saved", "sem"),
    )
    records.write_table("switching", table, ["Optuna"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--tools", nargs="+", default=["ours", "Optuna"])
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    threadpool_limits(1)
    runs = [
        measure(name, tool, seed)
        for name in DIRECTIONS
        for tool in options.tools
        for seed in range(options.seeds)
    ]
    report(pd.DataFrame(runs))


if __name__ == "__main__":
    main()
