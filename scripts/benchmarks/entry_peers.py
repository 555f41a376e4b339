"""cmfrec and myFM on sparse tables, each given what its own users would give it."""

import contextlib
import io
import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.entry_tables import Table, split
from solvers.arrays import Array

_VALIDATION_SEED = 1000
_CMFREC_GRID = [
    {"lambda_": ridge, "w_item": weight, "add_implicit_features": implicit, "k": 40}
    for ridge, weight, implicit in itertools.product(
        (7.0, 10.0, 14.0, 25.0, 50.0), (0.03, 0.3, 2.0, 15.0), (False, True)
    )
]
_MYFM_GRID = [{"rank": rank} for rank in (5, 10, 20)]


def side_features(about: pd.DataFrame, one_hot_numbers: bool) -> list[Array]:
    """A block for each column: an indicator for each label or genre, and numbers standardised or one-hot."""
    blocks = []
    for _, cells in about.items():
        if cells.dtype.kind in "if" and not one_hot_numbers:
            blocks.append(((cells - cells.mean()) / cells.std()).fillna(0).to_numpy()[:, None])
        else:
            blocks.append(cells.astype(str).str.get_dummies("|").to_numpy(float))
    return blocks


def fit_cmfrec(train: Table, **settings: Any) -> Any:
    from cmfrec import CMF

    entries = sparse.coo_matrix((train.values, (train.rows, train.columns)), train.shape)
    about = None if train.about_columns is None else np.hstack(side_features(train.about_columns, False))
    return CMF(precompute_for_predictions=False, **settings).fit(entries, I=about)


def cmfrec(train: Table, test: Table, **settings: Any) -> Array:
    return fit_cmfrec(train, **settings).predict(test.rows, test.columns)


def myfm(train: Table, test: Table, rank: int) -> Array:
    """200 sweeps, with a prior for each group of features. Side features come as a relation block, which is faster."""
    from myfm import MyFMRegressor, RelationBlock

    blocks = [] if train.about_columns is None else side_features(train.about_columns, True)

    def design(table: Table) -> tuple[Any, list[Any]]:
        ids = [
            sparse.eye(length, format="csr")[own]
            for length, own in zip(table.shape, (table.rows, table.columns), strict=True)
        ]
        related = [RelationBlock(table.columns, sparse.csr_matrix(np.hstack(blocks)))] if blocks else []
        return sparse.hstack(ids, format="csr"), related

    # Its samples are averaged as they come: keeping 195 of them would take gigabytes.
    (inputs, related), (asked, asked_related), total = design(train), design(test), np.zeros(len(test.values))

    def accumulate(sweep: int, sample: Any, *_: Any) -> tuple[bool, None]:
        if sweep >= 20:
            total[:] += sample.predict_score(asked, asked_related) / 180
        return False, None

    groups = [*train.shape, *(block.shape[1] for block in blocks)]
    with contextlib.redirect_stderr(io.StringIO()):  # its progress bar
        MyFMRegressor(rank).fit(
            inputs,
            train.values.astype(float),
            related,
            n_iter=200,
            n_kept_samples=1,
            group_shapes=groups,
            callback=accumulate,
        )
    return total


PEERS: dict[str, tuple[Any, Any]] = {"cmfrec": (cmfrec, _CMFREC_GRID), "myFM": (myfm, _MYFM_GRID)}


def tuned(name: str, train: Table, test: Table, held_out: str) -> tuple[Array, dict[str, Any]]:
    """Its settings are chosen on a split of the training entries of the same kind. Predictions are clipped."""
    method, grid = PEERS[name]
    inner, validation = split(train, held_out, _VALIDATION_SEED)
    limits = train.values.min(), train.values.max()
    errors = [validation.rmse(np.clip(method(inner, validation, **each), *limits)) for each in grid]
    best = grid[int(np.argmin(errors))]
    return np.clip(method(train, test, **best), *limits), best
