"""The facts that a fit reports. docs/formats.md lists the keys."""

from itertools import compress
from typing import Any

import numpy as np

from tuner.errors import listing
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.views import looks_low
from tuner.multiview.latent.explanation import Explanation
from tuner.multiview.model import Model
from tuner.multiview.plan import Plan
from tuner.multiview.rules.planning import PlannedRules
from tuner.multiview.size_factors import SizeFactors
from tuner.multiview.stages.pipeline import TunedPipeline
from tuner.multiview.uncertainty.cautions import data_warnings, fit_warnings
from tuner.multiview.validation.errors import Errors, HeldOutPredictions, beats_the_mean, errors_by_column
from tuner.views import Frames

_MOST_NOTICES = 12  # about single columns


def tuning_facts(
    plan: Plan, rules: PlannedRules, tuned: TunedPipeline, errors: Errors, weights: Array | None
) -> dict[str, Any]:
    stages = {name: dict(facts) for name, facts in tuned.facts.items()}
    search = stages["convex"].pop("search")
    return search | {
        **({"stages": stages} if len(stages) > 1 else {}),
        "holes_at_random": weights is None,
        "held_out": errors,
        "rules": rules.facts,
        "notices": rules.notices,
        "warnings": [*plan.warnings, *rules.warnings, *search["warnings"]],
    }


def model_facts(
    tuning: dict[str, Any],
    model: Model,
    frames: Frames,
    data: Data,
    held_out: HeldOutPredictions,
    low: list[int],
    explanation: Explanation | None,
    sizes: list[SizeFactors],
) -> dict[str, Any]:
    """The whole summary, around the facts of tuning. `low` are the views that lose their low values."""
    names, by_column = data.layout.names, errors_by_column(data, model.encoding, held_out)
    no_better = {
        view: [name for name, own in columns.items() if own["holes"] and not beats_the_mean(own)]
        for view, columns in by_column.items()
    }
    summary = {
        "model": model.name,
        "samples": len(data.values),
        "columns": model.encoding.kinds(),
        **tuning,
        "relations": _related_columns(model),
        **_related_rows(model, tuning),
        "missing_low": [names[view] for view in low],
        "looks_low": [name for view, name in enumerate(names) if view not in low and looks_low(data, view)],
        "censored": int(data.censored.sum()),
        **({"factors": [list(compress(names, row)) for row in explanation.shares]} if explanation else {}),
        "size_factors": [each.view for each in sizes],
        "notices": [*_column_notices(model), *tuning["notices"], *(each.notice for each in sizes)],
        "by_column": by_column,
        "no_better_than_mean": {view: columns for view, columns in no_better.items() if columns},
    }
    derived = model.output.rules.derived if model.output.rules else set()
    warnings = (
        tuning["warnings"] + data_warnings(frames, model.encoding, data, derived) + fit_warnings(summary)
    )
    return summary | {"warnings": warnings}


def _column_notices(model: Model) -> list[str]:
    found = {column.name: notice for column in model.encoding.columns if (notice := column.notice())}
    rest = list(found)[_MOST_NOTICES:]
    return list(found.values())[:_MOST_NOTICES] + ([f"and likewise for {listing(rest, 20)}"] if rest else [])


def _related_rows(model: Model, tuning: dict[str, Any]) -> dict[str, Any]:
    encoding, rules = model.encoding, model.output.within_groups
    if not encoding.group and not encoding.time:
        return {}

    def names(columns: Array) -> list[str]:
        return [encoding.modelled[source].name for source in np.unique(encoding.layout.source[columns])]

    facts = {
        "group": encoding.group and encoding.group.name,
        "time": encoding.time and encoding.time.name,
        "groups": len(encoding.group.labels) if encoding.group else 1,
        "past_only": bool(encoding.time and encoding.time.past_only),
        "used": model.history is not None,
        "constant": names(rules.constant) if rules else [],
        "running_totals": names(rules.rising) if rules else [],
        "seasons": tuning.get("stages", {}).get("related", {}).get("seasons", []),
    }
    return {"related_rows": facts}


def _related_columns(model: Model) -> list[list[str]]:
    if (relations := model.output.relations) is None:
        return []
    members = (relations.columns[np.flatnonzero(row)] for row in relations.coefficients)
    return [[model.encoding.numeric[index].name for index in each] for each in members]
