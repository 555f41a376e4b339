"""Any Optuna sampler as one of our optimizers, through a private study in memory."""

import math
from collections.abc import Sequence
from typing import Any

import optuna
from optuna.trial import TrialState

from tuner.distributions import to_optuna
from tuner.space import Key, Params, Space, checked_point, key_of


class _StoppableStudy(optuna.Study):
    """GridSampler and BruteForceSampler call `stop` at their last point, which raises under ask and tell."""

    stopped = False

    def stop(self) -> None:
        self.stopped = True


class OptunaAdapter:
    def __init__(self, sampler: optuna.samplers.BaseSampler) -> None:
        self._sampler = sampler

    def start(self, space: Space, seed: int) -> None:
        self._space = space
        self._distributions = {name: to_optuna(parameter) for name, parameter in space.items()}
        storage, verbosity = optuna.storages.InMemoryStorage(), optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        try:
            storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], "private")
        finally:
            optuna.logging.set_verbosity(verbosity)
        self._study = _StoppableStudy("private", storage, self._sampler)
        self._open: dict[Key, int] = {}
        self._told: set[Key] = set()

    def ask(self, pending: Sequence[Params]) -> Params | None:
        for params in pending:
            if key_of(params) not in self._open:
                self._open[key_of(params)] = len(self._study.get_trials(deepcopy=False))
                self._add(params, state=TrialState.RUNNING)
        if self._study.stopped:
            return None
        trial = self._study.ask(self._distributions)
        params = checked_point(self._space, trial.params)
        if key_of(params) in self._open or key_of(params) in self._told:
            self._study.tell(trial, state=TrialState.FAIL)  # a repeat will not be run
            return None if self._study.stopped else params
        self._open[key_of(params)] = trial.number
        return params

    def tell(self, params: Params, value: float) -> None:
        # Samplers ignore failed trials, and would return to the same place. The worst value steers them off.
        value = math.inf if math.isnan(value) else value
        self._told.add(key_of(params))
        if key_of(params) in self._open:
            self._study.tell(self._open.pop(key_of(params)), value)
        else:
            self._add(params, value=value)

    def _add(self, params: Params, **fields: Any) -> None:
        self._study.add_trial(optuna.create_trial(params=params, distributions=self._distributions, **fields))
