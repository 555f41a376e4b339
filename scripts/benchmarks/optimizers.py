"""Evaluations to reach the optimum, and regret, on ten test functions: our optimizers beside their peers."""

import argparse
import contextlib
import itertools
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import scipy.optimize
import skopt
from threadpoolctl import threadpool_limits

import tuner
from benchmarks import records
from benchmarks.functions import FUNCTIONS, NOISES, Function
from solvers.arrays import Array
from tuner.optimizers.snobfit import Snobfit

_REGRET_BUDGET = 25  # the Gaussian processes run this far


class _Finished(BaseException):
    """Not an Exception, which would merely fail a trial."""


class Probe:
    """A noisy function that counts its calls, and ends the run at the goal or at the budget."""

    def __init__(self, function: Function, noise: float, seed: int, budget: int) -> None:
        self.function, self.noise, self.seed, self.budget = function, noise, seed, budget
        self.regrets: list[float] = []  # the true regret of the point that looks best so far
        self.reached: int | None = None
        self._best, self._random = np.inf, np.random.default_rng([seed, 1])

    def __call__(self, x: Array) -> float:
        true = float(self.function.value(np.asarray(x, dtype=float)))
        seen = true + self.noise * self._random.normal()
        self.regrets.append(true - self.function.minimum if seen < self._best else self.regrets[-1])
        self._best = min(self._best, seen)
        if self.reached is None and seen <= self.function.goal:
            self.reached = len(self.regrets)
        if len(self.regrets) >= (_REGRET_BUDGET if self.reached else self.budget):
            raise _Finished
        return seen


def _ours(name: str, probe: Probe) -> None:
    space = {f"x{axis}": tuner.Float(*ends) for axis, ends in enumerate(probe.function.box)}
    optimizer = Snobfit(probe.noise) if name == "snobfit" else name
    tuner.optimize(
        lambda params: probe(np.array([*params.values()])), space, optimizer, probe.budget, seed=probe.seed
    )


def _sqsnobfit(probe: Probe) -> None:
    import SQSnobFit

    SQSnobFit._gen_utils._randstate.seed(probe.seed)  # the package has no seed argument
    box = np.array(probe.function.box, dtype=float)
    options = SQSnobFit.optset(maxfail=probe.budget, minfcall=probe.budget)

    def array(items: Any, **keywords: Any) -> Array:
        """The package mixes numbers and one-element arrays in a tuple, which NumPy refuses since 1.24."""
        return np.array(
            [np.asarray(each).item() for each in items]
            if isinstance(items, tuple) and "ndmin" in keywords
            else items,
            **keywords,
        )

    with mock.patch("SQSnobFit._snobfit.numpy", SimpleNamespace(**vars(np) | {"array": array})):
        SQSnobFit.minimize(
            lambda x: (probe(x), 3 * probe.noise or 1.5e-8), None, box, 2 * probe.budget, options
        )


def _skopt(probe: Probe) -> None:
    box = [(float(low), float(high)) for low, high in probe.function.box]
    skopt.gp_minimize(probe, box, n_calls=probe.budget, random_state=probe.seed)


def _direct(probe: Probe) -> None:
    scipy.optimize.direct(probe, probe.function.box, maxfun=2 * probe.budget, vol_tol=0, len_tol=0)


def _nelder_mead(probe: Probe) -> None:
    """Restarted from a random point whenever it converges."""
    random, box = np.random.default_rng(probe.seed), np.array(probe.function.box, dtype=float)
    while True:
        simplex = random.uniform(box[:, 0], box[:, 1], size=(len(box) + 1, len(box)))
        options = {"initial_simplex": simplex, "fatol": max(1e-7, 6 * probe.noise), "xatol": 1e-3}
        scipy.optimize.minimize(probe, simplex[0], method="Nelder-Mead", bounds=box, options=options)


# Each with its budget. The slow ones get less, and the table has "inf" for a median beyond it.
METHODS: dict[str, tuple[Callable[[Probe], None], int]] = {
    "snobfit": (partial(_ours, "snobfit"), 1500),
    "SQSnobFit": (_sqsnobfit, 600),
    "DIRECT": (_direct, 2000),
    "Nelder-Mead": (_nelder_mead, 2000),
    "random": (partial(_ours, "random"), 600),
    "TPE": (partial(_ours, "tpe"), 150),
    "bayes": (partial(_ours, "bayes"), _REGRET_BUDGET),
    "scikit-optimize": (_skopt, _REGRET_BUDGET),
}
PEERS = ["SQSnobFit", "DIRECT", "Nelder-Mead", "scikit-optimize"]


def measure(method: str, function: str, noise: float, seed: int) -> records.Record:
    search, budget = METHODS[method]
    probe, began = Probe(FUNCTIONS[function], noise, seed, budget), time.process_time()
    with contextlib.suppress(_Finished), threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        search(probe)
    milliseconds = 1000 * (time.process_time() - began) / len(probe.regrets)
    return {"reached": probe.reached or np.inf, "regrets": probe.regrets[:_REGRET_BUDGET], "ms": milliseconds}


def _geometric_mean(values: Array) -> Array:
    return np.exp(np.log(np.maximum(values, 1e-6)).mean(axis=0))


def _regret_curve(runs: pd.DataFrame) -> Array:
    return _geometric_mean(
        np.array([np.median([*each.regrets], axis=0) for _, each in runs.groupby("function")])
    )


def report(runs: pd.DataFrame, picture: Path) -> None:
    from matplotlib.figure import Figure

    for noise, at_noise in runs.groupby("noise"):
        medians = at_noise.pivot_table("reached", "function", "method", "median", sort=False)
        medians.insert(
            0, "published", [FUNCTIONS[name].published[NOISES.index(noise)] for name in medians.index]
        )
        medians = medians.astype(float)
        medians.loc["geometric mean"] = _geometric_mean(medians.to_numpy())
        table = pd.concat({noise: medians.stack()}, names=["noise", "function", "method"])
        records.write_table("optimizers-evaluations", table.to_frame("evaluations"), ["published", *PEERS])

    figure, rows = Figure(figsize=(10, 4), layout="constrained"), []
    for method, of_method in runs.groupby("method", sort=False):
        curves = [_regret_curve(of_method[of_method.noise == noise]) for noise in (0, 0.1)]
        rows.append([method, *(curve[-1] for curve in curves), of_method.ms.median()])
        for axes, curve, noise in zip(
            figure.axes or figure.subplots(1, 2, sharey=True), curves, (0, 0.1), strict=True
        ):
            axes.semilogy(range(1, len(curve) + 1), curve, label=method)
            axes.set(title=f"Noise {noise}", xlabel="evaluations")
    figure.axes[0].set_ylabel("regret (geometric mean of ten medians)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.savefig(picture, dpi=90)
    regrets = pd.DataFrame(rows, columns=["method", "regret", "regret_with_noise", "ms_a_point"])
    records.write_table("optimizers-regret", regrets.set_index("method"), PEERS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--methods", nargs="+", default=list(METHODS))
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    runs = []
    for method, noise, function, seed in itertools.product(
        options.methods, NOISES, FUNCTIONS, range(options.seeds)
    ):
        if noise != 0.01 or method == "snobfit":
            key = {"method": method, "function": function, "noise": noise, "seed": seed}
            path = options.out / f"optimizers-{method}.jsonl"
            runs.append(records.measured(path, key, partial(measure, **key), peer=method in PEERS))
    report(pd.DataFrame(runs), options.out / "regret.png")


if __name__ == "__main__":
    main()
