"""Stored studies, read without changing them."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tuner.errors import InputError, unknown
from tuner.results import Result, best_of
from tuner.store.database import Database
from tuner.store.identity import OWN_ATTRIBUTES, TOKEN_KEY, Identity, check_format, is_ours
from tuner.store.opening import at_home, open_database
from tuner.store.reading import StoredStudy, read_studies, read_trials
from tuner.trials import Trial

if TYPE_CHECKING:
    import pandas as pd

STUDY_FILE = "study.db"


@dataclass(frozen=True)
class Study:
    name: str
    attributes: dict[str, Any]  # ours; a plain Optuna study has none
    result: Result
    user_attributes: dict[str, Any]

    @property
    def direction(self) -> str:
        direction = self.result.direction
        return direction if isinstance(direction, str) else ", ".join(direction)

    @property
    def has_several_objectives(self) -> bool:
        return not isinstance(self.result.direction, str)

    def as_json(self, with_trials: bool = True) -> dict[str, Any]:
        best = best_of(self.result.trials, self.result.direction)
        return (
            {
                "name": self.name,
                "direction": self.direction,
                "best_value": best and best.value,
                "best_params": best and best.params,
                **({} if (error := self.result.standard_error) is None else {"standard_error": error}),
                "n_trials": len(self.result.trials),
                **self.attributes,
            }
            | (
                {"best_trials": [trial.number for trial in self.result.best_trials]}
                if self.has_several_objectives
                else {}
            )
            | ({"user_attrs": self.user_attributes} if self.user_attributes else {})
            | ({"trials": list(map(trial_as_json, self.result.trials))} if with_trials else {})
        )

    def as_table(self) -> "pd.DataFrame":
        table = self.result.to_dataframe().astype({"value": float, "seconds": float})
        return table.rename(columns={"study": "params_study"})


def trial_as_json(trial: Trial) -> dict[str, Any]:
    always = {
        name: getattr(trial, name) for name in ("number", "params", "value", "state", "details", "seconds")
    }
    if_any = {
        "values": trial.values if trial.value is None else None,
        "constraints": trial.constraints,
        "intermediate_values": trial.intermediate_values,
    }
    return always | {name: value for name, value in if_any.items() if value}


@contextmanager
def opened(place: str) -> Iterator[Database]:
    """`place` is an output folder, a SQLite file or a database URL."""
    if "://" not in place and (folder := at_home(place)).is_dir():
        if not (folder / STUDY_FILE).exists():
            raise InputError(f"{place}: holds no {STUDY_FILE}; if the run had --storage, give that instead")
        place = str(folder / STUDY_FILE)
    with closing(open_database(place, create=False)) as database:
        yield database


def load_studies(place: str, name: str | None = None) -> list[Study]:
    def load() -> list[Study]:
        stored = read_studies(database)
        if name is not None and name not in stored:
            raise unknown("study", name, stored)
        return [_load(database, study) for study in stored.values() if name in (None, study.name)]

    with opened(place) as database:
        return database.atomically(load)


def _load(database: Database, study: StoredStudy) -> Study:
    others, ours = {key: value for key, value in study.attributes.items() if key != TOKEN_KEY}, {}
    if is_ours(study.attributes):
        check_format(study.name, study.attributes, database.label)
        ours = {key: others.pop(key) for key in OWN_ATTRIBUTES if key in others}
    trials = list(read_trials(database, study.id).values())
    direction = study.directions if len(study.directions) > 1 else study.direction
    return Study(study.name, ours, Result(trials, direction), others)


def read_identity(storage: str, name: str) -> Identity | None:
    """None if there is no such study yet. Nothing is created."""
    try:
        database = open_database(storage, create=False)
    except InputError:
        return None  # opening it to write gives the reason, if there is more to it
    with closing(database):
        stored = database.atomically(lambda: read_studies(database)).get(name)
    if stored is None:
        return None
    check_format(name, stored.attributes, database.label)
    return Identity.stored(name, stored.directions, stored.attributes)


def trials_table(studies: list[Study]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.concat([study.as_table() for study in studies] or [pd.DataFrame()], ignore_index=True)
    table.insert(0, "study", [study.name for study in studies for _ in study.result.trials])
    return table
