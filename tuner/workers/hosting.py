"""Gives an objective a real `optuna.Trial`, in a private study that needs no word from the coordinator.

The request brings the optimizer's proposal and the earlier trials. The outcome takes back what the trial drew and
reported.
"""

import copy
import math
from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from tuner.errors import InputError
from tuner.space import Choice
from tuner.space.ranges import hull
from tuner.trials import FIXED, PROPOSAL, SEED, Objective, Outcome, Request, State
from tuner.trials.as_optuna import StoppableStudy, from_frozen, range_of, to_frozen, to_optuna
from tuner.workers.evaluation import Hosted, guarded


@dataclass(frozen=True)
class WithTrial(Hosted):
    """Calls `function(trial)`, or with a declared space `function(params, trial)`."""

    function: Objective
    declared: bool
    pruner: optuna.pruners.BasePruner
    name: str
    directions: list[str]

    def __call__(self, request: Request) -> Outcome:
        own, storage, sampler = request.trial, _Storage(request), _Proposed(request, self.declared)
        # A copy, so that no decision depends on what this worker ran before.
        pruner = copy.deepcopy(self.pruner)
        study = StoppableStudy.new(self.name, self.directions, storage, sampler=sampler, pruner=pruner)
        trial_id = storage.create_new_trial(storage.get_study_id_from_name(self.name))
        if not self.declared and FIXED in own.marks:
            storage.set_trial_system_attr(trial_id, FIXED, own.marks[FIXED])
        for name, value in own.params.items():
            distribution = to_optuna(own.ranges[name])
            storage.set_trial_param(trial_id, name, distribution.to_internal_repr(value), distribution)
        outcome = guarded(self._call, optuna.Trial(study, trial_id), request.n_objectives)

        used = from_frozen(storage.get_trial(trial_id))
        if outcome.state is State.PRUNED and used.intermediate_values:
            last = used.intermediate_values[max(used.intermediate_values)]
            outcome = replace(outcome, value=last if math.isfinite(last) else None)
        drawn = [name for name in used.params if name not in own.params]
        return replace(
            outcome,
            details=used.details | outcome.details,
            constraints=outcome.constraints + used.constraints,
            intermediate_values=used.intermediate_values,
            marks={key: value for key, value in used.marks.items() if key != FIXED},
            params={name: used.params[name] for name in drawn},
            ranges={name: used.ranges[name] for name in drawn},
            stop=study.stopped,
            mistake=sampler.mistake or outcome.mistake,
        )

    def _call(self, trial: optuna.Trial) -> Any:
        return self.function(trial.params, trial) if self.declared else self.function(trial)


class _Proposed(optuna.samplers.BaseSampler):
    """The proposal's value if the range has it, and else a random one."""

    def __init__(self, request: Request, declared: bool) -> None:
        self._request, self._declared = request, declared
        self.mistake: str | None = None
        self._random = np.random.default_rng(request.trial.marks.get(SEED, request.trial.number))

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Any) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        wanted, proposal = range_of(param_distribution), self._request.trial.marks.get(PROPOSAL, {})
        try:
            if self._declared:
                raise InputError(
                    f"parameter {param_name!r} is not in the space; declare all parameters, or none"
                )
            hull(param_name, self._request.ranges.get(param_name, wanted), wanted)
        except InputError as error:
            self.mistake = str(error)
            raise
        try:
            value = wanted.check(proposal[param_name])
        except (KeyError, InputError):
            value = wanted.from_unit(self._random.random())
        if isinstance(wanted, Choice) and isinstance(param_distribution, CategoricalDistribution):
            return param_distribution.choices[wanted.values.index(value)]
        return value


class _Storage(optuna.storages.InMemoryStorage):
    """Holds one trial, under its real number. The earlier ones are converted only if something asks for them."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self._request = request

    @cached_property
    def _earlier(self) -> list[FrozenTrial]:
        return sorted(map(to_frozen, self._request.history), key=lambda trial: trial.number)

    def get_trial(self, trial_id: int) -> FrozenTrial:
        trial = copy.copy(super().get_trial(trial_id))
        trial.number = self._request.trial.number
        return trial

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        trials = [
            trial for trial in (*self._earlier, self.get_trial(0)) if states is None or trial.state in states
        ]
        return copy.deepcopy(trials) if deepcopy else trials

    def get_best_trial(self, study_id: int) -> FrozenTrial:
        return optuna.storages.BaseStorage.get_best_trial(self, study_id)
