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
from tuner.results import best_of, study_attributes
from tuner.space import Choice, Params, as_choice
from tuner.space.ranges import hull
from tuner.trials import (
    ENQUEUED,
    FIXED,
    PROPOSAL,
    REPEAT,
    SEED,
    STUDY_ATTRIBUTES,
    Objective,
    Outcome,
    Request,
    State,
    is_partial,
)
from tuner.trials.as_optuna import StoppableStudy, from_frozen, range_of, to_frozen, to_optuna
from tuner.trials.seeding import reseeded
from tuner.trials.storable import storable
from tuner.workers.evaluation import Hosted, guarded
from tuner.workers.events import Event, deliver


@dataclass(frozen=True)
class WithTrial(Hosted):
    """Calls `function(trial)`, or with a declared space `function(params, trial)`."""

    function: Objective
    declared: bool
    pruner: optuna.pruners.BasePruner
    name: str
    directions: list[str]
    sampler: optuna.samplers.BaseSampler | None = None  # the user's, for parameters that were not proposed

    def __call__(self, request: Request) -> Outcome:
        own, storage, sampler = (
            request.trial,
            PrivateStorage(request),
            _Proposed(request, self.declared, self.sampler),
        )
        # A copy, so that no decision depends on what this worker ran before.
        pruner = copy.deepcopy(self.pruner)
        if REPEAT in own.marks:  # only the lucky repeats would be left
            pruner = optuna.pruners.NopPruner()
        study = StoppableStudy.new(self.name, self.directions, storage, sampler=sampler, pruner=pruner)
        trial_id = storage.create_new_trial(storage.get_study_id_from_name(self.name))
        if not self.declared and FIXED in own.marks:
            storage.set_trial_system_attr(trial_id, FIXED, own.marks[FIXED])
        for name, value in own.params.items():
            distribution = to_optuna(own.ranges[name])
            storage.set_trial_param(trial_id, name, distribution.to_internal_repr(value), distribution)
        storage.is_live = True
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
            marks={key: value for key, value in used.marks.items() if key != FIXED} | storage.requests(),
            params={name: used.params[name] for name in drawn},
            ranges={name: used.ranges[name] for name in drawn},
            stop=study.stopped,
            mistake=sampler.mistake or outcome.mistake,
        )

    def _call(self, trial: optuna.Trial) -> Any:
        return self.function(trial.params, trial) if self.declared else self.function(trial)


class _Proposed(optuna.samplers.BaseSampler):
    """The proposal's value if the range has it, and else one from the user's sampler, or a random one."""

    def __init__(self, request: Request, declared: bool, users: optuna.samplers.BaseSampler | None) -> None:
        self._request, self._declared, self._users = request, declared, users
        self._fallback: optuna.samplers.BaseSampler | None = None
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
            _refuse_equal_choices(param_name, param_distribution)
            hull(param_name, self._request.ranges.get(param_name, wanted), wanted)
        except InputError as error:
            self.mistake = str(error)
            raise
        try:
            value = wanted.check(proposal[param_name])
        except (KeyError, InputError):
            if self._users:
                return self._from_users(study, trial, param_name, param_distribution)
            value = wanted.from_unit(self._random.random())
        if isinstance(wanted, Choice) and isinstance(param_distribution, CategoricalDistribution):
            return param_distribution.choices[wanted.values.index(value)]
        return value

    def _from_users(
        self, study: optuna.Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        if self._fallback is None:  # a copy with a seed of its own, or every trial would draw the same
            self._fallback = reseeded(self._users, int(self._random.integers(2**31)))
            self._fallback.before_trial(study, trial)
        return self._fallback.sample_independent(
            study, study.get_trials(deepcopy=False)[-1], name, distribution
        )


def _refuse_equal_choices(name: str, distribution: BaseDistribution) -> None:
    """Optuna keeps a choice as the place of the first that equals it, so it would report 1 where 1.0 ran."""
    choices = [each for each in getattr(distribution, "choices", ()) if isinstance(each, int | float)]
    for choice in choices:
        if type(first := choices[choices.index(choice)]) is not type(choice):
            raise InputError(
                f"parameter {name!r} has the choices {first!r} and {choice!r}, which Python takes for equal; "
                "use texts, and convert them in the objective"
            )


class PrivateStorage(optuna.storages.InMemoryStorage):
    """Holds one trial, under its real number, once it `is_live`. Earlier ones are converted only on demand."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self._request, self.is_live = request, False
        self.enqueued: list[Params] = []
        self.attributes: dict[str, Any] = {}

    def requests(self) -> dict[str, Any]:
        """What the objective asked of its study, as marks."""
        return {
            key: each
            for key, each in [(ENQUEUED, self.enqueued), (STUDY_ATTRIBUTES, self.attributes)]
            if each
        }

    def create_new_trial(self, study_id: int, template_trial: FrozenTrial | None = None) -> int:
        if template_trial and template_trial.state == TrialState.WAITING:
            self.enqueued.append(
                {name: as_choice(each) for name, each in template_trial.system_attrs[FIXED].items()}
            )
        return super().create_new_trial(study_id, template_trial)

    def set_study_user_attr(self, study_id: int, key: str, value: Any) -> None:
        self.attributes[str(key)] = storable(value)

    def get_study_user_attrs(self, study_id: int) -> dict[str, Any]:
        return study_attributes(self._request.history) | self.attributes

    def set_trial_param(
        self, trial_id: int, param_name: str, param_value_internal: float, distribution: BaseDistribution
    ) -> None:
        super().set_trial_param(trial_id, param_name, param_value_internal, distribution)
        if self.is_live:
            own = range_of(distribution)
            value = (
                own.nth(int(param_value_internal))
                if isinstance(own, Choice)
                else self.get_trial(trial_id).params[param_name]
            )
            deliver(
                Event(self._request.run, self._request.trial.number, {param_name: value}, {param_name: own})
            )

    def set_trial_intermediate_value(self, trial_id: int, step: int, intermediate_value: float) -> None:
        super().set_trial_intermediate_value(trial_id, step, intermediate_value)
        deliver(Event(self._request.run, self._request.trial.number, steps={step: intermediate_value}))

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
        own = [self.get_trial(0)] if self.is_live else []
        trials = [trial for trial in (*self._earlier, *own) if states is None or trial.state in states]
        return copy.deepcopy(trials) if deepcopy else trials

    def get_best_trial(self, study_id: int) -> FrozenTrial:
        history, direction = self._request.history, self.get_study_directions(study_id)[0].name.lower()
        if any(map(is_partial, history)) and (best := best_of(history, direction)):
            return to_frozen(best)
        return optuna.storages.BaseStorage.get_best_trial(self, study_id)
