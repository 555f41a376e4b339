"""The study's seed for an Optuna sampler that was made without one."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from weakref import WeakSet

import numpy as np
from optuna.samplers import BaseSampler

_seeded_here: WeakSet[Any] = WeakSet()  # so that a sampler used twice does not pass for one the user seeded


def seed_unless_seeded(sampler: BaseSampler, seed: int) -> None:
    """Optuna has no call for this. Its samplers hold their generators in objects with an `rng` property."""
    seeds = np.random.default_rng(seed)
    for holder in _holders(sampler):
        with suppress(TypeError):  # a holder that cannot be copied or hashed is not Optuna's
            if holder in _seeded_here or _is_unseeded(holder):
                _seeded_here.add(holder)
                holder.rng.seed(seeds.integers(2**32))


def reseeded(sampler: Any, seed: int) -> BaseSampler:
    """A copy whose every generator has a new seed."""
    copied, seeds = copy.deepcopy(sampler), np.random.default_rng(seed)
    for holder in _holders(copied):
        holder.rng.seed(seeds.integers(2**32))
    return copied


def _holders(sampler: BaseSampler) -> Iterator[Any]:
    samplers = [sampler]
    for each in samplers:
        for part in vars(each).values():
            if isinstance(part, BaseSampler):
                if part not in samplers:
                    samplers.append(part)
            elif isinstance(getattr(type(part), "rng", None), property):
                yield part


def _is_unseeded(holder: Any) -> bool:
    """Without a seed the generator is made on first use, so two copies of its holder disagree."""
    first, second = (copy.deepcopy(holder).rng for _ in range(2))
    return isinstance(first, np.random.RandomState) and first.bytes(16) != second.bytes(16)
