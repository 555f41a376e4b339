"""Progress on standard error: a bar in a terminal or notebook, a few plain lines in a log."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from tuner.engine.loop import UNLIMITED, Callback
from tuner.results import Result, best_of
from tuner.runtime.progress import time_left
from tuner.trials import CONFIRMS, IMPORTED, State, Trial

_LONG_SECONDS = 10  # a run that has taken less says nothing of the time left


@contextmanager
def progress_bar(
    name: str, trials: Sequence[Trial], total: int, directions: list[str], has_budget: bool = False
) -> Iterator[Callback]:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    live = console.is_terminal or console.is_jupyter
    done = sum(trial.finished and IMPORTED not in trial.marks for trial in trials)
    failed = sum(trial.state is State.FAILED for trial in trials)
    best = best_of(Result(list(trials), directions).trials, directions)
    is_open_ended = total == UNLIMITED
    if done:
        console.print(f"{name}: resuming with {done}{'' if is_open_ended else f' of {total}'} trials done")

    began, at_first = time.monotonic(), done
    without_best = "no value yet" if len(directions) == 1 else "several objectives"
    if has_budget:
        without_best = "none at the full budget yet"

    def status() -> str:
        leader = f"best {best.value:.6g}" if best else without_best
        seconds = time.monotonic() - began
        is_long = seconds > _LONG_SECONDS and at_first < done < total < UNLIMITED
        left = f", {time_left(seconds, done - at_first, total - at_first)}" if is_long else ""
        return leader + (f", {failed} failed" if failed else "") + left

    def update(trial: Trial) -> None:
        nonlocal done, failed, best
        done, failed = done + 1, failed + (trial.state is State.FAILED)
        best = best_of(trials if CONFIRMS in trial.marks else [best or trial, trial], directions)
        bar.update(task, completed=done, status=status())
        if not live and (done % (20 if is_open_ended else max(total // 5, 10)) == 0 or done == total):
            console.print(f"{name}: {done}{'' if is_open_ended else f'/{total}'} trials, {status()}")

    label, state = (
        TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[status]}")
    )
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), state
    with Progress(*columns, console=console, disable=not live or done >= total, redirect_stdout=False) as bar:
        task = bar.add_task(name, total=None if is_open_ended else total, completed=done, status=status())
        yield update
