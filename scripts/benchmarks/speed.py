"""The product's speed over the textbook method's and other solvers', side by side."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import solvers
import tuner
from benchmarks import datasets, records, rivals
from benchmarks.accuracy import errors
from benchmarks.baseline import best_mu, textbook, textbook_study, timed_solve
from benchmarks.datasets import Problem, synthetic_problem
from benchmarks.parts import run_parts
from tuner.engine.study import Search
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Scaling
from tuner.multiview.fitting import fit_views
from tuner.multiview.settings import FitSettings
from tuner.multiview.stages.convex.penalties import as_views


def tuned_problem(frames: datasets.Frames) -> Problem:
    fit = fit_views(
        frames, Encoding.infer(frames), FitSettings("JLR", folds=None, search=Search("bayes", 16, seed=0))
    )
    setting = fit.convex.setting
    return as_views(fit.data, Scaling.learn(fit.data), setting.weights), setting.penalties


@cache
def problems(data: Path) -> dict[str, tuple[Problem, bool]]:
    """Each with whether it has an intercept."""
    features, labels = datasets.yeast_like(100_000, 103, 14)
    holes = np.random.default_rng(1).random((100_000, 117)) < 0.4
    features[holes[:, :103]] = labels[holes[:, 103:]] = np.nan
    tall = (
        [solvers.View(features), solvers.View(labels, "logistic")],
        solvers.Penalties(190, [174, 110], [2, None]),
    )
    return {
        "Yeast": (tuned_problem(datasets.damage(datasets.load("yeast", data), "60%", 0)), True),
        "faces": (tuned_problem(datasets.damage(datasets.faces(data), "60%", 0)), True),
        "100,000 × 117": (tall, True),
        "2,000 × 2,000": (synthetic_problem(2000), False),
    }


def ours(problem: Problem, intercept: bool = False, tol: float = 1e-4) -> tuple[float, solvers.Solution]:
    """The median of three solves, or of as many as two seconds hold."""
    runs: list[tuple[float, solvers.Solution]] = []
    while len(runs) < 3 or sum(seconds for seconds, _ in runs) < 2:
        runs.append(timed_solve(*problem, intercept=intercept, tol=tol))
    return statistics.median(seconds for seconds, _ in runs), runs[0][1]


def report(case: str, other: float, own: float, proven: float = np.nan) -> None:
    """`proven` is our time with a gap that proves the accuracy, where `own` only reaches it."""
    row = {"other_seconds": other, "seconds": own, "ratio": other / own, "ratio_with_proof": other / proven}
    records.write_table("speed", pd.DataFrame([row], pd.Index([case], name="case")))


def against_baseline(name: str, problem: Problem, intercept: bool = False) -> float:
    mu, (fast, solution) = best_mu(*problem, intercept=intercept), ours(problem, intercept)
    with textbook(mu):
        slow, reference = timed_solve(*problem, intercept=intercept)
    print(f"{reference.n_iter} iterations against our {solution.n_iter}")
    report(name, slow, fast)
    return slow


def synthetic(data: Path) -> None:
    """One solve, and a whole default study on two cores beside the same baseline solve."""
    with threadpool_limits(2):
        slow = against_baseline("JLR at 2,000 × 2,000", synthetic_problem(2000))
        began = time.perf_counter()
        tuner.MultiViewImputer("JLR", n_jobs=2, random_state=0).fit_transform(datasets.synthetic(2000)[0])
    report("one baseline solve against a whole study", slow, time.perf_counter() - began)


def real(data: Path) -> None:
    for name in ("Yeast", "faces"):
        against_baseline(name, *problems(data)[name])


def others(data: Path) -> None:
    """Each side does the least work that comes within 1e-4 of the optimum; ours also proving it is beside."""

    def against(problem: Problem, rival: Callable[[solvers.Solution], dict[str, float]]) -> None:
        best = solvers.solve(*problem, tol=1e-7)
        tol = next(
            tol
            for tol in rivals.TOLERANCES
            if solvers.solve(*problem, tol=tol).objective <= best.objective * (1 + rivals.ACCURACY)
        )
        fast, proven = ours(problem, tol=tol)[0], ours(problem)[0]
        for name, slow in rival(best).items():
            report(name, slow, fast, proven)

    small, matrix = synthetic_problem(100), np.hstack(datasets.synthetic(1000)[0])
    against(small, lambda best: {"CVXPY with SCS at n = 100": rivals.scs_seconds(*small, best.objective)})
    against(
        ([solvers.View(matrix)], solvers.Penalties(110.0)),
        lambda best: rivals.soft_impute_seconds(matrix, 110.0, best),
    )


def study(data: Path) -> None:
    """In CPU seconds, with one job on both sides."""
    frames = datasets.load("yeast", data)
    encoding, damaged = Encoding.infer(frames), datasets.damage(frames, "60%", 0)
    truth, given = encoding.encode(frames), encoding.encode(damaged)
    began = time.process_time()
    predicted = (
        fit_views(damaged, encoding, FitSettings("JLR", 5, search=Search("bayes", 40, seed=0)))
        .model.forecast(given)
        .values
    )
    middle = time.process_time()
    reference = textbook_study(given)
    print(f"test errors {errors(truth, given, reference)} against our {errors(truth, given, predicted)}")
    report("a 40-trial, 5-fold study on Yeast", time.process_time() - middle, middle - began)


def start(data: Path) -> None:
    def seconds(*arguments: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - began

    times = pd.DataFrame(
        [(seconds("-m", "tuner", "--help"), seconds("-c", "import typer")) for _ in range(9)]
    ).median()
    print(f"tuner --help takes {times[0] / times[1]:.1f} times as long as importing Typer")


if __name__ == "__main__":
    run_parts(__doc__, synthetic, real, others, study, start)
