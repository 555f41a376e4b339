"""A run's hold on its study, which the dashboard may delete or rename at any time.

Neither the name nor the ID tells a study from its successor, so each carries a random token. The dashboard
renames by copying the trials and the user attributes, the token among them, and then deleting the original.
"""

import secrets
from dataclasses import dataclass

from tuner.errors import RunError
from tuner.store.identity import TOKEN_KEY, Identity
from tuner.store.records import Records
from tuner.trials import SEED, Trial


class StudyGoneError(RunError):
    pass


@dataclass(frozen=True)
class Anchor:
    id: int
    name: str
    token: str

    def check(self, records: Records, lock: bool) -> None:
        if records.name_and_token(self.id, lock) != (self.name, self.token):
            raise StudyGoneError(f"{records.label}: study {self.name!r} was deleted or renamed")


def anchor_study(records: Records, identity: Identity) -> Anchor:
    """Find the study, or make it."""
    stored = records.studies().get(identity.name)
    if stored and (changed := identity.resumed(stored.attributes, stored.direction, records.label)):
        trials = records.trials(stored.id).items()
        records.add_params(stored.id, {key: new for key, old in trials if (new := identity.completed(old))})
        records.set_study_attributes(stored.id, changed)
    records.remove_orphans()
    study = (
        stored.id if stored else records.add_study(identity.name, identity.directions, identity.attributes())
    )
    if identity.optimizer:
        records.set_study_attributes(study, {"optimizer": identity.optimizer})
    token = stored.attributes.get(TOKEN_KEY) if stored else None
    if token is None:
        token = secrets.token_hex(8)
        records.set_study_attributes(study, {TOKEN_KEY: token})
    return Anchor(study, identity.name, token)


def save_into_renamed(records: Records, gone: Anchor, results: list[Trial], owner: int | None) -> RunError:
    """Add the results that came too late for the copy, if there is one. Gives the error that ends the run."""
    records.remove_orphans()
    copies = [each for each in records.studies().values() if each.attributes.get(TOKEN_KEY) == gone.token]
    if not copies:
        return RunError(f"{records.label}: study {gone.name!r} was deleted during the run, with its trials")
    renamed = copies[-1]
    trials = records.trials(renamed.id)
    for result in results:
        same = [trial_id for trial_id, trial in trials.items() if _is_same(trial, result)]
        if not same:
            same = [records.add_trial(renamed.id, len(trials), result, owner)]
        elif trials[same[-1]].finished:
            continue
        records.finish(same[-1], result)
        trials[same[-1]] = result
    records.give_up(renamed.id, owner)
    return RunError(
        f"{records.label}: study {gone.name!r} was renamed to {renamed.name!r} during the run. "
        "Its finished trials are there; resume it under that name."
    )


def _is_same(copy: Trial, result: Trial) -> bool:
    """The copy may have another number. One that draws its own parameters has none until it ends."""
    return (
        copy.marks.get(SEED) == result.marks[SEED] if SEED in result.marks else copy.params == result.params
    )
