"""A model's predictions taken apart for people to read: intercepts, and orthogonal factors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from solvers.factored import tall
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
        centred, means, grams = [], [], []
        for side, axis in enumerate(model.axes):
            own = np.hstack([member.factors[side][:-1] for member in model.members])
            if side:
                own *= np.concatenate(
                    [np.full(len(each.ridges[0]), each.weight, np.float32) for each in model.members]
                )
            means.append(typical_factors(own, axis.counts[:-1]))
            own -= means[-1]
            centred.append(own)
            grams.append(tall.cross(own, own, (axis.counts[:-1] / axis.counts.sum()).astype(np.float32)))
        left, values, right = tall.svd_of_product(*grams)
        factors = [
            own @ mix[:, :_MOST_FACTORS].astype(np.float32)
            for own, mix in zip(centred, (left, right), strict=True)
        ]
        intercepts = [
            model.scale.scale * (centred[side] @ means[1 - side]).astype(float) for side in range(2)
        ]
        return cls(intercepts, factors, model.scale.scale * values)


def factor_tables(model: SparseModel) -> dict[str, pd.DataFrame]:
    parts, tables = Decomposition.of(model), {}
    for side, (name, axis) in enumerate(zip(["rows", "columns"], model.axes, strict=True)):
        factors = {f"factor {index + 1}": each for index, each in enumerate(parts.factors[side].T)}
        own = {"entries": axis.counts[:-1], "intercept": parts.intercepts[side]}
        tables[name] = pd.DataFrame(own | factors, axis.ids.rename(name[:-1]))
    return tables
