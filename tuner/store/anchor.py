"""A run's hold on its study, which the dashboard may delete or rename at any time.

Neither the name nor the ID tells a study from its successor, so each carries a random token. The dashboard
renames by copying the trials and the user attributes, the token among them, and then deleting the original.
"""

import json
import secrets
from dataclasses import dataclass

from tuner.errors import RunError
from tuner.store.database import Database
from tuner.store.identity import TOKEN_KEY, Identity
from tuner.store.reading import read_studies, read_trials
from tuner.store.writing import Writer
from tuner.trials import SEED, Trial


class StudyGoneError(RunError):
    pass


@dataclass(frozen=True)
class Anchor:
    id: int
    name: str
    token: str

    def check(self, database: Database, lock: bool) -> None:
        """Optuna takes the same lock to number a new trial."""
        found = database.run(
            "SELECT study_name, (SELECT value_json FROM study_user_attributes "
            "WHERE study_id = :study AND key = :key) FROM studies WHERE study_id = :study"
            + (database.row_lock if lock else ""),
            study=self.id,
            key=TOKEN_KEY,
        ).first()
        if found != (self.name, json.dumps(self.token)):
            raise StudyGoneError(f"{database.label}: study {self.name!r} was deleted or renamed")


def anchor_study(database: Database, writer: Writer, identity: Identity) -> Anchor:
    """Find the study, or make it."""
    stored = read_studies(database).get(identity.name)
    if stored and (changed := identity.resumed(stored.attributes, stored.direction, database.label)):
        writer.set_study_attributes(stored.id, changed)
        for trial_id, trial in read_trials(database, stored.id).items():
            if completed := identity.completed(trial):
                writer.update(trial_id, completed)
    writer.remove_orphans()
    study = (
        stored.id if stored else writer.add_study(identity.name, identity.directions, identity.attributes())
    )
    if identity.optimizer:
        writer.set_study_attributes(study, {"optimizer": identity.optimizer})
    token = stored.attributes.get(TOKEN_KEY) if stored else None
    if token is None:
        token = secrets.token_hex(8)
        writer.set_study_attributes(study, {TOKEN_KEY: token})
    return Anchor(study, identity.name, token)


def save_into_renamed(
    database: Database, writer: Writer, gone: Anchor, results: list[Trial], owner: int | None
) -> RunError:
    """Add the results that came too late for the copy, if there is one. Gives the error that ends the run."""
    writer.remove_orphans()
    copies = [
        each for each in read_studies(database).values() if each.attributes.get(TOKEN_KEY) == gone.token
    ]
    if not copies:
        return RunError(f"{database.label}: study {gone.name!r} was deleted during the run, with its trials")
    renamed = copies[-1]
    trials = read_trials(database, renamed.id)
    for result in results:
        same = [trial_id for trial_id, trial in trials.items() if _is_same(trial, result)]
        if not same:
            same = [writer.add_trial(renamed.id, len(trials), result, owner)]
        elif trials[same[-1]].finished:
            continue
        writer.finish(same[-1], result)
        trials[same[-1]] = result
    writer.give_up(renamed.id, owner)
    return RunError(
        f"{database.label}: study {gone.name!r} was renamed to {renamed.name!r} during the run. "
        "Its finished trials are there; resume it under that name."
    )


def _is_same(copy: Trial, result: Trial) -> bool:
    """The copy may have another number. One that draws its own parameters has none until it ends."""
    return (
        copy.marks.get(SEED) == result.marks[SEED] if SEED in result.marks else copy.params == result.params
    )
