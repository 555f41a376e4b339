"""The benchmarks' data, and the ways it is damaged."""

from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import solvers
from solvers.arrays import Array
from tuner.files.dataset import read_dataset

Frames = dict[str, pd.DataFrame]
Problem = tuple[list[solvers.View], solvers.Penalties]

REAL = ["music", "yeast", "cal500", "flags", "tcga", "cancer"]
CASES = ["40%", "60%", "80%", "views", "outliers"]


def load(name: str, folder: Path) -> Frames:
    if name == "cancer":
        from tuner.workflows.demo import breast_cancer

        return breast_cancer()
    if name == "tcga":
        return read_dataset(
            [folder / "tcga" / f"{view}.csv" for view in ("mirna", "mrna", "protein", "subtype")]
        ).views
    return read_dataset([folder / "mulan" / f"{'emotions' if name == 'music' else name}.arff"]).views


def faces(folder: Path, side: int = 100) -> Frames:
    """38 people under two lightings, with pixels between 0 and 1."""

    def lighting(name: str) -> pd.DataFrame:
        files = sorted((folder / "yale").glob(f"*{name}.pgm"))
        return pd.DataFrame(
            [np.asarray(Image.open(file).resize((side, side))).ravel() / 255 for file in files]
        )

    return {"front": lighting("E+00"), "above": lighting("E+20")}


def damage(frames: Frames, case: str, seed: int) -> Frames:
    """A case is a share of cells observed, or one of these.

    "views": 30% of the samples each lose one view, drawn at random.
    "outliers": 60% observed, and 5% of the observed numeric cells moved by 5 to 10 deviations either way.
    """
    random = np.random.default_rng([seed, sum(case.encode())])
    n_samples = len(next(iter(frames.values())))
    lost_view = np.where(random.random(n_samples) < 0.3, random.integers(len(frames), size=n_samples), -1)
    damaged = {}
    for index, (name, frame) in enumerate(frames.items()):
        if case == "views":
            hidden = np.broadcast_to((lost_view == index)[:, None], frame.shape)
        else:
            hidden = random.random(frame.shape) > (0.6 if case == "outliers" else int(case[:-1]) / 100)
        damaged[name] = frame.mask(hidden)
        for column in frame.select_dtypes("float").columns if case == "outliers" else []:
            if frame[column].nunique() > 2:
                shifts = (
                    random.uniform(5, 10, n_samples) * random.choice([-1, 1], n_samples) * frame[column].std()
                )
                damaged[name][column] += shifts * (random.random(n_samples) < 0.05)
    return damaged


def synthetic(n: int, seed: int = 0) -> tuple[list[Array], list[Array]]:
    """The paper's problem: two views of n × n/2 as observed, and their low-rank parts.

    The paper leaves the ranks, the outliers' size and the observed share open; these are 5, ±10 and 60%.
    """
    random, width, rank = np.random.default_rng(seed), n // 2, 5
    scores = random.normal(size=(n, rank))
    clean = [
        np.hstack([scores, random.normal(size=(n, rank))]) @ random.normal(size=(2 * rank, width))
        for _ in range(2)
    ]
    observed = []
    for view in clean:
        outliers = (random.random(view.shape) < 0.1) * random.uniform(-10, 10, view.shape)
        noisy = view + random.normal(size=view.shape) + outliers
        observed.append(np.where(random.random(view.shape) < 0.6, noisy, np.nan))
    return observed, clean


def synthetic_problem(n: int) -> Problem:
    """JLR at penalties that keep the true ranks and little else."""
    scale = (n / 200) ** 0.5  # the noise's spectral norm grows like this
    return [solvers.View(view) for view in synthetic(n)[0]], solvers.Penalties(22 * scale, 18 * scale, 1.3)


def yeast_like(n: int, n_features: int, n_labels: int) -> tuple[Array, Array]:
    """Complete features and labels from 20 factors."""
    random = np.random.default_rng(0)
    table = random.normal(size=(n, 20)) @ random.normal(size=(20, n_features + n_labels)) / 20**0.5
    table += 0.7 * random.normal(size=table.shape)
    return table[:, :n_features], (table[:, n_features:] > 0.5).astype(float)


def omics_like(n: int, widths: tuple[int, ...] = (8000, 2000, 200), seed: int = 0) -> list[Array]:
    """Complete views from 30 factors of falling strength, half of them in all views and the rest in one."""
    random = np.random.default_rng(seed)
    scores, factors, views = random.normal(size=(n, 30)), np.arange(30), []
    for index, width in enumerate(widths):
        active = (factors % 2 == 0) | (factors // 2 % len(widths) == index)
        loadings = random.normal(size=(30, width)) * (active * np.geomspace(0.4, 0.12, 30))[:, None]
        noise = random.normal(size=(n, width)) * random.uniform(0.5, 1.2, width)
        views.append(scores @ loadings + noise + random.normal(size=width))
    return views
