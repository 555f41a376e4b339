"""A short use of every base dependency, in the current folder. It needs no test library."""

import json
import subprocess
import sys
import threading
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import tuner
from tuner.report.dashboard import dashboard_server


def command(*arguments: str) -> str:
    return subprocess.run(
        [sys.executable, "-m", "tuner", *arguments], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def fit() -> None:
    random = np.random.default_rng(0)
    scores = random.normal(size=(40, 2))
    views = {}
    for name in "ab":
        cells = scores @ random.normal(size=(2, 5)) + 0.1 * random.normal(size=(40, 5))
        view = pd.DataFrame(cells, index=pd.Index([f"s{row}" for row in range(40)], name="sample"))
        views[name] = view.add_prefix(name).mask(random.random(cells.shape) < 0.1)
        views[name].to_csv(f"{name}.csv")
    assert "--trials" in command("fit", "--help")
    command("fit", "a.csv", "b.csv", "--out", "fit", "--trials", "10", "--folds", "2", "--jobs", "1")
    assert pd.read_csv("fit/completed/a.csv").notna().all(axis=None) and Path("fit/report.html").exists()
    imputer = tuner.MultiViewImputer(model="J00", n_trials=2)
    assert imputer.fit_transform(views["a"]).notna().all(axis=None)
    table = pa.table(views["b"].reset_index(drop=True).assign(kind=["u", "v", "u", None] * 10))
    assert not any(column.null_count for column in imputer.fit_transform(table).columns)


def entries() -> None:
    random = np.random.default_rng(0)
    table = np.outer(random.normal(size=80), random.normal(size=70))
    rows, columns = np.nonzero(random.random(table.shape) < 0.3)
    pd.DataFrame({"row": rows, "column": columns, "value": table[rows, columns]}).to_parquet(
        "entries.parquet"
    )
    command("fit", "entries.parquet", "--entries", "row,column,value", "--out", "entries", "--trials", "1")
    predicted = tuner.MatrixCompleter.load("entries/model.npz").predict(np.argwhere(np.ones(table.shape)))
    assert np.std(predicted - table.ravel()) < 0.05


def study() -> None:
    space = {"x": tuner.Float(0, 1), "n": tuner.Int(1, 4)}
    for optimizer, total in [("tpe", 12), ("bayes", 14), ("snobfit", 16)]:
        options = {"n_jobs": 2, "seed": 0, "storage": "study.db", "progress": True}
        result = tuner.optimize(lambda p: p["x"] * p["n"], space, optimizer, total, **options)  # type: ignore[arg-type]
        assert [trial.state for trial in result.trials] == ["complete"] * total
    assert json.loads(command("show", "study.db", "--json"))["studies"][0]["best_value"] == result.best_value
    with dashboard_server("study.db", 0) as server:
        threading.Thread(target=server.handle_request).start()
        with urllib.request.urlopen(f"http://127.0.0.1:{server.server_port}/api/studies/1") as page:
            assert len(json.load(page)["trials"]) == 16


if __name__ == "__main__":
    fit()
    entries()
    study()
