"""How often `auto` and mofapy2 find the true number of factors, and the views of each."""

import argparse
import contextlib
import io
import itertools
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import records
from solvers.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.latent.explanation import explain

# Samples, each view's columns, and the share of samples that lack one view.
SHAPES = {
    "tall": (1500, (15, 20, 12), 0.0),
    "square": (200, (60, 80, 40), 0.0),
    "wide": (80, (1000, 400, 60), 0.0),
    "views missing": (200, (100, 60, 30), 0.4),
}
_PATTERNS = [pattern for pattern in itertools.product([False, True], repeat=3) if any(pattern)]
_MOFA_SHARE = 0.01  # as ours


def simulated(shape: str, seed: int) -> tuple[list[Array], Array]:
    """Views with a tenth of their cells missing, and for each of 4 to 9 factors the views that have it."""
    (n, widths, absent), random = SHAPES[shape], np.random.default_rng(seed)
    active = np.array(_PATTERNS)[random.integers(len(_PATTERNS), size=random.integers(4, 10))]
    scores = random.normal(size=(n, len(active))) * random.uniform(0.7, 1.3, len(active))
    lost = np.where(random.random(n) < absent, random.integers(3, size=n), -1)
    views = []
    for index, width in enumerate(widths):
        signal = scores * active[:, index] @ random.normal(size=(len(active), width))
        view = signal + random.normal(size=(n, width)) * random.uniform(0.7, 1.8, width)
        views.append(np.where((random.random(view.shape) < 0.1) | (lost == index)[:, None], np.nan, view))
    return views, active


def ours(views: list[Array]) -> Array:
    """The step of `auto` that finds the factors; nothing that is tuned enters it."""
    frames = {str(index): pd.DataFrame(view) for index, view in enumerate(views)}
    return explain(Encoding.infer(frames).encode(frames)).shares > 0


def mofa(views: list[Array]) -> Array:
    from mofapy2.run.entry_point import entry_point

    with contextlib.redirect_stdout(io.StringIO()):
        model = entry_point()
        model.set_data_options(scale_views=False)
        model.set_data_matrix([[(view - np.nanmean(view, 0)) / np.nanstd(view, 0)] for view in views])
        model.set_model_options(factors=15, spikeslab_weights=False, ard_weights=True)
        model.set_train_options(convergence_mode="medium", seed=0, quiet=True)
        model.build()
        model.run()
        active = model.model.calculate_variance_explained()[0].T > _MOFA_SHARE
    return active[active.any(axis=1)]


def measure(shape: str, seed: int, method: str) -> records.Record:
    (views, truth), began = simulated(shape, seed), time.process_time()
    found = {"auto": ours, "mofapy2": mofa}[method](views)
    return {
        "number": len(found) == len(truth),
        "number and views": sorted(found.tolist()) == sorted(truth.tolist()),
        "seconds": time.process_time() - began,
    }


def report(runs: pd.DataFrame) -> None:
    table = runs.groupby(["shape", "method"], sort=False).agg(
        sets=("seed", "size"),
        number_right=("number", "mean"),
        views_right_too=("number and views", "mean"),
        cpu_seconds=("seconds", "mean"),
    )
    records.write_table("factors", table, ["mofapy2"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--methods", nargs="+", default=["auto", "mofapy2"])
    parser.add_argument("--seeds", nargs=2, type=int, default=[100, 115], metavar=("FIRST", "END"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    runs = []
    for seed, shape, method in itertools.product(range(*options.seeds), SHAPES, options.methods):
        key = {"shape": shape, "seed": seed, "method": method}
        path = options.out / "factors.jsonl"
        runs.append(records.measured(path, key, partial(measure, **key), peer=method != "auto"))
    report(pd.DataFrame(runs))


if __name__ == "__main__":
    main()
