"""`tuner.optimize`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from tuner.engine.importing import Source
from tuner.engine.loop import UNLIMITED
from tuner.engine.study import Search, Task, run_study, starting_at
from tuner.optimizers import DEFAULT, Optimizer
from tuner.results import Result
from tuner.space import Parameter, Params, Space
from tuner.store import address_of
from tuner.trials import Objective

if TYPE_CHECKING:
    from optuna.pruners import BasePruner
    from optuna.samplers import BaseSampler
    from optuna.storages import RDBStorage


def optimize(
    objective: Objective,
    space: Mapping[str, Parameter] | None = None,
    optimizer: "str | Optimizer | type[Optimizer] | BaseSampler" = DEFAULT,
    n_trials: int | None = 100,
    *,
    n_jobs: int | None = None,
    seed: int | None = None,
    storage: "str | os.PathLike[str] | RDBStorage | None" = None,
    name: str = "study",
    direction: str | Sequence[str] = "minimize",
    trial_timeout: float | None = None,
    timeout: float | None = None,
    patience: int | None = None,
    starting_points: Sequence[Params] = (),
    callbacks: Sequence[Callable[..., object]] = (),
    progress: bool = False,
    scheduler: str | None = None,
    pruner: "str | BasePruner | None" = None,
    start_from: "Source | None" = None,
    out: str | os.PathLike[str] | None = None,
    gpus: Sequence[int | str] = (),
    old_values: Params | None = None,
    noisy: bool = False,
) -> Result:
    """Search for the best value of `objective(params)`, or without a space of `objective(trial)`.

    A trial that raises an exception is stored as failed, and the search goes on.

    Args:
        objective: A function of a dict of parameters; with a second argument, it also gets an Optuna trial to
            report steps to. Without `space`, it is a function of that trial alone, as written for Optuna. It
            returns a number, one for each direction, or a dict with those as "value", any "constraints"
            (feasible at or below 0), and extra metrics.
        space: A `Float`, `Int` or `Choice` for each parameter's name, and at most one `Budget`.
        optimizer: "auto", "tpe", "bayes", "snobfit", "mcs", "sid-psm", "random", "grid" or a plug-in's name;
            an object or class with the `Optimizer` interface; or an Optuna sampler.
        n_trials: The study's total, so a repeated call with the same `storage` and `name` resumes. A finite
            space may run out sooner. None goes on until the `timeout`, and without one is 100.
        n_jobs: Trials at once, or -1 for one a core. None is 1, unless `joblib.parallel_config` says
            otherwise; a backend set there runs the trials. One job without `trial_timeout` runs in this process.
        seed: With the same `n_jobs`, gives the same trials.
        storage: A SQLite file, a `.journal`, a PostgreSQL URL or Optuna's `RDBStorage`. Without it nothing is written.
        name: The study's name within `storage`.
        direction: "minimize" or "maximize", or a list with one for each objective.
        trial_timeout: Seconds after which a trial is killed and fails. Of joblib's backends, only Dask allows it.
        timeout: Seconds after which this call starts no more trials.
        patience: Stop after this many trials without a new best. With a `Budget`, only those at the full one count.
        starting_points: Points to try first. The optimizer chooses the parameters that they leave out.
        callbacks: Each is called with every finished `Trial`, and stops the run by returning True. One of
            Optuna's, which takes a study and a trial, works too.
        progress: Show a progress bar on standard error.
        scheduler: The address of a Dask scheduler, whose workers then run the trials.
        pruner: "median", "hyperband", "none" or an Optuna pruner. Without `space`, the default is "median".
        start_from: Trials to copy first, which cost none of `n_trials`: a `Result`, a `Study`, an Optuna study,
            a list of trials, or a storage, as "PLACE#NAME" if it holds several studies.
        out: A folder in which each trial may have its own; see `current_trial`.
        gpus: Devices, of which each worker process gets one as CUDA_VISIBLE_DEVICES. `n_jobs` is then by default
            their number.
        old_values: For each parameter that a stored study did not have, the value that its trials ran with.
        noisy: Whether the same point gives other values each time. A tenth of the trials then repeat the points
            that a model takes for best, and the last tenth the winner. `best_value` is the mean of those last, which
            is unbiased, and `standard_error` is its own.

    Returns:
        All trials of the study, those of earlier runs included, and the best of them.

    Raises:
        InputError: If an argument is invalid, or the stored study has another direction or a space that does not fit
            into this one.
            Also if the objective changes a parameter's type, or returns the wrong number of values.
        RunError: If trials keep failing before any has succeeded, or the storage fails during the run.

    Example:
        >>> import tuner
        >>> def loss(params):
        ...     return (params["x"] - 1) ** 2 + (params["shape"] != "round")
        >>> space = {"x": tuner.Float(-2, 2, step=1), "shape": tuner.Choice(["round", "flat"])}
        >>> tuner.optimize(loss, space, n_trials=10, seed=0).best_params
        {'x': 1.0, 'shape': 'round'}
    """
    search = Search(
        optimizer=optimizer,
        n_trials=n_trials,
        n_jobs=n_jobs,
        seed=seed,
        storage=address_of(storage),
        name=name,
        trial_timeout=trial_timeout,
        timeout=timeout,
        patience=patience,
        callbacks=callbacks,
        progress=progress,
        scheduler=scheduler,
        out=out,
        gpus=gpus,
    )
    checked = None if space is None else Space(space)
    initial_designs = starting_at(checked, starting_points)
    task = Task(
        objective,
        checked,
        direction,
        initial_designs,
        pruner=pruner,
        start_from=start_from,
        noisy=bool(noisy),
        may_have_budget=True,
        may_grow=True,
        old_values=old_values or {},
    )
    return run_study(task if timeout is None else replace(task, default_trials=UNLIMITED), search)
