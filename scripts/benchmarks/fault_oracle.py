"""What must hold of a study after each run, whatever hit that run."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from tuner import Trial

VIOLATIONS = ["lost", "stored wrong", "run twice", "left unfinished", "runs broken", "orphans"]


Point = float | tuple[float, int]  # x, and in a study with promotions its epochs


def true_value(x: float, epochs: int = 0) -> float:
    return 1 + (x - 0.3) ** 2 + (1 / epochs if epochs else 0)


def point_of(params: dict[str, Any]) -> Point:
    return (params["x"], params["epochs"]) if "epochs" in params else params["x"]


@dataclass(frozen=True)
class Evidence:
    """One run, as seen from outside the store."""

    started: list[Point]  # the points at which the objective was called
    reported: dict[int, float | None]  # the values that the callback got, by trial
    killed_workers: int


def violations(before: list[Trial], after: list[Trial], run: Evidence) -> Counter[str]:
    kept = {trial.number: trial for trial in before if trial.finished}
    stored = {trial.number: trial for trial in after if trial.finished}
    new = [trial for number, trial in stored.items() if number not in kept]
    found = Counter[str]()
    found["lost"] += sum(stored.get(number) != trial for number, trial in kept.items())
    found["lost"] += sum(n not in stored or stored[n].value != value for n, value in run.reported.items())
    complete = [trial for trial in new if trial.state == "complete"]
    found["stored wrong"] += sum(trial.value != true_value(**trial.params) for trial in complete)
    # The objective never fails, so each failure needs a killed worker.
    found["stored wrong"] += max(len(new) - len(complete) - run.killed_workers, 0)
    found["run twice"] += len({point_of(trial.params) for trial in kept.values()}.intersection(run.started))
    found["run twice"] += len(run.started) - len(set(run.started))
    found["run twice"] += _n_repeated(after) - _n_repeated(before)
    found["stored wrong"] += sum(not _follows_its_parent(trial, stored) for trial in new)
    return +found


def _n_repeated(trials: list[Trial]) -> int:
    return len(trials) - len({point_of(trial.params) for trial in trials})


def _follows_its_parent(trial: Trial, finished: dict[int, Trial]) -> bool:
    if trial.promoted_from is None:
        return True
    parent = finished.get(trial.promoted_from)
    return (
        parent is not None
        and parent.params["x"] == trial.params["x"]
        and parent.params["epochs"] < trial.params["epochs"]
    )
