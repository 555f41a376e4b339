"""Studies and trials into Optuna's tables. Call each method inside a transaction.

The rows are written here, not through Optuna's storage class, because that commits each parameter and
attribute on its own. One transaction to begin a trial and one to finish it is what makes a kill harmless and
lets several runs share a budget exactly.
"""

import json
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from tuner.store.database import Database
from tuner.store.encoding import OWNER_KEY, STATE_NAMES, encode_constraints, encode_marks, encode_params
from tuner.trials import Constraints, Trial
from tuner.trials.storable import storable

_LONGEST_KEY = 512
_PARTS_OF_A_STUDY = ["study_directions", "study_user_attributes", "study_system_attributes", "trials"]
_PARTS_OF_A_TRIAL = [
    "trial_params",
    "trial_values",
    "trial_intermediate_values",
    "trial_user_attributes",
    "trial_system_attributes",
    "trial_heartbeats",
]


class Writer:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    def add_study(self, name: str, directions: list[str], attributes: dict[str, Any]) -> int:
        # Here and for trials, the ID is looked up, since RETURNING needs SQLite 3.35.
        self._run("INSERT INTO studies (study_name) VALUES (:name)", name=name)
        added = self._run("SELECT study_id FROM studies WHERE study_name = :name", name=name)
        study = int(added.scalar_one())
        self._run(
            "INSERT INTO study_directions (direction, study_id, objective) VALUES (:direction, :study, :index)",
            [
                {"direction": each.upper(), "study": study, "index": index}
                for index, each in enumerate(directions)
            ],
        )
        self.set_study_attributes(study, attributes)
        return study

    def set_study_attributes(self, study: int, attributes: dict[str, Any]) -> None:
        self._set_attributes("study_user_attributes", "study_id", study, attributes)

    def remove_orphans(self) -> None:
        """A deletion misses the rows written while it runs, and SQLite gives their parents' IDs out again."""
        for table in _PARTS_OF_A_STUDY:
            self._remove_without_parent(table, "studies", "study_id")
        for table in _PARTS_OF_A_TRIAL:
            self._remove_without_parent(table, "trials", "trial_id")

    def _remove_without_parent(self, table: str, parent: str, key: str) -> None:
        self._run(
            f"DELETE FROM {table} WHERE NOT EXISTS (SELECT 1 FROM {parent} WHERE {key} = {table}.{key})"
        )

    def add_trial(self, study: int, number: int, draft: Trial, owner: int | None) -> int:
        self._run(
            "INSERT INTO trials (number, study_id, state, datetime_start) "
            "VALUES (:number, :study, 'RUNNING', :now)",
            number=number,
            study=study,
            now=_now(),
        )
        trial = self._run(
            "SELECT trial_id FROM trials WHERE study_id = :study AND number = :number "
            "ORDER BY trial_id DESC LIMIT 1",
            number=number,
            study=study,
        ).scalar_one()
        self._begin(trial, draft, owner)
        return int(trial)

    def add_finished(self, study: int, results: Sequence[Trial]) -> None:
        for result in results:
            self.finish(self.add_trial(study, result.number, result, None), result)

    def take_over(self, trial: int, draft: Trial, owner: int | None) -> None:
        self._run(
            "UPDATE trials SET state = 'RUNNING', datetime_start = :now WHERE trial_id = :trial",
            now=_now(),
            trial=trial,
        )
        for table in ("trial_params", "trial_intermediate_values"):  # what its earlier attempt had got to
            self._run(f"DELETE FROM {table} WHERE trial_id = :trial", trial=trial)
        self._disown(trial)
        self._begin(trial, draft, owner)

    def _begin(self, trial: int, draft: Trial, owner: int | None) -> None:
        self._set_params(trial, draft)
        self._set_system_attributes(trial, draft.marks | ({} if owner is None else {OWNER_KEY: owner}))

    def give_up(self, study: int, owner: int | None) -> None:
        owned = self._run(
            "SELECT trial_id FROM trials JOIN trial_system_attributes USING (trial_id) "
            "WHERE study_id = :study AND state = 'RUNNING' AND key = :key AND value_json = :owner",
            study=study,
            key=OWNER_KEY,
            owner=str(owner),
        )
        for trial in owned.scalars().all():
            self._run(
                "UPDATE trials SET state = 'WAITING', datetime_start = NULL "
                "WHERE trial_id = :trial AND state = 'RUNNING'",
                trial=trial,
            )
            self._disown(trial)

    def update(self, trial: int, result: Trial) -> None:
        if result.intermediate_values:
            self._run(
                "INSERT INTO trial_intermediate_values (trial_id, step, intermediate_value, intermediate_value_type) "
                "VALUES (:trial, :key, :value, :kind) ON CONFLICT (trial_id, step) DO NOTHING",
                [_number(trial, *each) for each in result.intermediate_values.items()],
            )
        self._set_params(trial, result)

    def finish(self, trial: int, result: Trial) -> None:
        self._run(
            "UPDATE trials SET state = :state, datetime_complete = :now WHERE trial_id = :trial",
            state=STATE_NAMES[result.state],
            now=_now(),
            trial=trial,
        )
        if result.values:
            self._run(
                "INSERT INTO trial_values (trial_id, objective, value, value_type) "
                "VALUES (:trial, :key, :value, :kind) "
                "ON CONFLICT (trial_id, objective) DO UPDATE SET value = excluded.value",
                [_number(trial, *each) for each in enumerate(result.values)],
            )
        self.update(trial, result)
        self._set_attributes("trial_user_attributes", "trial_id", trial, result.details)
        self._set_system_attributes(trial, encode_marks(result))
        self._disown(trial)

    def add_params(self, study: int, trials: dict[int, Trial]) -> None:
        for trial, completed in trials.items():
            self._set_params(trial, completed)

    def set_constraints(self, trial: int, constraints: Constraints) -> None:
        self._set_system_attributes(trial, encode_constraints(constraints))

    def _set_params(self, trial: int, drawn: Trial) -> None:
        params, attributes = encode_params(drawn)
        self._set_system_attributes(trial, attributes)
        rows = [
            {"trial": trial, "name": name, "kind": kind, "value": value}
            for name, (value, kind) in params.items()
        ]
        if rows:
            self._run(
                "INSERT INTO trial_params (trial_id, param_name, param_value, distribution_json) "
                "VALUES (:trial, :name, :value, :kind) ON CONFLICT (trial_id, param_name) DO UPDATE "
                "SET param_value = excluded.param_value, distribution_json = excluded.distribution_json",
                rows,
            )

    def _disown(self, trial: int) -> None:
        self._run(
            "DELETE FROM trial_system_attributes WHERE trial_id = :trial AND key = :key",
            trial=trial,
            key=OWNER_KEY,
        )

    def _set_system_attributes(self, trial: int, attributes: dict[str, Any]) -> None:
        self._set_attributes("trial_system_attributes", "trial_id", trial, attributes)

    def _set_attributes(self, table: str, column: str, row_id: int, attributes: dict[str, Any]) -> None:
        if attributes:
            self._run(
                f"INSERT INTO {table} ({column}, key, value_json) VALUES (:id, :key, :value) "
                f"ON CONFLICT ({column}, key) DO UPDATE SET value_json = excluded.value_json",
                [
                    {"id": row_id, "key": key[:_LONGEST_KEY], "value": json.dumps(value)}
                    for key, value in storable(attributes).items()
                ],
            )


def _number(trial: int, key: int, value: float) -> dict[str, Any]:
    kind = (
        "FINITE"
        if math.isfinite(value)
        else "NAN"
        if math.isnan(value)
        else "INF_POS"
        if value > 0
        else "INF_NEG"
    )
    return {"trial": trial, "key": key, "value": value if kind == "FINITE" else None, "kind": kind}


def _now() -> str:
    """Optuna stores naive UTC."""
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S.%f")
