"""A small table of ratings."""

import numpy as np
import pandas as pd

NAMES = "user,film,rating"
QUICK = ["--trials", 2, "--jobs", 1]


def make_ratings():
    """Every pair of 100 users and 60 films, of rank two; and a table of the films that shows their factors."""
    rng = np.random.default_rng(0)
    users, films = rng.normal(size=(100, 2)), rng.normal(size=(60, 2))
    rows, columns = np.divmod(np.arange(6000), 60)
    values = 3 + (users @ films.T).ravel() + 0.2 * rng.normal(size=6000)
    ratings = {"user": [f"{row:03}" for row in rows], "film": columns.astype(str), "rating": values.round(3)}
    described = {
        "film": np.arange(60).astype(str),
        "taste": films[:, 0].round(2),
        "length": np.where(np.arange(60) % 20 == 3, np.nan, (100 + 10 * films[:, 1]).round(1)),
        "genre": np.where(films[:, 1] > 0, "drama", "comedy"),
    }
    return pd.DataFrame(ratings), pd.DataFrame(described)
