"""Factor models, and their weighted sum. The convex solution is one, and so is each window of the Gibbs sampler."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.factored import kernels, simd
from tuner.multiview.arrays import Array


@dataclass(frozen=True)
class Member:
    """It predicts the product of a row's factors and a column's. Each pair of fields is (rows, columns).

    As in the solver, a row's first factor is its intercept and its second is one, and a column's the other way round.
    """

    factors: tuple[Array, Array]  # (n_ids, width), from `simd.zeros`
    ridges: tuple[Array, ...] = ()  # (width, width): a new ID's prior precision, over that of the noise
    weight: float = 1.0


def products(members: list[Member], rows: Array, columns: Array) -> Array:
    total = np.zeros(len(rows))
    for member in members:
        total += member.weight * kernels.products(member.factors[0], rows, member.factors[1], columns)
    return total


def weighted(members: list[Member], weight: float) -> list[Member]:
    return [replace(member, weight=member.weight * weight) for member in members]


def with_factors(member: Member, side: int, factors: Array) -> Member:
    own = simd.padded(factors)
    return replace(member, factors=(member.factors[0], own) if side else (own, member.factors[1]))
