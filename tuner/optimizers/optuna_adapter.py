"""Any Optuna sampler as one of our optimizers, through a private study in memory."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import optuna
from optuna.trial import TrialState

from tuner.optimizers.informed import Informed
from tuner.results import signs_of
from tuner.space import Params, Space
from tuner.space.points import Key, key_of, valid_part
from tuner.trials import Constraints, State, Trial
from tuner.trials.as_optuna import CONSTRAINTS_KEY, StoppableStudy, to_frozen, to_optuna
from tuner.trials.seeding import seed_unless_seeded


class OptunaAdapter(Informed):
    _may_constrain = True

    def __init__(self, sampler: optuna.samplers.BaseSampler) -> None:
        self._sampler, self.takes_several = sampler, getattr(sampler, "takes_several", True)
        self.exhaustive = isinstance(
            sampler, optuna.samplers.GridSampler
        )  # it repeats itself after a restart

    def start(self, space: Space, seed: int) -> None:
        self._space = space
        self._distributions = {name: to_optuna(parameter) for name, parameter in space.items()}
        seed_unless_seeded(self._sampler, seed)
        self._storage = optuna.storages.InMemoryStorage()
        self._study = StoppableStudy.new(
            "private", list(self.directions), self._storage, sampler=self._sampler
        )
        self._open: dict[Key, int] = {}  # by point: its number here, which is its ID too
        self._told: set[Key] = set()

    def ask(self, pending: Sequence[Params]) -> Params | None:
        waiting = {key_of(params): params for params in pending}
        for key in self._open.keys() - waiting.keys():  # it was not run, or it drew other values
            self._drop(self._open.pop(key))
        for key, params in waiting.items():
            if key not in self._open:
                self._open[key] = len(self._study.get_trials(deepcopy=False))
                self._study.add_trial(to_frozen(Trial(0, params, ranges=self._space)))
        if self._study.stopped:
            return None
        trial = self._study.ask(self._distributions)
        params = trial.params | valid_part(self._space, trial.params)
        if key_of(params) in self._open or key_of(params) in self._told:
            self._study.tell(trial, state=TrialState.FAIL)  # a repeat will not be run
            return None if self._study.stopped else params
        self._open[key_of(params)] = trial.number
        return params

    def constraints(self, trial: Trial) -> Constraints:
        """What the sampler's `constraints_func` gives, if it has one.

        A sampler reveals them only after a trial. That is staged in a study apart, since a result is stored
        at once, but may be told much later.
        """
        if not self._may_constrain:
            return ()
        study = StoppableStudy.new("staged", list(self.directions), sampler=self._sampler)
        running = replace(trial, value=None, values=None, state=State.RUNNING, constraints=(), marks={})
        study.add_trial(to_frozen(running))
        staged, failure = study.trials[0], None
        staged.number = trial.number
        try:
            self._sampler.after_trial(study, staged, TrialState.COMPLETE, trial.values)
        except Exception as error:
            failure = error
        (after,) = study.trials
        self._may_constrain = bool(after.constraints) or CONSTRAINTS_KEY in after.system_attrs
        if failure and self._may_constrain:
            message = f"trial {trial.number} counts as infeasible, since constraints_func raised {failure!r}"
            warnings.warn(message, stacklevel=1)
            return (math.nan,)
        return tuple(map(float, after.constraints.values()))

    def learn(self, point: Params, trial: Trial) -> None:
        self._told.add(key_of(point))
        if trial.state is State.FAILED and len(self.directions) == 1:
            # Samplers ignore failed trials, and would return to the same place. The worst value steers them off.
            trial = replace(trial, value=signs_of(self.directions)[0] * math.inf, state=State.COMPLETE)
        frozen = to_frozen(replace(trial, ranges=self._space, marks={}))
        if (number := self._open.pop(key_of(point), None)) is None:
            self._study.add_trial(frozen)
        elif len(trial.params) < len(point):
            # A trial cannot lose its inactive parameters, so a copy takes its place, with the sampler's notes.
            frozen.system_attrs = self._storage.get_trial_system_attrs(number) | frozen.system_attrs
            self._drop(number)
            self._study.add_trial(frozen)
        else:
            for key, value in frozen.system_attrs.items():
                self._storage.set_trial_system_attr(number, key, value)
            for key, value in frozen.user_attrs.items():
                self._storage.set_trial_user_attr(number, key, value)
            for step, value in frozen.intermediate_values.items():
                self._storage.set_trial_intermediate_value(number, step, value)
            self._study.tell(
                number, frozen.values if frozen.state == TrialState.COMPLETE else None, frozen.state
            )

    def _drop(self, number: int) -> None:
        self._storage.set_trial_state_values(number, TrialState.FAIL)
