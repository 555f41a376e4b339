"""One of our optimizers as an Optuna sampler."""

import copy
import math
import threading
from abc import abstractmethod
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.search_space import IntersectionSearchSpace
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from tuner.optimizers import Optimizer
from tuner.space import Params, Space
from tuner.trials.as_optuna import from_optuna


class _Entropy:
    """Without a seed it is drawn on first use, as in Optuna's samplers, so that a study's seed can set it."""

    def __init__(self, seed: int | None) -> None:
        self._given = None if seed is None else np.random.SeedSequence(seed).entropy
        self._rng = None if seed is None else np.random.RandomState(0)

    @property
    def rng(self) -> np.random.RandomState:
        self._rng = self._rng or np.random.RandomState()
        return self._rng

    @property
    def value(self) -> Any:
        return copy.deepcopy(self.rng).randint(2**31, size=4) if self._given is None else self._given


class OptimizerSampler(BaseSampler):
    """It searches the parameters that all complete trials share."""

    def __init__(self, optimizer: Optimizer, seed: int | None) -> None:
        self._entropy, self._optimizer = _Entropy(seed), optimizer
        self._study_name: str | None = None
        self._lock = threading.Lock()

    @abstractmethod
    def _fresh_optimizer(self) -> Optimizer: ...

    def __getstate__(self) -> dict[str, Any]:
        return {"_entropy": self._entropy, "_optimizer": self._fresh_optimizer(), "_study_name": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())
        if isinstance(state["_entropy"], int):  # as pickled by version 0.1
            self._entropy = _Entropy(state["_entropy"])

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Called by Optuna: the parameters to search together, which all complete trials share."""
        with self._lock:
            if study.study_name != self._study_name:
                self._study_name, self._shared = study.study_name, IntersectionSearchSpace()
                self._distributions: dict[str, BaseDistribution] = {}
            return {name: each for name, each in self._shared.calculate(study).items() if not each.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Called by Optuna: the next point, given the finished trials and those still running."""
        if not search_space:
            return {}
        with self._lock:
            if search_space != self._distributions:
                self._distributions = search_space
                self._told: set[int] = set()
                self._proposed: dict[int, Params] = {}
                space = Space({name: from_optuna(each) for name, each in search_space.items()})
                self._optimizer.start(space, self._seed_for(trial.number))
            point = self._proposed[trial.number] = self._optimizer.ask(self._catch_up(study)) or {}
        return {
            name: each.choices[point[name]] if isinstance(each, CategoricalDistribution) else point[name]
            for name, each in search_space.items()
            if name in point
        }

    def _catch_up(self, study: Study) -> list[Params]:
        """Tell the trials that have ended, and return the points of those that have not."""
        sign, pending = -1 if study.direction == StudyDirection.MAXIMIZE else 1, []
        for trial in study.get_trials(deepcopy=False):
            if trial.number in self._told or (point := self._point_of(trial)) is None:
                continue
            if trial.state.is_finished():
                value = trial.value if trial.state == TrialState.COMPLETE else None
                self._optimizer.tell(point, math.nan if value is None else sign * value)
                self._told.add(trial.number)
            else:
                pending.append(point)
        return pending

    def _point_of(self, trial: FrozenTrial) -> Params | None:
        """A trial that ended before it suggested every parameter counts at the point proposed for it."""
        point = dict(self._proposed.get(trial.number, {}))
        for name, each in self._distributions.items():
            if trial.distributions.get(name) == each:
                internal = each.to_internal_repr(trial.params[name])
                point[name] = from_optuna(each).from_unit(from_optuna(each).to_unit(internal))
        return point if len(point) == len(self._distributions) else None

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """Called by Optuna: a random value for a parameter outside the shared space."""
        sampler = RandomSampler(self._seed_for(trial.number, *param_name.encode()))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def _seed_for(self, *key: int) -> int:
        return int(np.random.SeedSequence(self._entropy.value, spawn_key=key).generate_state(1)[0])
