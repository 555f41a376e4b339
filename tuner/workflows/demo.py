"""`tuner demo` as a function, on scikit-learn's bundled copy of the Wisconsin breast cancer measurements."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tuner.engine.study import Search
from tuner.files.atomic import check_writable
from tuner.files.options import ReadOptions
from tuner.files.writing import write_frame
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.settings import DEFAULT_OPTIMIZER, FitSettings
from tuner.multiview.validation.errors import Errors, HeldOutPredictions, errors_by_view
from tuner.multiview.validation.folds import HeldOutCells
from tuner.views import Frames
from tuner.workflows.fit import Say, fit_files

_HIDDEN_SHARE = 0.3


def run_demo(out: Path, say: Say) -> tuple[dict[str, Any], Errors]:
    """Returns the fit's summary, and its errors against the hidden truth."""
    check_writable(out)
    truth = breast_cancer()
    given = with_holes(truth, _HIDDEN_SHARE)
    paths = [out / "input" / f"{view}.csv" for view in given]
    for path, frame in zip(paths, given.values(), strict=True):
        if not path.exists():
            write_frame(path, frame.reset_index())
    say(f"Breast cancer data with {_HIDDEN_SHARE:.0%} of the cells hidden: {out / 'input'}")
    settings = FitSettings(search=Search(DEFAULT_OPTIMIZER, n_jobs=2, seed=0, progress=True))
    summary, completed = fit_files(paths, out, ReadOptions(), settings, say)
    return summary, _errors_against(truth, given, completed)


def breast_cancer() -> dict[str, pd.DataFrame]:
    """The mean, standard error and worst of ten measurements of cell nuclei, and the diagnosis."""
    from sklearn.datasets import load_breast_cancer

    bunch = load_breast_cancer(as_frame=True)
    samples = pd.Index([f"P{number:03}" for number in range(1, len(bunch.data) + 1)], name="sample")
    table = bunch.data.set_axis(samples)
    views = {
        name: table.iloc[:, start : start + 10] for name, start in [("mean", 0), ("error", 10), ("worst", 20)]
    }
    return views | {"diagnosis": pd.DataFrame({"diagnosis": bunch.target_names[bunch.target]}, index=samples)}


def with_holes(views: dict[str, pd.DataFrame], share: float) -> dict[str, pd.DataFrame]:
    random = np.random.default_rng(0)
    return {name: frame.mask(random.random(frame.shape) < share) for name, frame in views.items()}


def _errors_against(truth: Frames, given: Frames, completed: Frames) -> Errors:
    encoding = Encoding.infer(truth)
    data = encoding.encode(truth)
    cells = HeldOutCells.of(data, ~encoding.encode(given).observed)
    predicted = cells.pick(encoding.encode(completed).values)
    return errors_by_view(data, HeldOutPredictions(cells, predicted, predicted))
