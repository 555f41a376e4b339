"""From views to a tuned model: the search, the refit, and the facts that the summary gives."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

import solvers
from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.selection import Selection
from tuner.multiview.dropout.views import looks_low, low_views
from tuner.multiview.latent.explanation import Explanation, explain
from tuner.multiview.memory import require_memory
from tuner.multiview.model import Model
from tuner.multiview.settings import FitSettings
from tuner.multiview.stages.convex.fitted import ConvexBlocks
from tuner.multiview.threads import threads_for, using_cores
from tuner.multiview.tuning import Tuned, answers_of, tune
from tuner.multiview.uncertainty.cautions import data_warnings, fit_warnings
from tuner.multiview.validation.errors import Answers, beats_the_mean, errors_by_column, errors_by_view
from tuner.multiview.validation.holdout import choose_test_cells
from tuner.multiview.validation.sampling import tuning_rows
from tuner.multiview.validation.scoring import Cells
from tuner.multiview.validation.weights import hole_weights
from tuner.runtime.progress import showing_progress
from tuner.runtime.system import return_freed_memory
from tuner.views import Frames
from tuner.workers import local_workers


@dataclass(frozen=True)
class Fit:
    model: Model
    data: Data  # in the user's units
    convex: ConvexBlocks
    held_out: Answers  # in the user's units
    held_out_centres: Array  # the same predictions on the model's scale
    explanation: Explanation | None  # of `auto`
    summary: dict[str, Any]

    @property
    def scaled(self) -> Data:
        return self.model.encoding.to_model(self.data)


def fit_views(frames: Frames, encoding: Encoding, settings: FitSettings) -> Fit:
    data, low = encoding.encode(frames), low_views(settings.missing, encoding)
    digests, data = data.digests(), data.compact()
    require_memory(data)
    cores = local_workers(settings.search.n_jobs, settings.search.scheduler)
    with threads_for(data.values.size), using_cores(cores), showing_progress(settings.search.progress):
        test_cells = choose_test_cells(data, settings.test_fraction, settings.search.seed or 0) & data.exact
        known = data.without(test_cells) if test_cells.any() else data
        rows = slice(None) if settings.preset else tuning_rows(known, settings.search.seed or 0)
        sample = known.rows(rows) if isinstance(rows, np.ndarray) else known
        weights = hole_weights(sample, ~data.observed[rows])
        shown = encoding.as_shown_by(known, settings.kinds) if test_cells.any() else encoding
        tuned = tune(sample, shown, weights, digests, settings)
        errors, refitter = (
            {"held_out": errors_by_view(sample, tuned.held_out)},
            _Refitter(tuned, settings.model),
        )
        if test_cells.any():
            forecast = refitter.fit(tuned.reading.encoding, known, is_last=False)[0].forecast(sample)
            errors["test"] = errors_by_view(
                data, answers_of(forecast, Cells.of(data.rows(rows), test_cells[rows], weights))
            )
        del known, sample, test_cells
        model, convex, convex_facts = refitter.fit(encoding.with_scales(tuned.reading.encoding.scales), data)
        scaled = model.encoding.to_model(data)
        if low or data.limits is not None:
            model = replace(model, selection=Selection.fit(scaled, low))
        explanation = explain(scaled) if tuned.auto else None
    return_freed_memory()
    names = data.layout.names
    summary = {
        "model": settings.model,
        "study": tuned.name,
        "samples": len(data.values),
        "columns": encoding.kinds(),
        **tuned.facts(),
        **convex_facts,
        **({"stages": tuned.auto.facts} if tuned.auto else {}),
        "relations": _related_columns(model),
        "holes_at_random": weights is None,
        "missing_low": [names[view] for view in low],
        "looks_low": [name for view, name in enumerate(names) if view not in low and looks_low(data, view)],
        "censored": int(data.censored.sum()),
        **({"factors": [list(compress(names, row)) for row in explanation.shares]} if explanation else {}),
        **errors,
        **_column_facts(data, model.encoding, tuned.held_out),
    }
    summary["warnings"] = (
        tuned.warnings
        + data_warnings(frames, model.encoding, data)
        + fit_warnings(summary, tuned.objective.penalties.space)
    )
    cells = tuned.held_out.cells
    held_out = replace(
        tuned.held_out, cells=replace(cells, rows=np.arange(len(data.values))[rows][cells.rows])
    )
    return Fit(model, data, convex, held_out, tuned.held_out_centres, explanation, summary)


class _Refitter:
    """Fits the tuned model to all samples. A second fit starts from the first's solution."""

    def __init__(self, tuned: Tuned, name: str) -> None:
        self._tuned, self._name = tuned, name
        self._start: solvers.Solution | None = None

    def fit(
        self, encoding: Encoding, data: Data, is_last: bool = True
    ) -> tuple[Model, ConvexBlocks, dict[str, Any]]:
        tuned, scaled = self._tuned, encoding.to_model(data)
        fit = tuned.objective.refit(scaled, tuned.best.params, not tuned.auto, self._start)
        convex, blocks, facts = fit.as_model(), fit.blocks(), fit.facts()
        self._start = None if is_last else fit.solution
        del fit
        refinement = tuned.auto.refit(scaled, blocks.predictions()) if tuned.auto else None
        return Model(self._name, convex, refinement, replace(tuned.reading, encoding=encoding)), blocks, facts


def _column_facts(data: Data, encoding: Encoding, held_out: Answers) -> dict[str, Any]:
    by_column = errors_by_column(data, encoding, held_out)
    no_better = {
        view: [name for name, own in columns.items() if own["holes"] and not beats_the_mean(own)]
        for view, columns in by_column.items()
    }
    return {
        "by_column": by_column,
        "no_better_than_mean": {view: names for view, names in no_better.items() if names},
    }


def _related_columns(model: Model) -> list[list[str]]:
    relations, numeric = model.reading.relations, model.encoding.numeric
    if relations is None:
        return []
    return [
        [numeric[index].name for index in relations.columns[np.flatnonzero(row)]]
        for row in relations.coefficients
    ]
