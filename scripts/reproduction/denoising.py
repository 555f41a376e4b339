"""The synthetic problem and the faces: low-rank views under noise, outliers and holes."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from PIL import Image

import solvers
from benchmarks import datasets, records
from reproduction.running import Setup, run_study
from solvers.arrays import Array

_TUNED_ONCE_FROM = 1000  # samples
_GAP = 1e-3
_PEOPLE_DRAWN = 6


@dataclass(frozen=True)
class Reconstruction:
    views: list[Array]  # every cell, with the outliers removed
    training_loss: float
    seconds: float


def _tuned(setup: Setup, case: str, model: str, observed: list[Array]) -> records.Record:
    views = {f"view{k}": view for k, view in enumerate(observed)}
    return {"penalties": run_study(setup, case, model, views).summary["penalties"]}


def _reconstruct(observed: list[Array], penalties: dict[str, Any]) -> Reconstruction:
    """One solve at a study's penalties, which apply to standardised columns."""
    scalings = [(np.nanmean(view, axis=0), np.nanstd(view, axis=0) + 1e-12) for view in observed]
    scaled = [(view - mean) / spread for view, (mean, spread) in zip(observed, scalings, strict=True)]
    specific, sparse = ([*penalties[block].values()] for block in ("specific", "sparse"))
    began = time.process_time()
    solution = solvers.solve(
        [solvers.View(view) for view in scaled],
        solvers.Penalties(penalties["shared"], specific, sparse),
        tol=_GAP,
    )
    seconds = time.process_time() - began
    residuals = np.hstack(scaled) - np.hstack(solution.predictions) - np.hstack(solution.sparse)
    views = [
        view * spread + mean for view, (mean, spread) in zip(solution.predictions, scalings, strict=True)
    ]
    return Reconstruction(views, float(np.nanmean(residuals**2)), seconds)


def synthetic(setup: Setup, n: int, model: str, repetition: int) -> records.Record:
    """Large problems take the first repetition's penalties. The draws are independent, so nothing leaks."""
    tuned_on = repetition if n < _TUNED_ONCE_FROM else 0
    penalties = records.measured(
        setup.out / "penalties.jsonl",
        {"n": n, "model": model, "repetition": tuned_on},
        partial(_tuned, setup, f"synthetic-{n}-{repetition}", model, datasets.synthetic(n, tuned_on)[0]),
    )["penalties"]
    observed, clean = datasets.synthetic(n, repetition)
    fit, hidden = _reconstruct(observed, penalties), np.isnan(np.hstack(observed))
    truth, predicted = np.hstack(clean)[hidden], np.hstack(fit.views)[hidden]
    error = float(np.square(predicted - truth).sum() / np.square(truth).sum())
    return {"error": 100 * error, "training_loss": 100 * fit.training_loss, "seconds": fit.seconds}


def faces(setup: Setup, side: int, model: str, repetition: int) -> records.Record:
    assert setup.data
    clean = [frame.to_numpy() for frame in datasets.faces(setup.data, side).values()]
    random = np.random.default_rng(repetition)
    noisy = [np.where(random.random(view.shape) < 0.05, random.random(view.shape), view) for view in clean]
    observed = [np.where(random.random(view.shape) < 0.4, np.nan, view) for view in noisy]
    fit = _reconstruct(observed, _tuned(setup, f"faces-{repetition}", model, observed)["penalties"])
    if repetition == 0:
        _picture([clean, observed, fit.views], side).save(setup.out / f"faces-{model}.png")
    residuals = (np.hstack(fit.views) - np.hstack(clean))[np.isnan(np.hstack(observed))]
    return {"error": float(np.sqrt(np.mean(residuals**2)))}


def _picture(rows: list[list[Array]], side: int) -> Image.Image:
    """A row for each version, with a few people under both lightings."""
    tiles = [[face.reshape(side, side) for view in views for face in view[:_PEOPLE_DRAWN]] for views in rows]
    return Image.fromarray((255 * np.nan_to_num(np.block(tiles)).clip(0, 1)).astype(np.uint8))
