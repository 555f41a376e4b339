"""Studies and trials out of Optuna's tables."""

import json
import math
import sys
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

from tuner.errors import InputError
from tuner.space import Choice, Float, Int, Parameter, as_choice
from tuner.store.database import Database
from tuner.trials import FIXED, Constraints, State, Trial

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
_NOT_FINITE = {"INF_POS": math.inf, "INF_NEG": -math.inf, "NAN": math.nan}


@dataclass(frozen=True)
class StoredStudy:
    id: int
    name: str
    directions: list[str]
    attributes: dict[str, Any]

    @property
    def direction(self) -> str:
        return ", ".join(self.directions)


def read_studies(database: Database) -> dict[str, StoredStudy]:
    attributes: dict[int, dict[str, Any]] = defaultdict(dict)
    for study, key, value in database.run("SELECT study_id, key, value_json FROM study_user_attributes"):
        attributes[study][key] = json.loads(value)
    studies: dict[str, StoredStudy] = {}
    for study, name, direction in database.run(
        "SELECT study_id, study_name, direction FROM studies JOIN study_directions USING (study_id) "
        "ORDER BY study_id, objective"
    ):
        studies.setdefault(name, StoredStudy(study, name, [], attributes[study]))
        studies[name].directions.append(direction.lower())
    return studies


def read_state_and_owner(
    database: Database, study: int, trial: int, number: int, lock: bool
) -> tuple[State, int | None] | None:
    """None if the ID no longer is that trial of that study."""
    found = database.run(
        "SELECT state, (SELECT value_json FROM trial_system_attributes WHERE trial_id = :trial AND key = :key) "
        "FROM trials WHERE trial_id = :trial AND study_id = :study AND number = :number"
        + (database.row_lock if lock else ""),
        trial=trial,
        study=study,
        number=number,
        key=OWNER_KEY,
    ).first()
    return found and (STATES[found[0]], found[1] and int(found[1]))


def read_trials(
    database: Database, study: int, first_id: int = 0, last_id: int = 2**31 - 1
) -> dict[int, Trial]:
    """The study's trials in a range of database IDs, by ID."""

    def select(columns: str, join: str) -> list[Any]:
        statement = f"SELECT trial_id, {columns} FROM trials {join} WHERE study_id = :study AND trial_id "
        rows = database.run(statement + "BETWEEN :first AND :last", study=study, first=first_id, last=last_id)
        return sorted(rows, key=lambda row: row[:2])

    rows = select("number, state, datetime_start, datetime_complete", "")
    if not rows:
        return {}
    system: dict[int, dict[str, Any]] = defaultdict(dict)
    for trial, key, value in select("key, value_json", "JOIN trial_system_attributes USING (trial_id)"):
        system[trial][key] = json.loads(value)
    params: dict[int, dict[str, Any]] = defaultdict(dict)
    ranges: dict[int, dict[str, Parameter]] = defaultdict(dict)
    for trial, _, name, value, kind in select(
        "param_id, param_name, param_value, distribution_json", "JOIN trial_params USING (trial_id)"
    ):
        if choices := system[trial].get(CHOICES_KEY, {}).get(name):
            kind = json.dumps({"name": "CategoricalDistribution", "attributes": {"choices": choices}})
        params[trial][name] = _external(value, kind)
        if parameter := _range(kind):
            ranges[trial][name] = parameter
    details: dict[int, dict[str, Any]] = defaultdict(dict)
    for trial, _, key, value in select(
        "trial_user_attribute_id, key, value_json", "JOIN trial_user_attributes USING (trial_id)"
    ):
        details[trial][key] = json.loads(value)
    values: dict[int, list[float]] = defaultdict(list)
    for trial, _, value, kind in select("objective, value, value_type", "JOIN trial_values USING (trial_id)"):
        values[trial].append(_NOT_FINITE.get(kind, value))
    steps: dict[int, dict[int, float]] = defaultdict(dict)
    for trial, step, value, kind in select(
        "step, intermediate_value, intermediate_value_type", "JOIN trial_intermediate_values USING (trial_id)"
    ):
        steps[trial][step] = _NOT_FINITE.get(kind, value)
    trials = {}
    for trial, number, state, *times in rows:
        marks = {
            key: value
            for key, value in system[trial].items()
            if key not in (OWNER_KEY, CHOICES_KEY, CONSTRAINTS_KEY)
        }
        if FIXED in marks:
            marks[FIXED] = {name: as_choice(value) for name, value in marks[FIXED].items()}
        trials[trial] = Trial(
            number,
            params[trial] or (marks.get(FIXED, {}) if state == "WAITING" else {}),
            state=STATES[state],
            details=details[trial],
            seconds=_seconds(*times),
            values=values.get(trial),
            constraints=_constraints(system[trial]),
            intermediate_values=steps[trial],
            ranges=ranges[trial],
            marks=marks,
        )
    return trials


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


def _seconds(start: str | datetime | None, end: str | datetime | None) -> float | None:
    if start is None or end is None:
        return None
    return (datetime.fromisoformat(str(end)) - datetime.fromisoformat(str(start))).total_seconds()
