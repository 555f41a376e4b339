"""Features and labels as two views, on Yeast and Music."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.records import Record
from reproduction.baselines import linear_svm, ml_knn
from reproduction.running import LABEL_OBJECTIVE, Setup, run_study
from solvers.arrays import Array


@cache
def _load(name: str, folder: Path) -> tuple[Array, Array]:
    frames = datasets.load(name, folder)
    return frames["features"].astype(float).to_numpy(), frames["labels"].astype(float).to_numpy()


class _Case:
    def __init__(self, setup: Setup, data: str, share: int, repetition: int) -> None:
        assert setup.data
        self.name, random = f"{data}-{share}-{repetition}", np.random.default_rng([share, repetition])
        features, self._labels = _load(data, setup.data)
        given, self.labels = (
            np.where(100 * random.random(view.shape) < share, view, np.nan)
            for view in (features, self._labels)
        )
        self.complete = (features - np.nanmean(given, axis=0)) / np.nanstd(given, axis=0)
        self.features = np.where(np.isnan(given), np.nan, self.complete)

    def label_error(self, labels: Array) -> float:
        return 100 * float(np.mean((labels != self._labels)[np.isnan(self.labels)]))

    def feature_error(self, features: Array) -> float:
        hidden = np.isnan(self.features)
        return float(
            np.square(features - self.complete)[hidden].sum() / np.square(self.complete[hidden]).sum()
        )

    def errors(self, completed: dict[str, Array]) -> Record:
        return {
            "labels": self.label_error(completed["labels"]),
            "features": self.feature_error(completed["features"]),
        }


def completion(setup: Setup, data: str, share: int, study: str, repetition: int) -> Record:
    case = _Case(setup, data, share, repetition)
    run = run_study(setup, case.name, study, {"features": case.features, "labels": case.labels})
    return case.errors(run.completed) | {"trials": run.summary["trials"], "seconds": run.seconds}


def label_tuning(setup: Setup, data: str, share: int, repetition: int) -> Record:
    """JLR under the paper's own criterion."""
    case = _Case(setup, data, share, repetition)
    views = {"features": case.features, "labels": case.labels}
    best = run_study(setup, case.name, "JLR-label-error", views).summary["best_params"]
    completed = runpy.run_path(str(LABEL_OBJECTIVE))["complete"](best, **views)
    return case.errors(completed)


def classification(setup: Setup, data: str, share: int, repetition: int) -> Record:
    """The baselines: classifiers on features that robust PCA has filled, and on the complete ones."""
    case = _Case(setup, data, share, repetition)
    filled = run_study(setup, case.name, "I0R", {"features": case.features}).completed["features"]
    error = case.feature_error(filled)
    return {
        "errors": {
            "robust PCA, ML-kNN": {
                "labels": case.label_error(ml_knn(filled, case.labels)),
                "features": error,
            },
            "robust PCA, SVM": {
                "labels": case.label_error(linear_svm(filled, case.labels)),
                "features": error,
            },
            "complete features, SVM": {"labels": case.label_error(linear_svm(case.complete, case.labels))},
        }
    }
