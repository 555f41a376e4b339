"""The time and memory of a fit to a million related rows, over those of a tenth the size."""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import tuner
from benchmarks import records

_COLUMNS = 4
_GROUP_SIZES = {"one series": None, "groups of ten": 10}


def measure(n_rows: int, group_size: int | None) -> records.Record:
    """Correlated autoregressive columns with noise, of which a fifth is hidden."""
    random, size = np.random.default_rng(0), group_size or n_rows
    shocks = random.normal(size=(n_rows // size, size, _COLUMNS)) @ (np.eye(_COLUMNS) + 0.5)
    states = lfilter([1], [1, -0.95], shocks, axis=1) + 3 * random.normal(size=(n_rows // size, 1, _COLUMNS))
    truth = pd.DataFrame(states.reshape(n_rows, -1) + random.normal(0, 0.5, (n_rows, _COLUMNS))).add_prefix(
        "x"
    )
    holes, rows = random.random(truth.shape) < 0.2, np.arange(n_rows)
    keys = {"time": rows % size} | ({"group": rows // size} if group_size else {})
    began = time.perf_counter()
    imputer = tuner.MultiViewImputer(group="group" if group_size else None, time="time", random_state=0)
    filled = imputer.fit_transform(truth.mask(holes).assign(**keys))
    return {
        "seconds": time.perf_counter() - began,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10,
        "error": float((np.square(filled[truth.columns] - truth) / truth.var()).to_numpy()[holes].mean()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--shape", choices=_GROUP_SIZES, help="run just this one, in this process")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.shape:
        print(json.dumps(measure(options.rows, _GROUP_SIZES[options.shape])))
        return
    runs = {}
    for shape in _GROUP_SIZES:
        for n_rows in (options.rows // 10, options.rows):
            command = [sys.executable, "-m", "benchmarks.panel_size", "--shape", shape, "--rows", str(n_rows)]
            runs[shape, n_rows] = json.loads(
                subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
            )
    table = pd.DataFrame(runs).T.rename_axis(["shape", "rows"])
    costs = table[["seconds", "megabytes"]]
    records.write_table(
        "panel-size", table.join((costs / costs.groupby("shape").shift()).add_suffix("_ratio"))
    )


if __name__ == "__main__":
    main()
