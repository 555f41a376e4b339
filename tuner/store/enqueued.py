"""Trials that wait for a run: interrupted ones, and points that Optuna's `enqueue_trial` has put into a study."""

from dataclasses import replace

import numpy as np

from tuner.space.points import checked_point
from tuner.store.identity import Identity
from tuner.trials import State, Trial


def ready_to_run(identity: Identity, trial: Trial) -> Trial:
    """Parameters left open are drawn at random, and unknown ones ignored. Raises InputError outside the space."""
    trial = replace(trial, intermediate_values={})  # it starts again
    if (space := identity.space) is None:
        return replace(trial, params={}, ranges={}, state=State.RUNNING)
    drawn = space.from_unit(np.random.default_rng([identity.seed, trial.number]).random(len(space.axes)))
    params = checked_point(space, {name: trial.params.get(name, drawn[name]) for name in space})
    return replace(trial, params=params, ranges=space, state=State.RUNNING)
