"""From views to a tuned fit: search, refit, and the facts that the summary gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.arrays import Array
from tuner.errors import InputError, listing, unknown, whole_number
from tuner.multiview.columns import Encoding, Frames
from tuner.multiview.convex import ConvexObjective
from tuner.multiview.data import Data
from tuner.multiview.holdout import choose_test_cells
from tuner.multiview.penalties import MODELS, PaperSpace, PenaltySpace
from tuner.multiview.scoring import Cells, Scorer
from tuner.multiview.validation import Validation
from tuner.study import Search, Task, run_study
from tuner.trials import Result

DEFAULT_OPTIMIZER = "bayes"
DEFAULT_TRIALS = 40
_MOST_FOLDS = 100


@dataclass(frozen=True)
class FitSettings:
    model: str = "JLR"
    folds: int | None = None
    test_fraction: float = 0.0
    intercept: bool = True
    preset: str | None = None
    search: Search = field(default_factory=lambda: Search(DEFAULT_OPTIMIZER, DEFAULT_TRIALS))

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise unknown("model", self.model, MODELS)
        if self.preset not in (None, "paper"):
            raise unknown("preset", self.preset, ["paper"])
        if self.folds is not None and whole_number("the number of folds", self.folds, 2) > _MOST_FOLDS:
            raise InputError(f"the number of folds must be at most {_MOST_FOLDS}, not {self.folds}")
        if not 0 <= self.test_fraction < 1:
            raise InputError(f"the test fraction must be at least 0 and below 1, not {self.test_fraction}")


@dataclass(frozen=True)
class Fit:
    predictions: Array
    study: Result
    summary: dict[str, Any]


def fit_views(frames: Frames, encoding: Encoding, settings: FitSettings) -> Fit:
    data, seed = encoding.encode(frames), settings.search.seed or 0
    test_cells = choose_test_cells(data, settings.test_fraction, seed) if settings.test_fraction else None
    known = data if test_cells is None else data.without(test_cells)
    validation = Validation(known, settings.folds, seed)
    penalties = (
        PaperSpace(known, settings.model)
        if settings.preset
        else PenaltySpace(known, settings.model, settings.intercept)
    )
    objective = ConvexObjective(validation, penalties, settings.intercept)
    fingerprint = _fingerprint(data, validation, settings)
    openings = [] if settings.search.optimizer == "grid" else penalties.openings()
    task = Task(objective, penalties.space, openings=openings, fingerprint=fingerprint)
    study = run_study(task, settings.search)

    best = study.best_params
    held_out = [
        cells.pick(objective.fit_fold(k, best).predictions()) for k, cells in enumerate(validation.folds)
    ]
    errors = {"held_out": validation.scorer.errors(validation.cells, np.concatenate(held_out))}
    if test_cells is not None:
        cells = Cells.of(data, test_cells)
        errors["test"] = Scorer(data).errors(cells, cells.pick(objective.refit(known, best).predictions()))
    final = objective.refit(data, best)
    summary = {
        "model": settings.model,
        "samples": len(data.values),
        "columns": encoding.kinds(),
        "trials": len(study.trials),
        "folds": len(validation.folds),
        "best_params": best,
        "best_value": study.best_value,
        **final.facts(),
        **errors,
    }
    summary["warnings"] = data_warnings(frames, encoding, data) + _fit_warnings(summary, penalties)
    return Fit(final.predictions(), study, summary)


def _fingerprint(data: Data, validation: Validation, settings: FitSettings) -> dict[str, Any]:
    """All that decides a trial's value."""
    return {f"the data of view {name!r}": digest for name, digest in data.digests().items()} | {
        "the order of the views": data.layout.names,
        "the model": settings.model,
        "the preset": settings.preset,
        "the intercept": settings.intercept,
        "the number of folds": f"{len(validation.folds)} of {validation.n_splits}",
        "the test fraction": float(settings.test_fraction),
        "the seed of the folds": int(settings.search.seed or 0),
    }


def data_warnings(frames: Frames, encoding: Encoding, data: Data) -> list[str]:
    warnings = []
    for kind, fate in [
        ("empty", "nothing observed, so left empty"),
        ("text", "dates or free text, passed through untouched"),
    ]:
        if labels := [column.label for column in encoding.columns if column.kind == kind]:
            warnings.append(f"{fate}: {listing(labels, limit=20)}")
    if len(blank := next(iter(frames.values())).index[~data.observed.any(axis=1)]):
        warnings.append(
            f"samples with nothing observed, filled with typical values only: {listing(blank, limit=20)}"
        )
    return warnings


def _fit_warnings(summary: dict[str, Any], penalties: PenaltySpace | PaperSpace) -> list[str]:
    warnings = []
    if not summary["converged"]:
        warnings.append(f"the refit did not converge: its duality gap is {summary['gap']:.1e}")
    for key, value in summary["best_params"].items():
        # The ends of the other ranges are models in their own right.
        if key.startswith("strength") and not 0.03 < penalties.space[key].to_unit(value) < 0.97:
            warnings.append(f"the best {key}, {value:.3g}, is at the edge of its range")
    for view, figures in summary["held_out"].items():
        measures = [name for name in ("rmse", "label_error") if name in figures]
        if measures and all(figures[name] >= figures[f"baseline_{name}"] for name in measures):
            warnings.append(f"view {view} is predicted no better than by its column means")
    return warnings
