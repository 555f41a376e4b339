"""SMAC3 as a peer, on objectives that are written for Optuna."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

Objective = Callable[[Any], float]

_TRIALS_TO_SEE_THE_SPACE = 100


def minimize(objective: Objective, space: Any, n_trials: int, seed: int, model: str) -> float:
    """The least value found. `model` is "forest", SMAC's choice for mixed spaces, or "process" for continuous ones."""
    import smac

    facade = smac.HyperparameterOptimizationFacade if model == "forest" else smac.BlackBoxFacade
    values = []
    with tempfile.TemporaryDirectory() as folder:
        scenario = smac.Scenario(
            space, deterministic=True, n_trials=n_trials, seed=seed, output_directory=Path(folder)
        )
        # Like the other peers, it starts from the middle of the space.
        first = facade.get_initial_design(scenario, additional_configs=[space.get_default_configuration()])
        search = facade(scenario, lambda config, seed=0: 0.0, initial_design=first, logging_level=False)
        for _ in range(n_trials):
            asked = search.ask()
            values.append(objective({name: _plain(value) for name, value in asked.config.items()}))
            search.tell(asked, smac.runhistory.TrialValue(values[-1]), save=False)
    return min(values)


def cube(width: int, bound: float) -> Any:
    from ConfigSpace import ConfigurationSpace

    return ConfigurationSpace({f"x{axis:02}": (-bound, bound) for axis in range(width)})


def space_of(objective: Objective) -> Any:
    """The ranges and conditions that random trials reveal. These trials are not counted against SMAC."""
    from ConfigSpace import ConfigurationSpace, InCondition

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), pruner=optuna.pruners.NopPruner())
    study.optimize(objective, _TRIALS_TO_SEE_THE_SPACE, catch=[ValueError])
    ranges = {name: each for trial in study.trials for name, each in trial.distributions.items()}
    points, space = [trial.params for trial in study.trials], ConfigurationSpace()
    space.add([_parameter(name, each) for name, each in ranges.items()])
    for name in (name for name in ranges if not all(name in point for point in points)):
        # Its switch is the parameter with the fewest values that tells when it is used.
        for switch in sorted(ranges, key=lambda each: len({point.get(each) for point in points})):
            on, off = ({p.get(switch) for p in points if (name in p) == used} for used in (True, False))
            if switch != name and None not in on and not on & off:
                space.add(InCondition(space[name], space[switch], list(on)))
                break
    return space


def _parameter(name: str, distribution: BaseDistribution) -> Any:
    from ConfigSpace import Categorical, Float, Integer

    if isinstance(distribution, CategoricalDistribution):
        return Categorical(name, distribution.choices)
    numbers: Any = distribution
    kind = Float if isinstance(distribution, FloatDistribution) else Integer
    return kind(name, (numbers.low, numbers.high), log=numbers.log)


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
