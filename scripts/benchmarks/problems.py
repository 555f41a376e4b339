"""Real tuning problems with mixed and conditional spaces, under `auto`, Optuna's samplers and SMAC3."""

import argparse
import itertools
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
from sklearn import datasets, decomposition, kernel_ridge, linear_model, preprocessing, svm
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import records, smac_peer, switching, tuning
from tuner.multiview.stages.convex.objective import ConvexObjective
from tuner.multiview.stages.convex.penalties import PenaltySpace
from tuner.trials.as_optuna import to_optuna

SAMPLERS: dict[str, Any] = {
    "TPE": optuna.samplers.TPESampler,
    "GPSampler": optuna.samplers.GPSampler,
    "random": optuna.samplers.RandomSampler,
}

PEERS = [*SAMPLERS, "SMAC3"]
RECORDED = Path(__file__).parent / "recorded" / "problems-peers.jsonl"

_TRIALS = 40

diabetes = cache(partial(datasets.load_diabetes, return_X_y=True))


def _kernel(trial: optuna.Trial) -> dict[str, Any]:
    kernel = {
        "kernel": trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"]),
        "gamma": trial.suggest_float("gamma", 1e-5, 10, log=True),
    }
    if kernel["kernel"] == "poly":
        kernel["degree"] = trial.suggest_int("degree", 2, 5)
    return kernel if kernel["kernel"] == "rbf" else kernel | {"coef0": trial.suggest_float("coef0", -1, 3)}


def regression(trial: optuna.Trial) -> float:
    """Kernel ridge regression of diabetes progression, after a choice of scaler."""
    (inputs, progress), name = (
        diabetes(),
        trial.suggest_categorical("scaler", ["StandardScaler", "MinMaxScaler"]),
    )
    model = make_pipeline(
        getattr(preprocessing, name)(),
        kernel_ridge.KernelRidge(trial.suggest_float("alpha", 1e-6, 1e4, log=True), **_kernel(trial)),
    )
    return 1 - model.fit(inputs[:200], progress[:200]).score(inputs[200:], progress[200:])


def pipeline(trial: optuna.Trial) -> float:
    """Principal components of the digits, and a support vector machine."""
    data = switching.OBJECTIVES
    reduction = decomposition.PCA(
        trial.suggest_int("components", 2, 60, log=True),
        whiten=trial.suggest_categorical("whiten", [False, True]),
    )
    model = make_pipeline(
        reduction, svm.SVC(C=trial.suggest_float("C", 1e-4, 1e3, log=True), max_iter=5000, **_kernel(trial))
    )
    return 1 - model.fit(data["TRAIN_X"], data["TRAIN_Y"]).score(data["TEST_X"], data["TEST_Y"])


def weighted_inputs(trial: optuna.Trial) -> float:
    """Kernel ridge regression of Friedman's first function, with a weight for each of its ten inputs."""
    inputs, outputs = datasets.make_friedman1(500, noise=0.5, random_state=0)
    inputs = (inputs - 0.5) * [trial.suggest_float(f"weight_{k}", 0.03, 3, log=True) for k in range(10)]
    model = kernel_ridge.KernelRidge(trial.suggest_float("alpha", 1e-6, 1e2, log=True), **_kernel(trial))
    return 1 - model.fit(inputs[:200], outputs[:200]).score(inputs[200:], outputs[200:])


def descent(trial: optuna.Trial) -> float:
    """Five epochs of stochastic gradient descent on the digits, with a choice of loss, penalty and schedule."""
    data = switching.OBJECTIVES
    settings: dict[str, Any] = {
        "loss": trial.suggest_categorical("loss", ["hinge", "log_loss", "modified_huber", "squared_error"]),
        "penalty": trial.suggest_categorical("penalty", ["l2", "elasticnet"]),
        "alpha": trial.suggest_float("alpha", 1e-7, 10, log=True),
        "learning_rate": trial.suggest_categorical("schedule", ["constant", "invscaling"]),
        "eta0": trial.suggest_float("rate", 1e-6, 10, log=True),
        "average": trial.suggest_categorical("average", [False, True]),
    }
    if settings["penalty"] == "elasticnet":
        settings["l1_ratio"] = trial.suggest_float("l1_ratio", 0, 1)
    if settings["learning_rate"] == "invscaling":
        settings["power_t"] = trial.suggest_float("power", 0.1, 1)
    model = linear_model.SGDClassifier(**settings, max_iter=5, tol=None, random_state=0)
    return 1 - model.fit(data["TRAIN_X"], data["TRAIN_Y"]).score(data["TEST_X"], data["TEST_Y"])


def jlr(folder: Path, name: str) -> Callable[[optuna.Trial], float]:
    """Our own objective on one fold, without its opening ladder."""
    scorer = tuning.hold_out(folder, name)
    objective = ConvexObjective(scorer, PenaltySpace(scorer.folds.data, "JLR", True), True)
    ranges: dict[str, Any] = {name: to_optuna(each) for name, each in objective.penalties.space.items()}
    return lambda trial: objective(
        {name: trial.suggest_float(name, each.low, each.high, log=each.log) for name, each in ranges.items()},
        trial,
    )


def problems(folder: Path) -> dict[str, Callable[[optuna.Trial], float]]:
    def error(name: str, trial: optuna.Trial) -> float:
        return 1 - switching.OBJECTIVES[name](trial)

    written_for_optuna = {name: partial(error, name) for name in ("classifier", "layers", "iterative")}
    return {
        **written_for_optuna,
        **{each.__name__: each for each in (regression, pipeline, weighted_inputs, descent)},
        **{f"JLR on {name}": jlr(folder, name) for name in ("music", "cancer")},
    }


smac_space = cache(smac_peer.space_of)


def _under_smac(objective: Callable[[optuna.Trial], float], seed: int) -> float:
    study = optuna.create_study(pruner=optuna.pruners.NopPruner())

    def value(point: dict[str, Any]) -> float:
        study.enqueue_trial(point)
        study.optimize(objective, 1, catch=[ValueError])
        # Its forest takes logs, which a failure or a huge loss would spoil. No useful model's loss is above 1.
        return min(2.0 if study.trials[-1].value is None else study.trials[-1].value, 2.0)

    return smac_peer.minimize(value, smac_space(objective), _TRIALS, seed, model="forest")


def measure(objective: Callable[[optuna.Trial], float], method: str, seed: int) -> records.Record:
    if method == "SMAC3":
        return {"best": _under_smac(objective, seed)}
    if method not in SAMPLERS:
        return {"best": tuner.optimize(objective, None, method, _TRIALS, seed=seed, pruner="none").best_value}
    study = optuna.create_study(sampler=SAMPLERS[method](seed=seed), pruner=optuna.pruners.NopPruner())
    study.optimize(objective, _TRIALS, catch=[ValueError])
    return {"best": study.best_value}


def report(runs: pd.DataFrame) -> None:
    table = runs.groupby(["problem", "method"], sort=False).agg(seeds=("seed", "size"), loss=("best", "mean"))
    records.write_table("problems", table, PEERS)
    best = runs.pivot_table("best", ["problem", "seed"], "method", sort=False)
    print("mean rank:", np.round(best.rank(axis=1).mean(), 2).to_dict())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--methods", nargs="+", default=["auto", *PEERS])
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    objectives, runs = problems(options.data), []
    for method, seed, problem in itertools.product(options.methods, range(options.seeds), objectives):
        key = {"problem": problem, "method": method, "seed": seed}
        path = RECORDED if method in PEERS else options.out / "problems.jsonl"
        measurement = partial(measure, objectives[problem], method, seed)
        runs.append(records.measured(path, key, measurement, peer=method in PEERS))
    report(pd.DataFrame(runs))


if __name__ == "__main__":
    main()
