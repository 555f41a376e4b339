"""The product's speed over the textbook method's and other solvers', side by side."""

import pickle
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import astuple
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import solvers
import tuner
from benchmarks import datasets, rivals
from benchmarks.accuracy import errors
from benchmarks.baseline import best_mu, textbook, textbook_study, timed_solve
from benchmarks.datasets import Problem, synthetic_problem
from benchmarks.parts import run_parts
from benchmarks.release import COMMIT, ROOT, importing_from, released_tree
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
    return as_views(
        fit.data, Scaling.learn(fit.data), fit.convex.setting.weights
    ), fit.convex.setting.penalties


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


def show(name: str, slow: float, fast: float, note: str = "") -> None:
    print(
        f"{name}: {slow:.3g} s against {fast:.3g} s, ratio {slow / fast:.1f}{note and '; ' + note}",
        flush=True,
    )


def against_baseline(name: str, problem: Problem, intercept: bool = False) -> float:
    mu, (fast, solution) = best_mu(*problem, intercept=intercept), ours(problem, intercept)
    with textbook(mu):
        slow, reference = timed_solve(*problem, intercept=intercept)
    show(name, slow, fast, f"{reference.n_iter} and {solution.n_iter} iterations")
    return slow


def synthetic(data: Path) -> None:
    """One solve, and a whole default study on two cores beside the same baseline solve."""
    with threadpool_limits(2):
        slow = against_baseline("JLR at 2,000 × 2,000", synthetic_problem(2000))
        began = time.perf_counter()
        tuner.MultiViewImputer("JLR", n_jobs=2, random_state=0).fit_transform(datasets.synthetic(2000)[0])
    show("one baseline solve against a whole study", slow, time.perf_counter() - began)


def real(data: Path) -> None:
    for name in ("Yeast", "faces"):
        against_baseline(name, *problems(data)[name])


def release(data: Path) -> None:
    """One solve by the first release and by today's code, twice in turn, and the latter's peak memory."""
    script = [sys.executable, "-P", str(Path(__file__).with_name("timed_solves.py"))]
    for name, ((views, penalties), intercept) in problems(data).items():
        packed = pickle.dumps(
            ([(view.data, view.loss, view.weight) for view in views], astuple(penalties), intercept)
        )
        runs = [
            subprocess.run(
                script, input=packed, env=importing_from(tree), check=True, capture_output=True
            ).stdout.split()
            for tree in (released_tree(), ROOT) * 2
        ]
        (slow, steps_then), (fast, steps_now) = np.array(runs, float).reshape(2, 2, 2).mean(axis=0)
        tracemalloc.start()
        timed_solve(views, penalties, intercept=intercept)
        copies = tracemalloc.get_traced_memory()[1] / sum(view.data.nbytes for view in views)
        tracemalloc.stop()
        show(
            f"{name}, {COMMIT}",
            slow,
            fast,
            f"{steps_then:.0f} and {steps_now:.0f} iterations; {copies:.1f} × the data",
        )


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
            show(name, slow, fast, f"{slow / proven:.1f} with our gap at 1e-4")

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
    note = f"test errors {errors(truth, given, reference)} against {errors(truth, given, predicted)}"
    show("a 40-trial, 5-fold study on Yeast", time.process_time() - middle, middle - began, note)


def start(data: Path) -> None:
    def seconds(*arguments: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - began

    times = pd.DataFrame(
        [(seconds("-m", "tuner", "--help"), seconds("-c", "import typer")) for _ in range(9)]
    ).median()
    show("tuner --help against importing Typer", times[0], times[1])


if __name__ == "__main__":
    run_parts(__doc__, synthetic, real, release, others, study, start)
