"""Time and memory as the data grows: of one solve, and of a whole `tuner fit`."""

import contextlib
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil

import solvers
from benchmarks import datasets
from benchmarks.baseline import timed_solve
from benchmarks.parts import run_parts
from benchmarks.speed import ours

_BIBTEX_CELLS = 7395 * 1995


def _peak_over_data(problem: datasets.Problem, intercept: bool) -> float:
    tracemalloc.start()
    timed_solve(*problem, intercept=intercept)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / sum(view.data.nbytes for view in problem[0])


def solve(data: Path) -> None:
    before = None
    for n in (2400, 24_000, 240_000):
        features, labels = datasets.yeast_like(n)
        views = [solvers.View(features), solvers.View(labels, "logistic")]
        problem = views, solvers.Penalties(0.6 * n**0.5, [0.55 * n**0.5, 0.35 * n**0.5], [2.0, None])
        (seconds, solution), peak = ours(problem, intercept=True), _peak_over_data(problem, intercept=True)
        steps = f", steps {seconds / before[0]:.1f} and {10 * peak / before[1]:.1f}" if before else ""
        print(f"{n:,} samples: {seconds:.3g} s, {solution.n_iter} iterations, {peak:.1f} × the data{steps}")
        before = seconds, peak
    print(f"2,000 × 2,000: {_peak_over_data(datasets.synthetic_problem(2000), False):.1f} × the data")


def _watch_fit(path: Path, n_cells: int) -> None:
    """Resident memory, ten times a second: of all processes, the coordinator, and the largest worker."""
    with tempfile.TemporaryDirectory() as out:
        began, peaks = time.perf_counter(), np.zeros(3)
        process = psutil.Popen([sys.executable, "-m", "tuner", "fit", path, "--out", out])
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                own, *workers = (each.memory_info().rss for each in [process, *process.children(True)])
                peaks = np.maximum(peaks, [own + sum(workers), own, max(workers, default=0)])
            time.sleep(0.1)
    seconds, copies = time.perf_counter() - began, peaks / (8 * n_cells)
    print(
        f"{path.name}: exit status {process.returncode}, {seconds:.0f} s, {peaks[0] / 2**30:.1f} GiB in all"
    )
    print(f"the coordinator {copies[1]:.1f} × the data, a worker {copies[2]:.1f} ×", flush=True)


def tall(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        features, labels = datasets.yeast_like(100_000)
        np.savez(Path(folder, "tall.npz"), features=features, labels=labels)
        _watch_fit(Path(folder, "tall.npz"), features.size + labels.size)


def bibtex(data: Path) -> None:
    _watch_fit(data / "mulan/bibtex.arff", _BIBTEX_CELLS)


if __name__ == "__main__":
    run_parts(__doc__, solve, tall, bibtex)
