"""Studies and trials out of Optuna's tables."""

import json
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

from tuner.store.database import Database
from tuner.trials import State, Trial

STATES = {
    "COMPLETE": State.COMPLETE,
    "FAIL": State.FAILED,
    "PRUNED": State.PRUNED,
    "RUNNING": State.RUNNING,
    "WAITING": State.WAITING,
}
_INFINITIES = {"INF_POS": float("inf"), "INF_NEG": float("-inf")}


@dataclass(frozen=True)
class StoredStudy:
    id: int
    name: str
    direction: str
    attributes: dict[str, Any]


def read_studies(database: Database) -> dict[str, StoredStudy]:
    attributes: dict[int, dict[str, Any]] = defaultdict(dict)
    for study, key, value in database.run("SELECT study_id, key, value_json FROM study_user_attributes"):
        attributes[study][key] = json.loads(value)
    rows = database.run(
        "SELECT study_id, study_name, direction FROM studies JOIN study_directions USING (study_id) "
        "WHERE objective = 0 ORDER BY study_id"
    )
    return {
        name: StoredStudy(study, name, direction.lower(), attributes[study])
        for study, name, direction in rows
    }


def read_trials(
    database: Database, study: int, first_id: int = 0, last_id: int = 2**31 - 1
) -> dict[int, Trial]:
    """The study's trials in a range of database IDs, by ID."""

    def select(columns: str, join: str) -> list[Any]:
        statement = f"SELECT trial_id, {columns} FROM trials {join} WHERE study_id = :study AND trial_id "
        rows = database.run(statement + "BETWEEN :first AND :last", study=study, first=first_id, last=last_id)
        return sorted(rows, key=lambda row: row[0])

    rows = select("number, state, datetime_start, datetime_complete", "")
    if not rows:
        return {}
    params: dict[int, dict[str, Any]] = defaultdict(dict)
    for trial, name, value, kind in select(
        "param_name, param_value, distribution_json", "JOIN trial_params USING (trial_id)"
    ):
        params[trial][name] = _external(value, kind)
    details: dict[int, dict[str, Any]] = defaultdict(dict)
    for trial, key, value in select("key, value_json", "JOIN trial_user_attributes USING (trial_id)"):
        details[trial][key] = json.loads(value)
    values = {
        trial: _INFINITIES.get(kind, value)
        for trial, value, kind in select("value, value_type", "JOIN trial_values USING (trial_id)")
    }
    return {
        trial: Trial(
            number, params[trial], values.get(trial), STATES[state], details[trial], _seconds(*times)
        )
        for trial, number, state, *times in rows
    }


@lru_cache(maxsize=1024)
def _distribution(description: str) -> dict[str, Any]:
    return dict(json.loads(description))


def _external(value: float, description: str) -> Any:
    distribution = _distribution(description)
    if distribution["name"] == "CategoricalDistribution":
        return distribution["attributes"]["choices"][int(value)]
    return int(value) if distribution["name"] == "IntDistribution" else value


def _seconds(start: str | datetime | None, end: str | datetime | None) -> float | None:
    if start is None or end is None:
        return None
    return (datetime.fromisoformat(str(end)) - datetime.fromisoformat(str(start))).total_seconds()
