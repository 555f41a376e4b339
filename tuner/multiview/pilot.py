"""Large data is first tuned on a sample, where a trial costs a small part of one on the whole."""

from dataclasses import dataclass, replace
from typing import Any

from tuner.engine.study import Search, run_study
from tuner.multiview.auto import pilot_stages
from tuner.multiview.columns.matrix import Data
from tuner.multiview.settings import FitSettings
from tuner.multiview.stages.convex.objective import ConvexObjective
from tuner.multiview.stages.convex.penalties import PenaltySpace
from tuner.multiview.stages.convex.search import Lead, search_task, simplest_of_the_best
from tuner.multiview.validation.folds import Validation
from tuner.multiview.validation.sampling import pilot_sample
from tuner.space import Params

_FIRST_RUNGS, _MOST_FOLDS = 3, 2


@dataclass(frozen=True)
class Pilot:
    study: str
    shape: tuple[int, ...]  # of the sample
    lead: Lead
    stage_settings: dict[str, Params]

    def facts(self) -> dict[str, Any]:
        return {
            "study": self.study,
            "samples": self.shape[0],
            "columns": self.shape[1],
            "convex_adds": not self.lead.is_idle,
        }


def run_pilot(data: Data, settings: FitSettings, search: Search, fingerprint: dict[str, Any]) -> Pilot:
    """Its studies are stored beside the main one."""
    seed, is_auto = search.seed or 0, settings.model == "auto"
    sample = pilot_sample(data, seed)
    validation = Validation(sample, None, seed, _MOST_FOLDS, hasty=True)
    penalties = PenaltySpace(sample, settings.model, settings.intercept)
    objective = ConvexObjective(validation, penalties, settings.intercept)
    task = search_task(objective, fingerprint, is_auto, is_grid=False)

    def searched(name: str, n_trials: int | None) -> Pilot:
        own = replace(search, name=f"{search.name}/{name}", n_trials=n_trials, callbacks=())
        study = run_study(task, own)
        if not is_auto:
            return Pilot(own.name, sample.values.shape, Lead(penalties, study.best_params, is_idle=False), {})
        best = simplest_of_the_best(study, objective).params
        chosen, adds = pilot_stages(validation, objective.matrices(best), own, fingerprint | best)
        return Pilot(own.name, sample.values.shape, Lead(penalties, best, is_idle=not adds), chosen)

    # The ladder's first rungs show whether the rest of the search could add anything.
    if is_auto and (glance := searched("ladder", _FIRST_RUNGS)).lead.is_idle:
        return glance
    return searched("sample", None)
