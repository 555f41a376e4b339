"""Mixed-integer and noisy functions: how often `auto` returns a better point than Optuna's TPE and CMA-ES."""

import argparse
import itertools
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import records
from tuner.space import Params

RECORDED = Path(__file__).parent / "recorded" / "mixed-peers.jsonl"
# BBOB's numbers, on the same sides as in bbob.py.
DEVELOPMENT, HELD_OUT = [7, 9, 13, 15, 16, 22], [6, 8, 14, 3, 17, 21]
MANY_BASINS = [3, 15, 16, 17, 21, 22]
SEEDS, TRIALS = range(1, 11), 100

_BOUND = 5.0
_NOISE = 0.1  # a deviation, where the best tenth of the space has a regret below 1


class MixedInteger:
    """Of COCO's bbob-mixint, where four fifths of the axes are integers of 2, 4, 8 or 16 values."""

    is_noisy = False

    def __init__(self, function: int, seed: int) -> None:
        import cocoex

        dimension = 5 if seed % 2 else 10
        self._suite = cocoex.Suite(
            "bbob-mixint", f"instances:{seed}", f"dimensions:{dimension} function_indices:{function}"
        )
        self._function = self._suite[0]
        self.space: dict[str, Any] = {
            f"x{axis}": tuner.Int(int(low), int(high))
            if axis < self._function.number_of_integer_variables
            else tuner.Float(low, high)
            for axis, (low, high) in enumerate(
                zip(self._function.lower_bounds, self._function.upper_bounds, strict=True)
            )
        }

    def truth(self, params: Params) -> float:
        return float(self._function([params[name] for name in self.space]))

    def __call__(self, params: Params) -> float:
        return self.truth(params)


class Noisy:
    """A BBOB function's regret, with Gaussian noise that is as large at the optimum as elsewhere."""

    is_noisy = True

    def __init__(self, function: int, seed: int) -> None:
        import cocoex

        dimension = 3 if seed % 2 else 5
        self._function = cocoex.BareProblem("bbob", function, dimension, seed)
        self.space: dict[str, Any] = {f"x{axis}": tuner.Float(-_BOUND, _BOUND) for axis in range(dimension)}
        self._random = np.random.default_rng([function, seed])
        sample = [self._function(x) for x in self._random.uniform(-_BOUND, _BOUND, (500, dimension))]
        self._unit = np.quantile(sample, 0.1) - self._function.best_value()

    def truth(self, params: Params) -> float:
        value = self._function(np.array([params[name] for name in self.space]))
        return float((value - self._function.best_value()) / self._unit)

    def __call__(self, params: Params) -> float:
        return self.truth(params) + _NOISE * self._random.normal()


Problem = MixedInteger | Noisy
SETTINGS: dict[str, type[Problem]] = {"mixed-integer": MixedInteger, "noisy": Noisy}


def _ours(name: str, problem: Problem, seed: int) -> Params:
    return tuner.optimize(problem, problem.space, name, TRIALS, seed=seed, noisy=problem.is_noisy).best_params


def _optuna(sampler: Callable[..., Any], problem: Problem, seed: int) -> Params:
    """It starts at the centre, as `auto` does, since that is a good point of most BBOB functions."""

    def objective(trial: optuna.Trial) -> float:
        for name, axis in problem.space.items():
            suggest = trial.suggest_int if isinstance(axis, tuner.Int) else trial.suggest_float
            suggest(name, axis.low, axis.high)
        return problem(trial.params)

    study = optuna.create_study(sampler=sampler(seed=seed))
    study.enqueue_trial({name: axis.from_unit(0.5) for name, axis in problem.space.items()})
    study.optimize(objective, TRIALS)
    return study.best_params


def _cma_es(problem: Problem, seed: int) -> Params:
    has_integers = isinstance(problem, MixedInteger)
    return _optuna(partial(optuna.samplers.CmaEsSampler, with_margin=has_integers), problem, seed)


PEERS: dict[str, Callable[[Problem, int], Params]] = {
    "TPE": partial(_optuna, optuna.samplers.TPESampler),
    "CMA-ES": _cma_es,
}


def measure(method: str, setting: str, function: int, seed: int) -> records.Record:
    """The true value of the point that is returned. The seed is also the function's instance."""
    problem = SETTINGS[setting](function, seed)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        returned = PEERS.get(method, partial(_ours, method))(problem, 100 * seed + function)
    return {"value": problem.truth(returned)}


def report(runs: list[records.Record], method: str) -> None:
    """The share of runs in which the method is ahead. A tie is not ahead."""
    values = pd.DataFrame(runs).pivot_table("value", ["setting", "function", "seed"], "method").dropna()
    ahead = values[list(PEERS)].gt(values[method], axis=0)
    ahead = ahead.assign(both=ahead.all(axis=1)).reset_index()
    ahead["method"] = method
    ahead["functions"] = np.where(ahead["function"].isin(HELD_OUT), "held out", "development")
    ahead["basins"] = np.where(ahead["function"].isin(MANY_BASINS), "many", "few")
    groups = pd.concat([ahead, ahead.assign(basins="all")]).groupby(
        ["method", "setting", "functions", "basins"]
    )
    shares = groups[[*PEERS, "both"]].mean().add_prefix("ahead_of_")
    records.write_table("mixed", shares.assign(runs=groups.size()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--methods", nargs="+", default=["auto"], help="peers are added to the recorded ones")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    parser.add_argument("--functions", nargs="+", type=int, default=DEVELOPMENT + HELD_OUT)
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    runs = []
    for values in itertools.product(options.methods, options.settings, options.functions, SEEDS):
        key = dict(zip(["method", "setting", "function", "seed"], values, strict=True))
        peer = key["method"] in PEERS
        path = RECORDED if peer else options.out / "mixed.jsonl"
        runs.append(records.measured(path, key, partial(measure, **key), peer=peer))
    for method in (method for method in options.methods if method not in PEERS):
        report([run for run in runs if run["method"] == method] + records.read(RECORDED), method)


if __name__ == "__main__":
    main()
