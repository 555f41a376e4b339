"""A study as text."""

from collections import Counter
from pathlib import Path

from tuner.cli.console import table
from tuner.results import best_of, metrics_of
from tuner.store.browsing import Study
from tuner.store.folders import trial_folder
from tuner.trials import FULL_BUDGET, State, Trial, failure_reason, is_partial

_MOST_ON_THE_FRONT = 12


def study_lines(study: Study, out: Path | None = None) -> list[str]:
    """`out` is the run's output folder, if it is known."""

    def logs(trial: Trial) -> list[str]:
        folder = out and trial_folder(out, study.name, trial.number)
        return (
            [f"  Logs of trial {trial.number}: {folder}"]
            if folder and (folder / "stderr.log").exists()
            else []
        )

    trials = study.result.trials
    states = ", ".join(
        f"{count} {state}" for state, count in Counter(trial.state for trial in trials).items()
    )
    lines = [
        f"Study {study.name!r} ({study.direction}): {len(trials)} trials" + (f" ({states})" if states else "")
    ]
    for name in trials[0].marks.get(FULL_BUDGET, ()) if trials else ():
        counts = Counter(trial.params[name] for trial in trials if name in trial.params and trial.finished)
        lines.append(
            f"Trials by {name}: " + ", ".join(f"{counts[each]} at {each}" for each in sorted(counts))
        )
    complete = [trial for trial in trials if trial.state is State.COMPLETE]
    if best := best_of(trials, study.result.direction):
        error = study.result.standard_error
        where = (
            "in trial"
            if error is None
            else f"with a standard error of {error:.2g}, over the repeats from trial"
        )
        lines.append(f"Best value {best.value:.8g}, {where} {best.number}:")
        lines += [f"  {name} = {value!r}" for name, value in best.params.items()]
        if metrics := metrics_of(best):
            lines.append("With " + ", ".join(f"{name} = {_short(value)}" for name, value in metrics.items()))
        lines += logs(best)
    elif front := study.result.best_trials:
        lines += _front_lines(front)
    elif complete and all(map(is_partial, complete)):
        lines.append("No trial has completed the full budget, so there is no best yet.")
    elif any(trial.constraints for trial in trials):
        lines.append("No trial meets the constraints.")
    reasons = Counter(filter(None, map(failure_reason, trials)))
    for reason, count in reasons.most_common(3):
        lines += [
            f"Failed {count}×: {reason[:200]}",
            *logs(next(t for t in trials if failure_reason(t) == reason)),
        ]
    return lines


def _front_lines(front: list[Trial]) -> list[str]:
    rows = [
        [
            trial.number,
            ", ".join(map(_short, trial.values or ())),
            ", ".join(f"{name} = {_short(value)}" for name, value in trial.params.items()),
        ]
        for trial in sorted(front, key=lambda trial: trial.values or [])[
            :: 1 + (len(front) - 1) // _MOST_ON_THE_FRONT
        ]
    ]
    rest = f"; {len(rows)} are shown, and --json has all" if len(rows) < len(front) else ""
    return [
        f"Several objectives, with {len(front)} trials on the Pareto front{rest}:",
        *table([["trial", "values", "parameters"], *rows]),
    ]


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else repr(value)[:80]
