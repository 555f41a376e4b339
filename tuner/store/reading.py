"""Studies and trials out of Optuna's tables."""

import json
import math
from collections import defaultdict
from datetime import datetime
from typing import Any

from tuner.store.database import Database
from tuner.store.encoding import OWNER_KEY, STATES, StoredParam, decode_trial
from tuner.store.identity import TOKEN_KEY
from tuner.store.records import StoredStudy
from tuner.trials import State, Trial

_NOT_FINITE = {"INF_POS": math.inf, "INF_NEG": -math.inf, "NAN": math.nan}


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


def read_name_and_token(database: Database, study: int, lock: bool) -> tuple[str, str | None] | None:
    """Optuna takes the same lock to number a new trial."""
    found = database.run(
        "SELECT study_name, (SELECT value_json FROM study_user_attributes "
        "WHERE study_id = :study AND key = :key) FROM studies WHERE study_id = :study"
        + (database.row_lock if lock else ""),
        study=study,
        key=TOKEN_KEY,
    ).first()
    return found and (found[0], found[1] and json.loads(found[1]))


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


def read_trials(database: Database, study: int, first_id: int, last_id: int) -> dict[int, Trial]:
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
    params: dict[int, dict[str, StoredParam]] = defaultdict(dict)
    for trial, _, name, value, kind in select(
        "param_id, param_name, param_value, distribution_json", "JOIN trial_params USING (trial_id)"
    ):
        params[trial][name] = StoredParam(value, kind)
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
    return {
        trial: decode_trial(
            number,
            state,
            params[trial],
            system[trial],
            details=details[trial],
            seconds=_seconds(*times),
            values=values.get(trial),
            intermediate_values=steps[trial],
        )
        for trial, number, state, *times in rows
    }


def _seconds(start: str | datetime | None, end: str | datetime | None) -> float | None:
    if start is None or end is None:
        return None
    return (datetime.fromisoformat(str(end)) - datetime.fromisoformat(str(start))).total_seconds()
