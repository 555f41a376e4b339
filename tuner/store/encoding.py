"""A trial's parts as Optuna stores them, in its tables and its journal alike."""

import json
import math
import sys
from functools import lru_cache
from typing import Any, NamedTuple

from optuna.distributions import distribution_to_json

from tuner.errors import InputError
from tuner.space import Choice, Float, Int, Parameter, as_choice
from tuner.space.ranges import labels_of
from tuner.trials import FIXED, Constraints, State, Trial
from tuner.trials.as_optuna import to_optuna

OWNER_KEY = "tuner:owner"
CHOICES_KEY = "tuner:choices"  # by parameter: its choices, if Optuna's table has texts for their tuples
CONSTRAINTS_KEY = "constraints"  # Optuna's: a list under this key, or one value under each "constraints:NAME"
UNKNOWN_CONSTRAINT = sys.float_info.max  # in place of NaN or null, which Optuna takes for met
STATES = {
    "COMPLETE": State.COMPLETE,
    "FAIL": State.FAILED,
    "PRUNED": State.PRUNED,
    "RUNNING": State.RUNNING,
    "WAITING": State.WAITING,
}
STATE_NAMES = {state: name for name, state in STATES.items()}


class StoredParam(NamedTuple):
    value: float  # of a choice, its index
    distribution: str  # as JSON


def encode_params(trial: Trial) -> tuple[dict[str, StoredParam], dict[str, Any]]:
    """Its parameters, and the system attributes that go with them."""
    params, real_choices = {}, {}
    for name, value in trial.params.items():
        parameter = trial.ranges[name]
        number = to_optuna(parameter).to_internal_repr(value)
        if isinstance(parameter, Choice) and any(isinstance(each, tuple) for each in parameter.values):
            # JSON would make them lists, on which the dashboard fails.
            real_choices[name] = parameter.values
            parameter = Choice(
                labels_of(repr(each) if isinstance(each, tuple) else each for each in parameter.values)
            )
        params[name] = StoredParam(number, distribution_to_json(to_optuna(parameter)))
    return params, {CHOICES_KEY: real_choices} if real_choices else {}


def encode_constraints(constraints: Constraints) -> dict[str, Any]:
    """The system attribute in which Optuna stores a sampler's."""
    listed = [UNKNOWN_CONSTRAINT if math.isnan(each) else each for each in constraints]
    return {CONSTRAINTS_KEY: listed} if listed else {}


def encode_marks(result: Trial) -> dict[str, Any]:
    """With its constraints. Named ones come last, and are among the marks already."""
    n_named = sum(key.startswith(f"{CONSTRAINTS_KEY}:") for key in result.marks)
    return result.marks | encode_constraints(result.constraints[: len(result.constraints) - n_named])


def decode_trial(
    number: int, state: str, stored: dict[str, StoredParam], system: dict[str, Any], **fields: Any
) -> Trial:
    """`system` has its system attributes, and `fields` those of `Trial` that need no decoding."""
    params, ranges = {}, {}
    for name, (value, kind) in stored.items():
        if choices := system.get(CHOICES_KEY, {}).get(name):
            kind = json.dumps({"name": "CategoricalDistribution", "attributes": {"choices": choices}})
        params[name] = _external(value, kind)
        if parameter := _range(kind):
            ranges[name] = parameter
    marks = {
        key: each for key, each in system.items() if key not in (OWNER_KEY, CHOICES_KEY, CONSTRAINTS_KEY)
    }
    if FIXED in marks:
        marks[FIXED] = {name: as_choice(value) for name, value in marks[FIXED].items()}
    return Trial(
        number,
        params or (marks.get(FIXED, {}) if state == "WAITING" else {}),
        state=STATES[state],
        constraints=_constraints(system),
        ranges=ranges,
        marks=marks,
        **fields,
    )


def _constraints(attributes: dict[str, Any]) -> Constraints:
    listed = attributes.get(CONSTRAINTS_KEY, [])
    named = [value for key, value in sorted(attributes.items()) if key.startswith(f"{CONSTRAINTS_KEY}:")]
    listed = [UNKNOWN_CONSTRAINT] if listed is None else listed
    return tuple(math.nan if each == UNKNOWN_CONSTRAINT else each for each in (*listed, *named))


@lru_cache(maxsize=1024)
def _distribution(description: str) -> dict[str, Any]:
    return dict(json.loads(description))


@lru_cache(maxsize=1024)
def _range(description: str) -> Parameter | None:
    """None for one of plain Optuna's that we cannot hold."""
    name, attributes = _distribution(description)["name"], _distribution(description).get("attributes", {})
    try:
        if name == "CategoricalDistribution":
            return Choice(attributes["choices"])
        return Int(**attributes) if name == "IntDistribution" else Float(**attributes)
    except (InputError, TypeError):
        return None


def _external(value: float, description: str) -> Any:
    distribution = _distribution(description)
    if distribution["name"] == "CategoricalDistribution":
        return as_choice(distribution["attributes"]["choices"][int(value)])
    return int(value) if distribution["name"] == "IntDistribution" else value
