"""How much each parameter of a study matters."""

import math
from dataclasses import replace

import optuna

from tuner.results.result import Result, directions_of
from tuner.trials import State, Trial
from tuner.trials.as_optuna import StoppableStudy, to_frozen

_FEWEST_TRIALS = 10


def importances(result: Result, objective: int) -> dict[str, float]:
    """How far the best trials crowd together in each parameter, by Optuna's PED-ANOVA. They sum to one."""

    def alone(trial: Trial) -> Trial:
        return replace(trial, value=(trial.values or [])[objective], values=None, marks={}, constraints=())

    complete = [alone(trial) for trial in result.trials if trial.state is State.COMPLETE and trial.values]
    finite = [trial for trial in complete if math.isfinite(trial.value or 0)]
    varied = {name for trial in finite for name, each in trial.ranges.items() if each.size > 1}
    if len(finite) < _FEWEST_TRIALS or len(varied) < 2 or len({trial.value for trial in finite}) < 2:
        return {}
    study = StoppableStudy.new(
        "importances", [directions_of(result.direction)[objective]], sampler=optuna.samplers.RandomSampler()
    )
    try:
        study.add_trials(map(to_frozen, finite))
        found = optuna.importance.get_param_importances(
            study, evaluator=optuna.importance.PedAnovaImportanceEvaluator()
        )
    except ValueError:  # a stored value outside its range, or a name of two types
        return {}
    return {name: float(share) for name, share in found.items() if name in varied}
