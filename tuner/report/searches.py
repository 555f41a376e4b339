"""A study's part of the report."""

from collections import Counter
from typing import Any

from tuner.report import search_plots
from tuner.results import Result, best_of, directions_of, metrics_of
from tuner.store.browsing import Study
from tuner.trials import State, is_partial

_MOST_PLOTS = 24  # of one kind
_MOST_ON_THE_FRONT = 40


def search_part(study: Study) -> dict[str, Any]:
    result, directions = study.result, directions_of(study.result.direction)
    best, front = best_of(result.trials, result.direction), result.best_trials if len(directions) > 1 else []
    ranges = {name: each for trial in result.trials for name, each in trial.ranges.items()}
    names = list(dict.fromkeys([*study.attributes.get("space", ()), *ranges]))
    varied = [name for name in names if name in ranges and _was_varied(name, result)]
    failures: dict[str, list[int]] = {}
    for trial in result.trials:
        if trial.state is State.FAILED:
            failures.setdefault(str(trial.details.get("reason", "no reason was stored")), []).append(
                trial.number
            )
    pairs = [(first, second) for second in range(len(directions)) for first in range(second)]
    return {
        "name": study.name,
        "directions": directions,
        "states": Counter(trial.state.value for trial in result.trials),
        "n_infeasible": sum(not all(each <= 0 for each in trial.constraints) for trial in result.trials),
        "n_partial": sum(map(is_partial, result.trials)),
        "best": best,
        "metrics": metrics_of(best) if best else {},
        "history": best and search_plots.history(result),
        "steps": any(trial.intermediate_values for trial in result.trials)
        and search_plots.steps(result, best),
        "n_on_the_front": len(front),
        "front": sorted(front, key=lambda trial: trial.values or [])[:: 1 + len(front) // _MOST_ON_THE_FRONT],
        "fronts": [
            (f"values {first} and {second}", search_plots.front(result, front, first, second))
            for first, second in pairs[: _MOST_PLOTS if front else 0]
        ],
        "importances": [_importances(result, index) for index in range(len(directions))],
        "slices": [
            (name, search_plots.against_parameter(result, name, getattr(ranges[name], "log", False)))
            for name in varied[: _MOST_PLOTS if best else 0]
        ],
        "failures": failures,
    }


def _was_varied(name: str, result: Result) -> bool:
    return len({repr(trial.params.get(name)) for trial in result.trials}) > 1


def _importances(result: Result, objective: int) -> dict[str, float]:
    shares = result.importances(objective)
    return shares if len(shares) > 1 else {}
