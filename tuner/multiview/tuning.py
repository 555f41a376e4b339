"""Everything that is chosen on held-out cells: the scales, the penalties, the later stages and the intervals."""

import hashlib
import json
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.auto import TunedAuto, tune_auto
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.views import low_views, with_common_scales
from tuner.multiview.forecast import Forecast, Reading
from tuner.multiview.memory import workers_that_fit
from tuner.multiview.pilot import Pilot, run_pilot
from tuner.multiview.relations.search import find_relations, without_harmful
from tuner.multiview.scale_choice import choose_scales
from tuner.multiview.settings import FitSettings
from tuner.multiview.stages.convex.objective import ConvexObjective
from tuner.multiview.stages.convex.penalties import PaperSpace, PenaltySpace
from tuner.multiview.stages.convex.search import search_task, simplest_of_the_best
from tuner.multiview.succession import run_or_succeed
from tuner.multiview.uncertainty.calibration import calibrate
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.multiview.uncertainty.suspects import surprises
from tuner.multiview.validation.errors import Answers
from tuner.multiview.validation.folds import Validation
from tuner.multiview.validation.matrices import FoldMatrices
from tuner.multiview.validation.scoring import Cells
from tuner.results import Result
from tuner.trials import Trial

_CONTAMINATED = 0.01  # of the cells; fewer listed outliers may be the honest end of a tail


@dataclass(frozen=True)
class Tuned:
    name: str  # of the study
    objective: ConvexObjective
    study: Result
    best: Trial
    pilot: Pilot | None
    auto: TunedAuto | None
    reading: Reading
    held_out: Answers  # in the user's units
    held_out_centres: Array  # on the model's scale
    warnings: list[str]

    @property
    def validation(self) -> Validation:
        return self.objective.validation

    def facts(self) -> dict[str, Any]:
        large = (
            {"tuned_on": len(self.validation.data.values), "pilot": self.pilot.facts()} if self.pilot else {}
        )
        return {
            "trials": len(self.study.trials),
            "folds": len(self.validation.folds),
            **large,
            "best_trial": self.best.number,
            "best_params": self.best.params,
            "best_value": self.best.value,
        }


def tune(
    known: Data, encoding: Encoding, weights: Array | None, digests: dict[str, str], settings: FitSettings
) -> Tuned:
    """`known` has no test cell. `digests` name the whole data, so that a study resumes only with the same.

    The paper's models stay as they are there: every column linear, and every held-out cell of the same weight.
    """
    search, warnings = workers_that_fit(known, settings.search)
    # Workers would each hold a copy of large data, while the products of one process use all cores anyway.
    brief = replace(search, n_jobs=1, isolate=False) if known.is_large and not search.scheduler else search
    is_auto, seed = settings.model == "auto", search.seed or 0
    encoding = choose_scales(encoding, known, seed) if is_auto else encoding.with_scales({})
    encoding = with_common_scales(encoding, known, low_views(settings.missing, encoding))
    scaled = encoding.to_model(known)
    validation = Validation(scaled, settings.folds, seed, weights=weights if is_auto else None)
    penalties = (
        PaperSpace(scaled, settings.model)
        if settings.preset
        else PenaltySpace(scaled, settings.model, settings.intercept)
    )
    objective = ConvexObjective(validation, penalties, settings.intercept)
    fingerprint = _fingerprint(digests, validation, settings) | _departures(
        encoding, weights if is_auto else None
    )
    is_grid, pilot = search.optimizer == "grid", None
    task = search_task(objective, fingerprint, is_auto, is_grid)
    if not isinstance(penalties, PenaltySpace):
        task = replace(task, default_trials=sys.maxsize)
    elif known.is_large and not is_grid:
        pilot = run_pilot(scaled, settings, brief, fingerprint)
        task = pilot.lead.followed(task, penalties)
        search, warnings = (search, warnings) if search.n_trials else (brief, [])
    name, study = run_or_succeed(task, search)
    if name != search.name:
        warnings.append(
            f"study {search.name!r} is an earlier release's and is kept; the search went on in {name!r}"
        )

    best = simplest_of_the_best(study, objective) if is_auto else study.best_trial
    folds, piloted = objective.matrices(best.params), pilot.stage_settings if pilot else {}
    auto = (
        tune_auto(validation, folds, replace(brief, name=name), fingerprint | best.params, piloted)
        if is_auto
        else None
    )
    folds = auto.folds if auto else folds
    centres = validation.pick(folds)
    reading = Reading(encoding, calibrate(validation, centres, _honest_cells(validation, centres)))
    answers, filled = _held_out_answers(reading, known, validation, folds)
    relations = find_relations(known, filled, answers, validation.fold_of_cells) if is_auto else None
    while relations:
        related = _held_out_answers(replace(reading, relations=relations), known, validation, folds)[0]
        if (sound := without_harmful(relations, answers, related)) is relations:
            reading, answers = replace(reading, relations=relations), related
            break
        relations = sound
    auto = auto and replace(auto, folds=FoldMatrices())
    return Tuned(name, objective, study, best, pilot, auto, reading, answers, centres, warnings)


def answers_of(forecast: Forecast, cells: Cells) -> Answers:
    """The cells are among the forecast's holes."""
    numbers, covered = forecast.data.layout.numbers[cells.columns], np.zeros(len(cells.rows), bool)
    lower, upper = forecast.bounds(cells.rows[numbers], cells.columns[numbers], INTERVAL_LEVEL)
    covered[numbers] = (lower <= cells.truth[numbers]) & (cells.truth[numbers] <= upper)
    return Answers(cells, cells.pick(forecast.values), covered)


def _held_out_answers(
    reading: Reading, known: Data, validation: Validation, folds: FoldMatrices
) -> tuple[Answers, Array]:
    """Each fold's cells, read as real holes will be. Also `known` with its holes filled."""
    parts = []
    for fold, (cells, centres) in enumerate(zip(validation.folds, folds, strict=True)):
        training = known.without(validation.hidden(fold))
        forecast = reading.forecast(training, centres)
        in_units = replace(
            cells, truth=cells.pick(known.values), baseline=moments(training.values)[0][cells.columns]
        )
        parts.append(answers_of(forecast, in_units))
    answers = Answers.joined(parts)
    np.copyto(forecast.values, known.values, where=known.observed)
    cells = replace(answers.cells, weights=answers.cells.weights * validation.pattern_weights)
    return replace(answers, cells=cells), forecast.values


def _honest_cells(validation: Validation, centres: Array) -> Array:
    """All of them, unless a view is contaminated with gross outliers, which say nothing about its holes."""
    cells, layout = validation.cells, validation.data.layout
    expected = np.full_like(validation.data.values, np.nan)
    expected[cells.rows, cells.columns] = centres
    is_listed, views = cells.pick(surprises(validation.data, expected)) > 0, layout.view[cells.columns]
    shares = np.bincount(views, is_listed) / np.maximum(np.bincount(views, layout.numbers[cells.columns]), 1)
    return ~is_listed | (shares <= _CONTAMINATED)[views]


def _departures(encoding: Encoding, weights: Array | None) -> dict[str, Any]:
    """Left out where there are none, so that a study from before there could be any still resumes."""
    scales = [[index, scale.name] for index, scale in encoding.scales.items()]
    digest = hashlib.sha256(json.dumps(scales).encode()).hexdigest()[:12]
    return ({"the columns' scales": digest} if scales else {}) | (
        {} if weights is None else {"weights for the holes": True}
    )


def _fingerprint(digests: dict[str, str], validation: Validation, settings: FitSettings) -> dict[str, Any]:
    """All that decides a trial's value."""
    return (
        {f"the data of view {name!r}": digest for name, digest in digests.items()}
        | {
            "the order of the views": validation.data.layout.names,
            "the model": settings.model,
            "the preset": settings.preset,
            "the intercept": settings.intercept,
            "the number of folds": f"{len(validation.folds)} of {validation.n_splits}",
            "the test fraction": float(settings.test_fraction),
            "the seed of the folds": int(settings.search.seed or 0),
        }
        | ({"the samples tuned on": len(validation.data.values)} if validation.data.is_large else {})
    )
