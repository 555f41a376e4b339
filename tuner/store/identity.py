"""What a study records about itself, and whether a request may resume it."""

import json
import platform
import re
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from typing import Any

from tuner.errors import InputError
from tuner.space import Choice, Params, Space
from tuner.space.ranges import contains, describe, from_table
from tuner.trials import Trial

FORMAT_VERSION = 3
TOKEN_KEY = "tuner:token"  # optional in the format: a run adds it to a study that has none
OWN_ATTRIBUTES = ["format_version", "versions", "seed", "space", "fingerprint", "optimizer"]

_DIGEST = re.compile(r" #[0-9a-f]{8}")
_PACKAGES = ["multiview-tuner", "numpy", "scipy", "optuna", "joblib", "scikit-learn"]


class OtherTask(InputError):
    """The stored study, which has this fingerprint, is not the requested one."""

    def __init__(self, message: str, fingerprint: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.fingerprint = fingerprint or {}


@dataclass(frozen=True)
class Identity:
    name: str
    space: Space | None  # None if the objective draws its own parameters
    directions: list[str]
    fingerprint: dict[str, Any]
    seed: int
    optimizer: str | None = None  # for the next ask, which may come from another process
    # Whether it may go on from a narrower space, or from a study of plain Optuna's.
    may_grow: bool = False
    old_values: Params = field(default_factory=dict)  # of new parameters, in the trials from before them

    @classmethod
    def stored(cls, name: str, directions: list[str], attributes: dict[str, Any]) -> "Identity":
        ranges = {key: from_table(table) for key, table in attributes["space"].items()}
        space = Space(ranges) if ranges else None
        return cls(
            name,
            space,
            directions,
            attributes["fingerprint"],
            attributes["seed"],
            attributes.get("optimizer"),
        )

    @property
    def direction(self) -> str | list[str]:
        return self.directions[0] if len(self.directions) == 1 else self.directions

    @property
    def _format_version(self) -> int:
        """The first, unless the study needs more, so that an earlier release can still share it."""
        if self.space and self.space.budgets:
            return 3
        ranges = list((self.space or {}).values())
        has_tuples = any(
            isinstance(v, tuple) for each in ranges if isinstance(each, Choice) for v in each.values
        )
        is_plain = (
            ranges and len(self.directions) == 1 and not has_tuples and not any(each.when for each in ranges)
        )
        return 1 if is_plain else 2

    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": self._format_version,
            "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
            "seed": self.seed,
            "space": describe(self.space or {}),
            "fingerprint": self.fingerprint,
        }

    def resumed(self, attributes: dict[str, Any], direction: str, where: str) -> dict[str, Any]:
        """The attributes that the stored study must be given first. Raises InputError if it is another task."""
        own, changes = (
            self.attributes(),
            _changes({"the direction": direction}, {"the direction": ", ".join(self.directions)}),
        )
        if self.may_grow and not attributes.keys() & {"format_version", "space", "fingerprint"}:
            self._refuse(changes, where, {})
            return {key: value for key, value in own.items() if key not in attributes}
        check_format(self.name, attributes, where)
        stored, added = attributes["space"], self.old_values.keys() - attributes["space"].keys()
        fingerprints = [attributes["fingerprint"], self.fingerprint]
        if added:  # a command's arguments have to change for a new parameter, but not its program or metric
            fingerprints = [json.loads(_DIGEST.sub("", json.dumps(each))) for each in fingerprints]
        changes += _changes(fingerprints[0], fingerprints[1])
        grown = {
            name: own["space"][name]
            for name, parameter in (self.space or {}).items()
            if self.may_grow
            and stored
            and (name in added or (name in stored and contains(parameter, from_table(stored[name]))))
        }
        # Ranges that come from the data change with it; naming them would only bury the cause.
        changes = changes or _changes(
            stored | json.loads(json.dumps(grown)), own["space"], "the space's parameter {!r}"
        )
        self._refuse(changes, where, attributes["fingerprint"])
        if not _changes(stored, own["space"]):
            return {}
        version = max(own["format_version"], attributes["format_version"])
        return {"space": own["space"], "fingerprint": self.fingerprint, "format_version": version}

    def completed(self, trial: Trial) -> Trial | None:
        """An earlier trial with the old values of the parameters that it lacks; None if it lacks none."""
        space, missing = self.space, self.old_values.keys() - trial.params.keys()
        has_run = (
            trial.params and trial.params.keys() <= trial.ranges.keys()
        )  # an enqueued point has no ranges
        if not space or not has_run or not missing:
            return None
        active = space.active(self.old_values | trial.params)
        params = {name: self.old_values[name] for name in missing if name in active}
        return replace(
            trial,
            params=trial.params | params,
            ranges={**trial.ranges, **{name: space[name] for name in params}},
        )

    def _refuse(self, changes: list[str], where: str, fingerprint: dict[str, Any]) -> None:
        is_added = self.may_grow and any(
            "parameter" in each and each.endswith("was added") for each in changes
        )
        advice = (
            "Give a new parameter's value in the earlier trials, as old_values= or --old-value. " * is_added
        )
        if changes:
            raise OtherTask(
                f"{where}: cannot resume study {self.name!r}: {'; '.join(changes[:4])}. {advice}"
                "To start afresh, use another output folder, storage or study name.",
                fingerprint,
            )


def users_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Under keys that are not ours."""
    return {
        f"user:{key}" if key in (*OWN_ATTRIBUTES, TOKEN_KEY) else key: each
        for key, each in attributes.items()
    }


def is_ours(attributes: dict[str, Any]) -> bool:
    return isinstance(attributes.get("format_version"), int) and {"space", "fingerprint"} <= attributes.keys()


def check_format(name: str, attributes: dict[str, Any], where: str) -> None:
    if not is_ours(attributes):
        raise InputError(f"{where}: study {name!r} was not made by multiview-tuner; use another study name")
    if (found := attributes["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{where}: study {name!r} has format version {found}; upgrade multiview-tuner to open it"
        )


def _changes(stored: dict[str, Any], requested: dict[str, Any], label: str = "{}") -> list[str]:
    requested = json.loads(json.dumps(requested))
    changes = []
    for key in stored | requested:
        if key not in stored or key not in requested:
            changes.append(f"{label.format(key)} was {'removed' if key in stored else 'added'}")
        elif stored[key] != requested[key]:
            changes.append(f"{label.format(key)} changed from {stored[key]} to {requested[key]}")
    return changes
