"""The time, memory and error of a whole default `tuner fit`, at several sizes and beside mofapy2's."""

import itertools
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

from benchmarks import datasets, records
from benchmarks.parts import run_parts
from solvers.arrays import Array
from tuner.multiview.columns.matrix import Data, Layout

Views = dict[str, Array]


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    copies: float  # the peak memory, over the data's in float64
    errors: dict[str, float]

    def figures(self) -> dict[str, float]:
        errors = {f"error in {name}": value for name, value in self.errors.items()}
        return {"seconds": self.seconds, "CPU seconds": self.cpu_seconds, "memory": self.copies} | errors


def with_holes(truth: Views, share: float) -> Views:
    random = np.random.default_rng(1)
    return {name: np.where(random.random(view.shape) < share, np.nan, view) for name, view in truth.items()}


def errors_of(truth: Views, given: Views, filled: Views) -> dict[str, float]:
    """On the hidden cells: the share of wrong labels in each view of them, and the squared error of all numbers."""
    errors, squares, count = {}, 0.0, 0
    for name, view in truth.items():
        hidden = np.isnan(given[name]) & ~np.isnan(view)
        if np.isin(view, (0, 1)).all():
            errors[name] = float(np.mean(filled[name][hidden] != view[hidden]))
        else:
            squares += np.square((filled[name] - view) / np.nanstd(view, axis=0))[hidden].sum()
            count += hidden.sum()
    return ({"numbers": squares / count} if count else {}) | errors


def watched(command: list[str | Path]) -> tuple[float, float, int]:
    """Seconds, CPU seconds, and the peak of the resident bytes of all its processes, seen twenty times a second."""
    began, peak, cpu = time.perf_counter(), 0, dict[int, float]()
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    family, looks = [process], itertools.count()
    while process.poll() is None:
        try:
            if next(looks) % 10 == 0:  # listing processes is slow enough to disturb the fit
                family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
            cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
        except psutil.NoSuchProcess:
            looks = itertools.count()
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}")
    return time.perf_counter() - began, sum(cpu.values()), peak


def fit(truth: Views, given: Views, as_csv: bool = False) -> Run:
    """From an .npz file, or a CSV file a view with six digits, to all results on disk, on every core."""
    with tempfile.TemporaryDirectory() as folder:
        paths, out = [Path(folder, f"{name}.csv") for name in given], Path(folder, "out")
        if as_csv:
            for path, view in zip(paths, given.values(), strict=True):
                table = pd.DataFrame(view).add_prefix(path.stem).add_prefix("s", axis=0)
                table.to_csv(path, index_label="id", float_format="%.6g")
        else:
            paths = [Path(folder, "views.npz")]
            np.savez(paths[0], allow_pickle=False, **given)
        seconds, cpu_seconds, peak = watched(
            [sys.executable, "-P", "-m", "tuner", "fit", *paths, "--out", out]
        )
        written = [out / "completed" / path.name for path in paths]
        filled = (
            {path.stem: pd.read_csv(path, index_col=0).to_numpy(float) for path in written}
            if as_csv
            else dict(np.load(written[0]))
        )
    size = 8 * sum(view.size for view in given.values())
    return Run(seconds, cpu_seconds, peak / size, errors_of(truth, given, filled))


def report(data: str, figures: dict[str, float]) -> None:
    rows = [(data, name, value) for name, value in figures.items()]
    records.write_table(
        "size", pd.DataFrame(rows, columns=["data", "figure", "value"]).set_index(["data", "figure"])
    )


def median_fit(truth: Views, share: float, rounds: int = 1) -> Run:
    """The run of median length."""
    given = with_holes(truth, share)
    return sorted((fit(truth, given) for _ in range(rounds)), key=lambda run: run.seconds)[rounds // 2]


def real_views(name: str, data: Path) -> Views:
    frames = datasets.load(name, data)
    return {
        view: pd.get_dummies(frame, drop_first=True, dtype=float).to_numpy(float)
        for view, frame in frames.items()
    }


def omics_views(n: int, widths: tuple[int, ...]) -> Views:
    return {f"view{index}": view for index, view in enumerate(datasets.omics_like(n, widths))}


def tall_views(n: int, n_features: int = 103, n_labels: int = 14) -> Views:
    return dict(zip(("features", "labels"), datasets.yeast_like(n, n_features, n_labels), strict=True))


def wide(data: Path) -> None:
    """mofapy2 is told the true number of factors, and neither reads nor writes a file."""
    from benchmarks.peers import in_units, mofa

    truth = omics_views(400, (8000, 2000, 200))
    given, view = with_holes(truth, 0.15), np.repeat(range(3), [each.shape[1] for each in truth.values()])
    ours, layout = (
        fit(truth, given),
        Layout(list(truth), view, np.arange(len(view)), np.full(len(view), "squared")),
    )
    began = np.array([time.perf_counter(), time.process_time()])
    with threadpool_limits(psutil.cpu_count()):
        matrix = in_units(
            mofa, Data(np.hstack(list(given.values())), layout), factors=30, label_likelihood="gaussian"
        )
    seconds, cpu_seconds = [time.perf_counter(), time.process_time()] - began
    filled = {name: matrix[:, columns] for name, columns in zip(truth, layout.slices, strict=True)}
    against = {
        "mofapy2's seconds": seconds,
        "speed-up": seconds / ours.seconds,
        "speed-up in CPU time": cpu_seconds / ours.cpu_seconds,
        "error over mofapy2's": ours.errors["numbers"] / errors_of(truth, given, filled)["numbers"],
    }
    report("400 × 10,200", ours.figures() | against)


def small(data: Path) -> None:
    truth = tall_views(2000)
    fit(truth, with_holes(truth, 0.4))  # so that Numba has compiled, as it has after any first fit
    for name in ("yeast", "tcga"):
        report(name, median_fit(real_views(name, data), 0.4, rounds=3).figures())


def tall(data: Path) -> None:
    report("100,000 × 117", median_fit(tall_views(100_000), 0.4).figures())


def bibtex(data: Path) -> None:
    report("bibtex", median_fit(real_views("bibtex", data), 0.2).figures())


def text(data: Path) -> None:
    """What CSV files cost beside arrays, at about ten million cells."""
    cases = {
        "100,000 × 117": (tall_views(100_000), 0.4),
        "500 × 20,000": (omics_views(500, (16_000, 3600, 400)), 0.15),
    }
    for title, (truth, share) in cases.items():
        given = with_holes(truth, share)
        ours, arrays = fit(truth, given, as_csv=True), fit(truth, given)
        against = {
            "time over that from arrays": ours.seconds / arrays.seconds,
            "memory from arrays": arrays.copies,
        }
        report(f"{title} from CSV", ours.figures() | against)


def growth(data: Path) -> None:
    cases = {
        "1,000 × 50,000": lambda part: omics_views(1000, (40_000 // part, 9000 // part, 1000 // part)),
        "1,000,000 × 50": lambda part: tall_views(1_000_000 // part, 44, 6),
    }
    for title, make in cases.items():
        tenth, whole = (fit(truth := make(part), with_holes(truth, 0.15)) for part in (10, 1))
        against = {
            "time over that of a tenth the size": whole.seconds / tenth.seconds,
            "peak over that of a tenth the size": 10 * whole.copies / tenth.copies,
        }
        report(title, whole.figures() | against)


if __name__ == "__main__":
    run_parts(__doc__, wide, small, tall, bibtex, text, growth)
