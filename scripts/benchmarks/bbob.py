"""Regret on the BBOB functions: `auto` beside the optimizers that one would pick instead."""

import argparse
import contextlib
import itertools
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
import scipy.optimize
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import records, smac_peer
from solvers.arrays import Array

RECORDED = Path(__file__).parent / "recorded" / "bbob-peers.jsonl"
DEVELOPMENT = [2, 4, 5, 7, 9, 11, 12, 13, 15, 16, 18, 19, 20, 22, 23, 24]
HELD_OUT = [1, 3, 6, 8, 10, 14, 17, 21]
DIMENSIONS, BUDGETS = [2, 5, 10, 20], [50, 200]

_FLOOR, _BOUND, _WORKERS = 1e-3, 5.0, 4
_NOISE = 0.2  # the deviation of the log of the regret that is seen


class _Spent(BaseException):
    """Not an Exception, which would merely fail a trial."""


class Problem:
    """Notes the true regret of the point that looks best so far."""

    def __init__(self, function: int, dimension: int, instance: int, setting: str, budget: int) -> None:
        import cocoex

        self._function = cocoex.BareProblem("bbob", function, dimension, instance)
        self.dimension, self.seed, self.budget = dimension, 100 * instance + function, budget
        self.workers, self._noise = _WORKERS if setting == "parallel" else 1, _NOISE * (setting == "noisy")
        self.regrets, self._best, self._random = list[float](), np.inf, np.random.default_rng([self.seed, 1])

    def __call__(self, x: Array) -> float:
        if len(self.regrets) >= self.budget:
            raise _Spent
        regret = self._function(np.clip(x, -_BOUND, _BOUND).astype(float)) - self._function.best_value()
        seen = regret * np.exp(self._noise * self._random.normal())
        self.regrets.append(float(regret) if seen < self._best else self.regrets[-1])
        self._best = min(self._best, seen)
        return float(seen + self._function.best_value())

    def starts(self) -> Any:
        """The centre, and then random points."""
        random = np.random.default_rng(self.seed)
        return itertools.chain(
            [np.zeros(self.dimension)], (random.uniform(-4, 4, self.dimension) for _ in itertools.count())
        )


def _in_turn(
    problem: Problem, ask: Callable[[], Any], point: Callable[[Any], Any], tell: Callable[[Any, float], Any]
) -> None:
    """Workers that take equally long: each point is chosen while the others' are pending."""
    running = [ask() for _ in range(problem.workers - 1)]
    while True:
        running.append(ask())
        tell(running[0], problem(np.array(point(running.pop(0)))))


def _ours(name: str, problem: Problem) -> None:
    space = {f"x{axis}": tuner.Float(-_BOUND, _BOUND) for axis in range(problem.dimension)}
    study = tuner.Study(space, seed=problem.seed, optimizer=name)
    _in_turn(problem, study.ask, lambda trial: list(trial.params.values()), study.tell)


def _optuna(sampler: Callable[..., Any], problem: Problem) -> None:
    study = optuna.create_study(sampler=sampler(seed=problem.seed))
    space: Any = {
        f"x{axis}": optuna.distributions.FloatDistribution(-_BOUND, _BOUND)
        for axis in range(problem.dimension)
    }
    study.enqueue_trial(dict.fromkeys(space, 0.0))
    _in_turn(
        problem, partial(study.ask, space), lambda trial: [trial.params[name] for name in space], study.tell
    )


def _nevergrad(problem: Problem) -> None:
    import nevergrad

    space = nevergrad.p.Array(shape=(problem.dimension,), lower=-_BOUND, upper=_BOUND)
    space.random_state.seed(problem.seed)
    optimizer = nevergrad.optimizers.NGOpt(space, problem.budget, num_workers=problem.workers)
    _in_turn(problem, optimizer.ask, lambda candidate: candidate.value, optimizer.tell)


def _cobyqa(problem: Problem) -> None:
    options = {"initial_tr_radius": 2.0, "final_tr_radius": 1e-5}
    for start in problem.starts():
        scipy.optimize.minimize(
            problem, start, method="COBYQA", bounds=[(-_BOUND, _BOUND)] * len(start), options=options
        )


def _lq_cma(problem: Problem) -> None:
    import cma

    options = {"bounds": [-_BOUND, _BOUND], "seed": problem.seed, "verbose": -9}
    for start in problem.starts():
        problem(start)
        cma.fmin_lq_surr2(problem, start, 2.0, options)


def _smac(problem: Problem) -> None:
    def objective(point: dict[str, float]) -> float:
        return problem(np.array([point[name] for name in sorted(point)]))

    space = smac_peer.cube(problem.dimension, _BOUND)
    smac_peer.minimize(objective, space, problem.budget, problem.seed, model="process")


PEERS: dict[str, Callable[[Problem], None]] = {
    "COBYQA": _cobyqa,
    "lq-CMA": _lq_cma,
    "NGOpt": _nevergrad,
    "TPE": partial(_optuna, optuna.samplers.TPESampler),
    "GPSampler": partial(_optuna, optuna.samplers.GPSampler),
    "SMAC3": _smac,
}
_SEQUENTIAL = ["COBYQA", "lq-CMA", "SMAC3"]  # they are not run with four workers


def measure(
    method: str, setting: str, function: int, dimension: int, instance: int, budget: int
) -> records.Record:
    """NGOpt plans for its budget, so it runs once for each."""
    regrets, began = dict[str, float](), time.process_time()
    budgets = [each for each in BUDGETS if each <= budget]
    for planned in budgets if method == "NGOpt" else [budget]:
        problem = Problem(function, dimension, instance, setting, planned)
        with contextlib.suppress(_Spent), threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            PEERS.get(method, partial(_ours, method))(problem)
        regrets = {
            str(each): float(f"{problem.regrets[each - 1]:.4g}") for each in budgets if each <= planned
        } | regrets
    return {"regrets": regrets, "ms": round(1000 * (time.process_time() - began) / budget, 1)}


def report(runs: list[records.Record], method: str) -> None:
    """A group is a dimension and a budget. Its regret is the geometric mean over its functions and instances."""
    rows = [
        run | {"trials": int(trials), "log": np.log(max(regret, _FLOOR))}
        for run in runs
        for trials, regret in run["regrets"].items()
    ]
    logs = (
        pd.DataFrame(rows)
        .pivot_table("log", ["setting", "dimension", "trials", "function", "instance"], "method")
        .dropna(subset=method)
    )
    functions = logs.index.get_level_values("function")
    for title, chosen in [("development", DEVELOPMENT), ("held out", HELD_OUT)]:
        for setting, part in logs[functions.isin(chosen)].groupby("setting"):
            differences = part.rsub(part[method], axis=0).groupby(["dimension", "trials"])
            # A peer counts in the groups where it ran on every function.
            means = differences.mean().where(differences.count().eq(differences.size(), axis=0))
            ratios = np.exp(means).drop(columns=method).dropna(axis=1, how="all")
            best = ratios.max(axis=1)
            print(f"\n{title}, {setting}: {method}'s regret over each peer's\n{ratios.round(2)}")
            table = pd.DataFrame({"runs": differences.size(), "over_best_peer": best})
            keys = {(method, title, setting): table}
            records.write_table("bbob", pd.concat(keys, names=["method", "functions", "setting"]))
            print(
                f"over each group's best peer: {np.exp(np.log(best).mean()):.2f}; worst group {best.max():.2f}"
            )
            print(
                "mean rank:",
                part[[method, *ratios.dropna(axis=1)]].dropna().rank(axis=1).mean().round(2).to_dict(),
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--methods", nargs="+", default=["auto"], help="peers are added to the recorded ones")
    parser.add_argument("--settings", nargs="+", default=["exact", "noisy", "parallel"])
    parser.add_argument("--functions", nargs="+", type=int, default=DEVELOPMENT + HELD_OUT)
    parser.add_argument("--dimensions", nargs="+", type=int, default=DIMENSIONS)
    parser.add_argument("--instances", nargs="+", type=int, default=[1])
    parser.add_argument("--budget", type=int, choices=BUDGETS, default=BUDGETS[-1])
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    runs = []
    for values in itertools.product(
        options.methods, options.settings, options.functions, options.dimensions, options.instances
    ):
        key = dict(zip(["method", "setting", "function", "dimension", "instance"], values, strict=True)) | {
            "budget": options.budget
        }
        if key["method"] not in _SEQUENTIAL or key["setting"] != "parallel":
            peer = key["method"] in PEERS
            path = RECORDED if peer else options.out / "bbob.jsonl"
            runs.append(records.measured(path, key, partial(measure, **key), peer=peer))
    for method in (method for method in options.methods if method not in PEERS):
        report([run for run in runs if run["method"] == method] + records.read(RECORDED), method)


if __name__ == "__main__":
    main()
