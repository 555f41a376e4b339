"""Our ranges and trials as Optuna's, and back."""

import math
import threading
import warnings
from datetime import datetime
from functools import lru_cache
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from tuner.space import Budget, Choice, Float, Int, Parameter
from tuner.space.ranges import labels_of
from tuner.trials import State, Trial

CONSTRAINTS_KEY = "constraints"  # the system attribute in which samplers keep them

_STATES = {state: TrialState["FAIL" if state is State.FAILED else state.name] for state in State}
_verbosity_lock = threading.Lock()


def to_optuna(parameter: Parameter) -> BaseDistribution:
    return _distribution(parameter, repr(parameter))


@lru_cache(maxsize=4096)
def _distribution(parameter: Parameter, spelling: str) -> BaseDistribution:
    """The spelling keeps the choices 1 and True apart."""
    if isinstance(parameter, Choice):
        with warnings.catch_warnings(action="ignore"):  # of tuples, which the store turns into texts
            options: Any = parameter.values
            return CategoricalDistribution(options)
    high = parameter.from_unit(1)
    if isinstance(parameter, Int | Budget) and parameter.step:
        return IntDistribution(int(parameter.low), int(high), log=parameter.log, step=int(parameter.step))
    return FloatDistribution(parameter.low, high, log=parameter.log, step=parameter.step)


def from_optuna(distribution: BaseDistribution) -> Parameter:
    """A categorical becomes the range of its indices, which are Optuna's internal values too."""
    if isinstance(distribution, IntDistribution):
        return Int(distribution.low, distribution.high, distribution.log, distribution.step)
    if isinstance(distribution, FloatDistribution):
        return Float(distribution.low, distribution.high, distribution.log, distribution.step)
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    raise TypeError(f"unsupported distribution {distribution!r}")


def range_of(distribution: BaseDistribution) -> Parameter:
    """A categorical keeps its choices, or their labels."""
    if isinstance(distribution, CategoricalDistribution):
        return Choice(labels_of(distribution.choices))
    return from_optuna(distribution)


def to_frozen(trial: Trial) -> FrozenTrial:
    params, now = (
        {name: value for name, value in trial.params.items() if name in trial.ranges},
        datetime.now(),
    )
    constraints = [math.inf if math.isnan(each) else each for each in trial.constraints]
    marks = {key: value for key, value in trial.marks.items() if not key.startswith(CONSTRAINTS_KEY)}
    return FrozenTrial(
        number=trial.number,
        state=_STATES[trial.state],
        value=None,
        values=trial.values,
        datetime_start=now,
        datetime_complete=now if trial.finished else None,
        params=params,
        distributions={name: to_optuna(trial.ranges[name]) for name in params},
        user_attrs=trial.details,
        system_attrs=marks | ({CONSTRAINTS_KEY: constraints} if constraints else {}),
        intermediate_values=trial.intermediate_values,
        trial_id=trial.number,
    )


def from_frozen(frozen: FrozenTrial) -> Trial:
    ranges = {name: range_of(each) for name, each in frozen.distributions.items()}
    params = {
        name: each.nth(int(frozen.distributions[name].to_internal_repr(frozen.params[name])))
        if isinstance(each, Choice)
        else frozen.params[name]
        for name, each in ranges.items()
    }
    return Trial(
        frozen.number,
        params,
        state=next(ours for ours, theirs in _STATES.items() if theirs == frozen.state),
        details=dict(frozen.user_attrs),
        values=frozen.values,
        constraints=tuple(float(value) for _, value in sorted(frozen.constraints.items())),
        intermediate_values=dict(frozen.intermediate_values),
        ranges=ranges,
        marks=dict(frozen.system_attrs),
    )


class StoppableStudy(optuna.Study):
    """A private study in memory. Samplers and objectives may call `stop`, which raises outside `optimize`."""

    stopped = False

    @classmethod
    def new(
        cls, name: str, directions: list[str], storage: BaseStorage | None = None, **parts: Any
    ) -> "StoppableStudy":
        storage = storage or optuna.storages.InMemoryStorage()
        with _verbosity_lock:
            verbosity = optuna.logging.get_verbosity()
            optuna.logging.set_verbosity(optuna.logging.WARNING)
            try:
                storage.create_new_study([StudyDirection[each.upper()] for each in directions], name)
            finally:
                optuna.logging.set_verbosity(verbosity)
        return cls(name, storage, **parts)

    def stop(self) -> None:
        self.stopped = True
