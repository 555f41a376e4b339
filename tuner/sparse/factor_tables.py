"""A model's predictions taken apart for people to read: intercepts, and orthogonal factors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from solvers.factored.factors import gram_roots
from tuner.multiview.arrays import Array
from tuner.sparse.model import SparseModel
from tuner.sparse.unseen import typical_factors

_MOST_FACTORS = 20


@dataclass(frozen=True)
class Decomposition:
    """prediction ≈ mean + row intercept + column intercept + Σ value · row factor · column factor

    IDs weigh by their entries, and factors have unit variance. Units are the values', or log-odds for 0 and 1.
    """

    intercepts: list[Array]  # of the rows, and of the columns
    factors: list[Array]
    values: Array  # all singular values, of which the first have `factors`

    @classmethod
    def of(cls, model: SparseModel) -> Self:
        centred, means, roots = [], [], []
        for side, axis in enumerate(model.axes):
            multiples = [member.weight * model.scale.scale if side else 1 for member in model.members]
            own = np.hstack([member.factors[side][:-1] for member in model.members])
            means.append(typical_factors(own, axis.counts[:-1]))
            own -= means[-1]
            weights = np.repeat(multiples, [member.factors[side].shape[1] for member in model.members])
            centred.append(own)
            root, inverse = gram_roots(
                own * np.sqrt(axis.counts[:-1] / axis.counts.sum(), dtype=np.float32)[:, None]
            )
            roots.append((root, inverse))
        left, values, right = np.linalg.svd(roots[0][0].T * weights @ roots[1][0], full_matrices=False)
        turns = left[:, :_MOST_FACTORS], right.T[:, :_MOST_FACTORS]
        factors = [
            own @ (inverse @ turn).astype(np.float32)
            for own, (_, inverse), turn in zip(centred, roots, turns, strict=True)
        ]
        return cls(
            [centred[side] @ (weights * means[1 - side]).astype(np.float32) for side in range(2)],
            factors,
            values,
        )


def factor_tables(model: SparseModel) -> dict[str, pd.DataFrame]:
    parts, tables = Decomposition.of(model), {}
    for side, (name, axis) in enumerate(zip(["rows", "columns"], model.axes, strict=True)):
        factors = {f"factor {index + 1}": each for index, each in enumerate(parts.factors[side].T)}
        own = {"entries": axis.counts[:-1], "intercept": parts.intercepts[side]}
        tables[name] = pd.DataFrame(own | factors, axis.ids.rename(name[:-1]))
    return tables
