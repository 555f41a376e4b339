"""What a study records about itself, and whether a request may resume it."""

import json
import platform
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from tuner.errors import InputError
from tuner.space import Choice, Space
from tuner.space.ranges import describe, from_table

FORMAT_VERSION = 2
TOKEN_KEY = "tuner:token"  # optional in the format: a run adds it to a study that has none
OWN_ATTRIBUTES = ["format_version", "versions", "seed", "space", "fingerprint", "optimizer"]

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
        ranges = list((self.space or {}).values())
        has_tuples = any(
            isinstance(v, tuple) for each in ranges if isinstance(each, Choice) for v in each.values
        )
        is_plain = (
            ranges and len(self.directions) == 1 and not has_tuples and not any(each.when for each in ranges)
        )
        return 1 if is_plain else FORMAT_VERSION

    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": self._format_version,
            "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
            "seed": self.seed,
            "space": describe(self.space or {}),
            "fingerprint": self.fingerprint,
        }

    def check_resumes(self, attributes: dict[str, Any], direction: str, where: str) -> None:
        check_format(self.name, attributes, where)
        changes = _changes({"the direction": direction}, {"the direction": ", ".join(self.directions)})
        changes += _changes(attributes["fingerprint"], self.fingerprint)
        # Ranges that come from the data change with it; naming them would only bury the cause.
        changes = changes or _changes(
            attributes["space"], describe(self.space or {}), "the space's parameter {!r}"
        )
        if changes:
            raise OtherTask(
                f"{where}: cannot resume study {self.name!r}: {'; '.join(changes[:4])}. "
                "To start afresh, use another output folder, storage or study name.",
                attributes["fingerprint"],
            )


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
