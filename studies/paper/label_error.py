"""The paper's criterion for multi-label data: JLR's label error under 5-fold cross-validation.

`tuner fit` scores all views by a smooth loss, so this calls the solver itself.
"""

import warnings

import numpy as np

import solvers

_FOLDS = 5


def label_error(params: dict[str, float]) -> float:
    with np.load("views.npz") as views:
        features, labels = views["features"], views["labels"]
    folds = np.random.default_rng(0).integers(_FOLDS, size=labels.shape)
    predicted = np.empty_like(labels)
    for held_out in (folds == fold for fold in range(_FOLDS)):
        fit = complete(params, features, np.where(held_out, np.nan, labels), gap=1e-2, iterations=300)
        predicted[held_out] = fit["labels"][held_out]
    return 100 * float(np.mean((predicted != labels)[~np.isnan(labels)]))


def complete(
    params: dict[str, float],
    features: np.ndarray,
    labels: np.ndarray,
    gap: float = 1e-4,
    iterations: int = 3000,
) -> dict[str, np.ndarray]:
    """The gaps and iteration limits are those of `tuner fit`."""
    strength, c = params["lambda"], params["c"]
    sparse = [params["alpha_features"], params["alpha_labels"]]
    with warnings.catch_warnings(action="ignore", category=solvers.ConvergenceWarning):
        solution = solvers.solve(
            [solvers.View(features), solvers.View(labels, loss="logistic")],
            solvers.Penalties(strength / (1 - c), strength / c, sparse),
            tol=gap,
            max_iter=iterations,
        )
    return {"features": solution.predictions[0], "labels": (solution.predictions[1] > 0).astype(float)}
