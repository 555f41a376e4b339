"""Sparse tables from a known factor model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

NOISE = 0.5


@dataclass
class Ratings:
    pairs: pd.DataFrame
    values: np.ndarray
    means: np.ndarray
    films: pd.DataFrame  # says much about the films' factors

    def __getitem__(self, chosen):
        chosen = np.asarray(chosen)
        return Ratings(self.pairs[chosen], self.values[chosen], self.means[chosen], self.films)

    def error(self, model):
        """Against the noiseless values."""
        return float(np.sqrt(np.mean((model.predict(self.pairs) - self.means) ** 2)))


def ratings(n_entries=30_000, n_users=800, n_films=400, seed=0):
    rng = np.random.default_rng(seed)
    tastes, kinds = rng.normal(0, 0.6, (n_users, 4)), rng.integers(3, size=n_films)
    age, is_funny, is_long = rng.normal(size=n_films), *(rng.random((2, n_films)) < 0.4)
    traits = np.c_[age, kinds - 1, 2 * is_funny - 1, np.ones(n_films)] + 0.25 * rng.normal(size=(n_films, 4))
    popularity = np.outer(*(np.exp(rng.normal(size=n)) for n in (n_users, n_films))).ravel()
    cells = rng.choice(len(popularity), n_entries, replace=False, p=popularity / popularity.sum())
    users, films = np.divmod(rng.permutation(cells), n_films)
    means = 50 + (tastes[users] * traits[films]).sum(axis=1) + 0.5 * age[films]
    genres = [
        "|".join(["drama"] + ["comedy"] * int(funny) + ["epic"] * int(long) + [f"place {k % 4}"])
        for k, (funny, long) in enumerate(zip(is_funny, is_long, strict=True))
    ]
    table = pd.DataFrame({"year": 1990 + 10 * age, "kind": np.array(list("abc"))[kinds], "genres": genres})
    table = table.mask(rng.random(table.shape) < 0.03).rename(index="f{}".format)
    pairs = pd.DataFrame({"user": users, "film": table.index[films]})
    return Ratings(pairs, means + NOISE * rng.normal(size=n_entries), means, table)
