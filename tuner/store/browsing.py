"""Stored studies, read without changing them."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tuner.errors import InputError, unknown
from tuner.results import Result, best_of
from tuner.store.identity import OWN_ATTRIBUTES, TOKEN_KEY, Identity, check_format, is_ours
from tuner.store.opening import at_home, open_records
from tuner.store.records import Records, StoredStudy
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


def study_file_in(folder: Path) -> Path:
    """The database of an output folder, unless it has only a journal."""
    database, journal = folder / STUDY_FILE, folder / "study.journal"
    return journal if journal.exists() and not database.exists() else database


@contextmanager
def opened(place: str) -> Iterator[Records]:
    """`place` is an output folder, a SQLite file, a journal or a database URL."""
    if "://" not in place and (folder := at_home(place)).is_dir():
        if not study_file_in(folder).exists():
            raise InputError(f"{place}: holds no {STUDY_FILE}; if the run had --storage, give that instead")
        place = str(study_file_in(folder))
    with closing(open_records(place, create=False)) as records:
        yield records


def load_studies(place: str, name: str | None = None) -> list[Study]:
    def load() -> list[Study]:
        stored = records.studies()
        if name is not None and name not in stored:
            raise unknown("study", name, stored)
        return [_load(records, study) for study in stored.values() if name in (None, study.name)]

    with opened(place) as records:
        return records.atomically(load)


def _load(records: Records, study: StoredStudy) -> Study:
    others, ours = {key: value for key, value in study.attributes.items() if key != TOKEN_KEY}, {}
    if is_ours(study.attributes):
        check_format(study.name, study.attributes, records.label)
        ours = {key: others.pop(key) for key in OWN_ATTRIBUTES if key in others}
    trials = list(records.trials(study.id).values())
    direction = study.directions if len(study.directions) > 1 else study.direction
    return Study(study.name, ours, Result(trials, direction), others)


def read_identity(storage: str, name: str) -> Identity | None:
    """None if there is no such study yet. Nothing is created."""
    try:
        records = open_records(storage, create=False)
    except InputError:
        return None  # opening it to write gives the reason, if there is more to it
    with closing(records):
        stored = records.atomically(records.studies).get(name)
    if stored is None:
        return None
    check_format(name, stored.attributes, records.label)
    return Identity.stored(name, stored.directions, stored.attributes)


def trials_table(studies: list[Study]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.concat([study.as_table() for study in studies] or [pd.DataFrame()], ignore_index=True)
    table.insert(0, "study", [study.name for study in studies for _ in study.result.trials])
    return table
