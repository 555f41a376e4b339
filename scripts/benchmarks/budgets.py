"""Real learners: the epochs that a `Budget` needs to reach the result of Optuna's TPE with Hyperband pruning.

Both sides pay only for the epochs that they train: the peer reports each one, and a promotion loads its checkpoint.
"""

import argparse
import itertools
import math
import pickle
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
from sklearn import datasets
from sklearn.base import is_classifier
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingClassifier,
)
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import records
from tuner import Choice, Float, Int
from tuner.space import Params

RECORDED = Path(__file__).parent / "recorded" / "budgets-peers.jsonl"
PEER, PEER_TRIALS, EPOCHS = "TPE with Hyperband", 100, 27

_TREES_AN_EPOCH = 2
_MOST_ROWS = 600  # to train on
_DIVERGED = 1e6

DATA: dict[str, Callable[[], Any]] = {
    "digits": partial(datasets.load_digits, return_X_y=True),
    "cancer": partial(datasets.load_breast_cancer, return_X_y=True),
    "diabetes": partial(datasets.load_diabetes, return_X_y=True),
    "friedman": partial(datasets.make_friedman1, 800, noise=1, random_state=0),
    "clusters": partial(
        datasets.make_classification, 900, 40, n_informative=12, n_classes=4, class_sep=1.5, random_state=0
    ),
}
NETWORK = {
    "learning_rate_init": Float(1e-4, 0.3, log=True),
    "alpha": Float(1e-6, 10, log=True),
    "hidden_layer_sizes": Int(8, 128, log=True),
    "batch_size": Int(32, 256, log=True),
    "activation": Choice(["relu", "tanh", "logistic"]),
}
LINEAR = {
    "eta0": Float(1e-4, 1, log=True),
    "alpha": Float(1e-7, 1, log=True),
    "l1_ratio": Float(0, 1),
    "learning_rate": Choice(["constant", "invscaling"]),
    "power_t": Float(0.1, 0.7, when={"learning_rate": "invscaling"}),
}
TREES = {
    "learning_rate": Float(0.01, 1, log=True),
    "max_leaf_nodes": Int(2, 32, log=True),
    "min_samples_leaf": Int(2, 64, log=True),
    "max_features": Float(0.1, 1),
}
HISTOGRAM_TREES = TREES | {"l2_regularization": Float(1e-3, 100, log=True)}


@cache
def _split(data: str, classifies: bool, seed: int) -> list[Any]:
    X, y = DATA[data]()
    size, y = min(_MOST_ROWS, len(y) * 2 // 3), y if classifies else (y - y.mean()) / y.std()
    X = StandardScaler().fit_transform(X)
    return train_test_split(X, y, train_size=size, random_state=seed, stratify=y if classifies else None)


@dataclass(frozen=True)
class Learner:
    model: Callable[..., Any]
    space: dict[str, Any]
    data: str

    def new(self, params: Params, seed: int) -> Any:
        return self.model(**{name: params[name] for name in self.space if name in params}, random_state=seed)

    def train(self, model: Any, done: int, epochs: int, seed: int) -> float:
        """From `done` epochs on to `epochs`. Returns the log loss or the squared error on the validation rows."""
        X, X_valid, y, y_valid = _split(self.data, is_classifier(model), seed)
        if hasattr(model, "partial_fit"):
            for _ in range(done, epochs):
                model.partial_fit(X, y, **({"classes": np.unique(y)} if is_classifier(model) else {}))
        else:
            size = "n_estimators" if hasattr(model, "n_estimators") else "max_iter"
            for epoch in range(
                done, epochs
            ):  # one at a time, so that both sides draw the same random numbers
                model.set_params(warm_start=True, **{size: _TREES_AN_EPOCH * (epoch + 1)}).fit(X, y)
        if is_classifier(model):
            loss = -np.log(model.predict_proba(X_valid)[np.arange(len(y_valid)), y_valid].clip(1e-15)).mean()
        else:
            loss = np.square(model.predict(X_valid) - y_valid).mean()
        return float(loss) if loss < _DIVERGED else _DIVERGED


_logistic = partial(SGDClassifier, loss="log_loss", penalty="elasticnet")
_boosting = partial(GradientBoostingRegressor, max_depth=None)
HELD_OUT = {
    "MLP, digits": Learner(MLPClassifier, NETWORK, "digits"),
    "SGD, digits": Learner(_logistic, LINEAR, "digits"),
    "histogram boosting, cancer": Learner(
        partial(HistGradientBoostingClassifier, max_bins=32), HISTOGRAM_TREES, "cancer"
    ),
    "boosting, diabetes": Learner(_boosting, TREES | {"subsample": Float(0.3, 1)}, "diabetes"),
}
DEVELOPMENT = {
    "MLP, friedman": Learner(MLPRegressor, NETWORK, "friedman"),
    "MLP, clusters": Learner(MLPClassifier, NETWORK, "clusters"),
    "SGD, clusters": Learner(_logistic, LINEAR, "clusters"),
    "boosting, friedman": Learner(_boosting, TREES | {"subsample": Float(0.3, 1)}, "friedman"),
}
LEARNERS = HELD_OUT | DEVELOPMENT


def _suggested(trial: optuna.Trial, space: dict[str, Any]) -> Params:
    for name, axis in space.items():
        if isinstance(axis, Choice):
            trial.suggest_categorical(name, list[Any](axis.values))
        elif all(trial.params[parent] == value for parent, value in (axis.when or {}).items()):
            suggest = trial.suggest_int if isinstance(axis, Int) else trial.suggest_float
            suggest(name, axis.low, axis.high, log=axis.log)
    return trial.params


def peer(learner: Learner, seed: int) -> records.Record:
    """Its best value, the epochs of its whole study, and those until it had that value."""

    def objective(trial: optuna.Trial) -> float:
        model = learner.new(_suggested(trial, learner.space), seed)
        for epoch in range(1, EPOCHS + 1):
            trial.report(loss := learner.train(model, epoch - 1, epoch, seed), epoch)
            if epoch < EPOCHS and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = optuna.create_study(
        study_name=f"seed {seed}",  # which decides each trial's bracket
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.HyperbandPruner(1, EPOCHS, 3),
    )
    study.optimize(objective, PEER_TRIALS)
    spent = np.cumsum([len(trial.intermediate_values) for trial in study.trials]).tolist()
    return {"value": study.best_value, "epochs": spent[-1], "epochs_to_best": spent[study.best_trial.number]}


def ours(optimizer: str, learner: Learner, seed: int, goal: records.Record) -> records.Record:
    """The epochs until a trial at the full budget is as good as the peer's best; None if not within the peer's."""
    spent, reached = 0, None

    def objective(params: Params) -> float:
        nonlocal spent
        trial = tuner.current_trial()
        saved = trial.checkpoint / "model.pickle"
        model = pickle.loads(saved.read_bytes()) if trial.budget_done else learner.new(params, seed)
        spent += params["epochs"] - trial.budget_done
        loss = learner.train(model, trial.budget_done, params["epochs"], seed)
        saved.write_bytes(pickle.dumps(model))
        return loss

    def is_over(trial: tuner.Trial) -> bool:
        nonlocal reached
        is_as_good = trial.params["epochs"] == EPOCHS and (trial.value or math.inf) <= goal["value"]
        reached = spent if is_as_good and spent <= goal["epochs"] else None
        return is_as_good or spent >= goal["epochs"]

    space = learner.space | {"epochs": tuner.Budget(1, EPOCHS)}
    with tempfile.TemporaryDirectory() as out:
        result = tuner.optimize(objective, space, optimizer, 10**6, seed=seed, out=out, callbacks=[is_over])
    return {"value": result.best_value, "epochs": reached}


def measure(out: Path, method: str, learner: str, seed: int) -> records.Record:
    key = {"learner": learner, "seed": seed}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        run: Any = partial(peer, LEARNERS[learner], seed)
        goal = records.measured(RECORDED, {"method": PEER} | key, run, peer=True)
        run = partial(ours, method, LEARNERS[learner], seed, goal)
        record = records.measured(out / "budgets.jsonl", {"method": method} | key, run)
    epochs = record["epochs"] or math.inf
    return record | {
        "epochs": epochs,
        "peer_epochs": goal["epochs"],
        "share_of_peer_study": epochs / goal["epochs"],
        "share_of_peer_to_best": epochs / goal["epochs_to_best"],
    }


def report(runs: list[records.Record]) -> None:
    """Medians over the seeds. A run that never reached the peer's value counts as infinitely long."""
    table = pd.DataFrame(runs)
    table["reached"], table["within_half"] = table["epochs"] < math.inf, table["share_of_peer_study"] <= 0.5
    groups = pd.concat([table, table.assign(learner="all")]).groupby(["method", "learner"], sort=False)
    medians = groups[["peer_epochs", "epochs", "share_of_peer_study", "share_of_peer_to_best"]].median()
    records.write_table(
        "budgets", medians.join(groups[["reached", "within_half"]].sum()).assign(runs=groups.size())
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--methods", nargs="+", default=["auto"], help="our optimizers")
    parser.add_argument("--learners", nargs="+", choices=LEARNERS, default=list(HELD_OUT))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(1, 11))
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    runs = itertools.product(options.methods, options.learners, options.seeds)
    report([measure(options.out, *run) for run in runs])


if __name__ == "__main__":
    main()
