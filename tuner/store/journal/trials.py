"""Trials into Optuna's `JournalStorage` and out again.

A journal cannot remove a step or a parameter, and refuses a parameter whose choices differ from the first trial's.
Two system attributes make up for that.
"""

import json
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from optuna.distributions import distribution_to_json, json_to_distribution
from optuna.storages import JournalStorage
from optuna.trial import FrozenTrial, TrialState

from tuner.store.encoding import STATE_NAMES, StoredParam, decode_trial, encode_marks, encode_params
from tuner.trials import Trial
from tuner.trials.storable import storable

PARAMS_KEY = "tuner:params"  # by name, those that Optuna's own record of the trial lacks
STALE_KEY = "tuner:stale"  # the "params" and "steps" that only an earlier attempt reached


def decoded(frozen: FrozenTrial, amendment: dict[str, Any]) -> Trial:
    """`amendment` has the system attributes that it got after it had finished."""
    system = frozen.system_attrs | amendment
    params = _params(frozen) | {
        name: StoredParam(*each) for name, each in amendment.get(PARAMS_KEY, {}).items()
    }
    start, end = frozen.datetime_start, frozen.datetime_complete
    return decode_trial(
        frozen.number,
        frozen.state.name,
        params,
        {key: value for key, value in system.items() if key not in (PARAMS_KEY, STALE_KEY)},
        details=dict(frozen.user_attrs),
        seconds=end.timestamp() - start.timestamp() if start and end else None,
        values=frozen.values and list(frozen.values),
        intermediate_values=dict(sorted(_steps(frozen).items())),
    )


def as_template(trial: Trial, attributes: dict[str, Any]) -> FrozenTrial:
    """The whole trial, which Optuna stores as one record."""
    params, choices = encode_params(trial)
    distributions = {name: json_to_distribution(each.distribution) for name, each in params.items()}
    now = datetime.now()
    return FrozenTrial(
        number=-1,
        trial_id=-1,
        state=TrialState[STATE_NAMES[trial.state]],
        value=None,
        values=trial.values,
        datetime_start=now - timedelta(seconds=trial.seconds or 0),
        datetime_complete=now if trial.finished else None,
        params={name: distributions[name].to_external_repr(each.value) for name, each in params.items()},
        distributions=distributions,
        user_attrs=storable(trial.details),
        system_attrs=storable(encode_marks(trial) | choices | attributes),
        intermediate_values=trial.intermediate_values,
    )


def forget_attempt(storage: JournalStorage, trial: int) -> None:
    frozen = storage.get_trial(trial)
    stale = {"params": list(frozen.params), "steps": list(frozen.intermediate_values)}
    set_system_attributes(
        storage, trial, {STALE_KEY: stale if any(stale.values()) else None, PARAMS_KEY: None}
    )


def write_progress(storage: JournalStorage, trial: int, result: Trial) -> None:
    """The parameters and steps that the journal does not have yet."""
    frozen, (params, attributes) = storage.get_trial(trial), encode_params(result)
    known, known_steps = _params(frozen), _steps(frozen)
    refused = {}
    for name, each in params.items():
        if known.get(name) != each:
            refused[name] = each
            with suppress(ValueError):
                storage.set_trial_param(trial, name, each.value, json_to_distribution(each.distribution))
                del refused[name]
    if refused:
        attributes[PARAMS_KEY] = (frozen.system_attrs.get(PARAMS_KEY) or {}) | refused
    for step, value in result.intermediate_values.items():
        if repr(known_steps.get(step)) != repr(float(value)):  # NaN is not equal to itself
            storage.set_trial_intermediate_value(trial, int(step), float(value))
    if stale := frozen.system_attrs.get(STALE_KEY):
        attributes[STALE_KEY] = {
            "params": [name for name in stale["params"] if name not in params],
            "steps": [step for step in stale["steps"] if step not in result.intermediate_values],
        }
    set_system_attributes(storage, trial, attributes)


def set_system_attributes(storage: JournalStorage, trial: int, attributes: dict[str, Any]) -> None:
    """Those that differ. None stands for one that is absent."""
    known = storage.get_trial(trial).system_attrs
    for key, value in storable(attributes).items():
        if json.dumps(known.get(key)) != json.dumps(value):
            storage.set_trial_system_attr(trial, key, value)


def _params(frozen: FrozenTrial) -> dict[str, StoredParam]:
    stale = (frozen.system_attrs.get(STALE_KEY) or {}).get("params", ())
    own = {
        name: StoredParam(each.to_internal_repr(frozen.params[name]), distribution_to_json(each))
        for name, each in frozen.distributions.items()
        if name not in stale
    }
    refused = frozen.system_attrs.get(PARAMS_KEY) or {}
    return own | {name: StoredParam(*each) for name, each in refused.items()}


def _steps(frozen: FrozenTrial) -> dict[int, float]:
    stale = set((frozen.system_attrs.get(STALE_KEY) or {}).get("steps", ()))
    return {step: value for step, value in frozen.intermediate_values.items() if step not in stale}
