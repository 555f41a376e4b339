"""One run of a study: checks the request, then joins optimizer, workers and store."""

import os
import re
import secrets
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tuner import optimizers
from tuner.engine import pruners
from tuner.engine.callbacks import as_ours
from tuner.engine.importing import Source, importable
from tuner.engine.ledger import Ledger
from tuner.engine.loop import UNLIMITED, Allowance, Callback, Enough, Loop
from tuner.engine.proposals import InitialDesign, Proposer
from tuner.errors import InputError, RunError, seconds, whole_number
from tuner.optimizers import Optimizer, OptimizerLike
from tuner.results import Direction, Result, directions_of
from tuner.results.result import confirmations
from tuner.space import Params, Space
from tuner.space.points import checked_part, point_count
from tuner.store import Identity, open_store
from tuner.store.folders import trial_folder
from tuner.trials import CONFIRMS, Objective, Request, State, Trial, can_be_best, is_partial
from tuner.workers import check_jobs, open_pool
from tuner.workers.evaluation import Hosted
from tuner.workers.signatures import takes_a_trial_too

_FEWEST_NOISY_TRIALS = 5
_LONGEST_NAME = 400  # within the 512 characters of Optuna's column


def starting_at(space: Space | None, points: Sequence[Params]) -> list[InitialDesign]:
    try:
        checked = [point if space is None else checked_part(space, point) for point in points]
    except InputError as error:
        raise InputError(f"starting point: {error}") from None
    if not all(isinstance(point, Mapping) for point in checked):
        raise InputError("starting points must be a list of dicts")
    return [lambda trials: list(checked)]


@dataclass(frozen=True)
class Task:
    """What to optimize. `Identity` says what a stored study must share with it."""

    objective: Objective
    space: Space | None  # None if the objective draws its own parameters
    direction: Direction = "minimize"
    initial_designs: Sequence[InitialDesign] = ()
    fingerprint: dict[str, Any] = field(default_factory=dict)
    default_trials: int = 100
    pruner: pruners.PrunerLike = None
    start_from: "Source | None" = None
    noisy: bool = False
    may_have_budget: bool = False  # its caller knows that only trials at the full budget compare
    may_grow: bool = False  # see `Identity`
    old_values: Params = field(default_factory=dict)
    is_enough: Enough | None = None  # may end it before `default_trials`, but not before a given number


@dataclass(frozen=True)
class Search:
    """How to search; `optimize` documents the fields."""

    optimizer: OptimizerLike = optimizers.DEFAULT
    n_trials: int | None = None  # the task's default
    n_jobs: int | None = 1
    seed: int | None = None
    storage: str | os.PathLike[str] | None = None
    name: str = "study"
    trial_timeout: float | None = None
    timeout: float | None = None
    patience: int | None = None
    callbacks: Sequence[Callback] = ()
    progress: bool = False
    scheduler: str | None = None
    isolate: bool = False  # use a worker process even for one job
    out: str | os.PathLike[str] | None = None
    gpus: Sequence[int | str] = ()

    def __post_init__(self) -> None:
        if self.n_trials is not None:
            whole_number("the number of trials", self.n_trials, 1)
        check_jobs(self.n_jobs)
        seconds("the trial timeout", self.trial_timeout)
        seconds("the timeout", self.timeout)
        if self.seed is not None:
            whole_number("the seed", self.seed, 0)
        if self.patience is not None:
            whole_number("patience", self.patience, 1)
        if not isinstance(self.name, str) or not 0 < len(self.name) <= _LONGEST_NAME:
            raise InputError(
                f"a study's name must be text of 1 to {_LONGEST_NAME} characters, not {self.name!r}"
            )
        if not isinstance(self.callbacks, Sequence) or not all(map(callable, self.callbacks)):
            raise InputError("callbacks must be a list of functions")
        is_a_list = isinstance(self.gpus, Sequence) and not isinstance(self.gpus, str)
        if not is_a_list or not all(re.fullmatch(r"\d+|(GPU|MIG)-[\w/-]+", str(each)) for each in self.gpus):
            raise InputError(
                f"the GPUs must be a list of their numbers or UUIDs, such as 0,1, not {self.gpus!r}"
            )


def run_study(task: Task, search: Search) -> Result:
    directions = directions_of(task.direction)
    sampler = search.optimizer if task.space is None and _is_sampler(search.optimizer) else None
    objective, optimizer = (
        _hosted(task, search.name, directions, sampler),
        optimizers.resolve(search.optimizer),
    )
    n_trials = search.n_trials or task.default_trials
    proposer = _proposer(task, optimizer, n_trials, keeps_to_optimizer=bool(sampler))
    known = [] if task.start_from is None else importable(task.start_from, task.space, directions)
    allowance = Allowance(
        n_trials,
        seconds("the timeout", search.timeout),
        search.patience,
        None if search.n_trials else task.is_enough,
    )
    trial_timeout = seconds("the trial timeout", search.trial_timeout)
    devices = [str(each) for each in search.gpus]
    n_jobs = len(devices) if devices and search.n_jobs is None else search.n_jobs
    pool = open_pool(objective, n_jobs, trial_timeout, search.isolate, search.scheduler, devices)
    out = None if search.out is None else Path(search.out).absolute()  # an objective may change the directory
    seed = secrets.randbelow(2**31) if search.seed is None else int(search.seed)
    identity = Identity(
        search.name, task.space, directions, task.fingerprint, seed, None, task.may_grow, _old_values(task)
    )

    def request(trial: Trial) -> Request:
        plain = Request(
            trial, len(directions), folder=str(trial_folder(out, search.name, trial.number)) if out else None
        )
        is_hosted = isinstance(objective, Hosted)
        return (
            replace(plain, history=list(proposer.told), ranges=dict(proposer.ranges)) if is_hosted else plain
        )

    with ExitStack() as stack:
        store = stack.enter_context(closing(open_store(search.storage, identity)))
        store.add(known)
        callbacks = [
            as_ours(each, search.name, directions, store.trials, proposer.enqueue)
            for each in search.callbacks
        ]
        if search.progress:
            from tuner.engine.progress import progress_bar

            total = int(min(n_trials, point_count(task.space))) if task.space and not task.noisy else n_trials
            has_budget = bool(task.space and task.space.budgets)
            callbacks.insert(
                0, stack.enter_context(progress_bar(search.name, store.trials, total, directions, has_budget))
            )
        reproducible = search.seed is not None and (proposer.learns or isinstance(objective, Hosted))
        Loop(Ledger(store, proposer, seed), pool, request, allowance, callbacks).run(reproducible)
    if len(store.trials) >= n_trials and all(trial.state is State.FAILED for trial in store.trials):
        raise RunError(
            f"all {len(store.trials)} stored trials of {search.name!r} failed, the first with: "
            f"{store.trials[0].details.get('reason')}. Raise the number of trials, or start afresh under another name."
        )
    result = Result(list(store.trials), identity.direction)
    for doubt in _doubts(result, task.noisy):
        warnings.warn(doubt, stacklevel=3)
    return result


def _doubts(result: Result, noisy: bool) -> Iterator[str]:
    """What keeps the best value from being what it seems."""
    repeats = confirmations(result.trials)
    if (noisy or any(CONFIRMS in trial.marks for trial in result.trials)) and result.standard_error is None:
        yield "the winner was not repeated at the end, so the best value is a lucky one; run more noisy trials"
    if n_infeasible := sum(not can_be_best(trial) for trial in repeats):
        yield f"the winner broke a constraint in {n_infeasible} of its {len(repeats)} repeats"
    complete = [trial for trial in result.trials if trial.state is State.COMPLETE]
    if complete and all(map(is_partial, complete)):
        yield "no trial has completed the full budget, so there is no best yet; run more trials"


def _proposer(task: Task, optimizer: Optimizer, n_trials: int, keeps_to_optimizer: bool) -> Proposer:
    directions = directions_of(task.direction)
    arguments = optimizer, task.space, directions, task.initial_designs, keeps_to_optimizer
    if task.space and task.space.budgets:
        if not task.may_have_budget:
            raise InputError("this search takes no Budget; use an Int or a Float here, or tuner.optimize")
        if task.noisy or task.pruner not in (None, "none"):
            other = "noisy" if task.noisy else "a pruner"
            raise InputError(
                f"a Budget cannot be combined with {other}: its promotions decide which points go on"
            )
        return proposer_for(optimizer, task.space, directions, task.initial_designs, n_trials)
    if not task.noisy:
        return Proposer(*arguments)
    if len(directions) > 1 or not _FEWEST_NOISY_TRIALS <= n_trials < UNLIMITED:
        raise InputError(
            f"a noisy study needs one objective, and a number of trials from {_FEWEST_NOISY_TRIALS} up"
        )
    from tuner.engine.confirming import ConfirmingProposer

    return ConfirmingProposer(n_trials, *arguments)


def proposer_for(
    optimizer: Optimizer,
    space: Space,
    directions: list[str],
    initial_designs: Sequence[InitialDesign] = (),
    n_trials: int = UNLIMITED,
) -> Proposer:
    if not space.budgets:
        return Proposer(optimizer, space, directions, initial_designs)
    from tuner.engine.promoting import PromotingProposer

    return PromotingProposer(n_trials, optimizer, space, directions, initial_designs)


def _old_values(task: Task) -> Params:
    if not task.old_values:
        return {}
    try:
        if task.space is None:
            raise InputError("they need a declared space")
        checked_part(task.space, task.old_values)
        return {name: task.space[name].check(value) for name, value in task.old_values.items()}
    except InputError as error:
        raise InputError(f"old values: {error}") from None


def _is_sampler(optimizer: object) -> bool:
    samplers = sys.modules.get("optuna.samplers")  # importing it is slow, and without it there is none
    return samplers is not None and isinstance(optimizer, samplers.BaseSampler)


def _hosted(task: Task, name: str, directions: list[str], sampler: Any) -> Objective:
    if not callable(task.objective):
        raise InputError(f"the objective must be a function, not {task.objective!r}")
    if task.space is not None and not takes_a_trial_too(task.objective):
        if task.pruner not in (None, "none"):
            raise InputError(
                "a pruner needs a trial to report to: write objective(params, trial), or leave out the space"
            )
        return task.objective
    if task.pruner not in (None, "none") and len(directions) > 1:
        raise InputError("a pruner takes one objective, not several")
    from tuner.workers.hosting import WithTrial

    pruner = pruners.resolve(task.pruner or ("median" if task.space is None else "none"))
    return WithTrial(task.objective, task.space is not None, pruner, name, directions, sampler)
