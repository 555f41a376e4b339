"""Which points are best when values are noisy. The least value seen is mostly the luckiest, so a model decides.

What a smooth model leaves unexplained is partly noise, and partly the function's own roughness. Repeats tell the two
apart. The rougher the function, the more a point's own mean counts against the model's.
"""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from tuner.optimizers.auto.history import History
from tuner.optimizers.auto.surrogate import NOISY_SHIFT, Array, Kernel, Surrogate
from tuner.space import Params, Space

_FEWEST_POINTS, _MOST_POINTS = 4, 300
_KERNEL_STEPS = 30
_LEAST_ROUGHNESS = 0.3  # of the noise's variance, so that a point's repeats can always outweigh the model


def leader(space: Space, points: Sequence[Params], losses: Sequence[float], optimism: float = 0.0) -> int:
    """The place of the point whose expected loss, less so many deviations, is least. Points may repeat."""
    if not space.axes:
        return int(np.argmin(losses))
    history, values = History(dict(space.axes)), np.clip(losses, -1e150, 1e150)
    positions, places, groups, counts = np.unique(
        [history.position_of(point) for point in points],
        axis=0,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    groups = groups.ravel()
    means = np.bincount(groups, values) / counts
    scatter = np.bincount(groups, np.square(values - means[groups]))
    features = history.features(positions)
    near = np.argsort(np.square(features - features[means.argmin()]).sum(axis=1))[:_MOST_POINTS]
    if len(near) < _FEWEST_POINTS or not np.ptp(means[near]):
        return int(places[near[0]])
    with threadpool_limits(1):
        expected, deviations = _posterior(features[near], means[near], counts[near], scatter[near].sum())
    return int(places[near[np.argmin(expected - optimism * deviations)]])


def _posterior(features: Array, means: Array, counts: Array, scatter: float) -> tuple[Array, Array]:
    """Each point's expected loss and its deviation, in the model's units. `scatter` is the repeats' sum of squares."""
    offsets = features - features[np.argsort(means)[: len(means) // 4]].mean(axis=0)
    model = Surrogate(offsets, means, Kernel.first(offsets.shape[1]), _KERNEL_STEPS, True, NOISY_SHIFT)
    smooth, deviations = model.predict(offsets)
    # The model transforms its values, so the scatter is scaled by the transform's slope among the best.
    ranked = np.unique(means, return_index=True)[1]
    best = ranked[[0, max(len(ranked) // 4, 1)]]
    slope = np.ptp(model.values[best]) / np.ptp(means[best])
    # The prior, worth one repeat, is that half of the unexplained variance is noise.
    noise = (slope**2 * scatter + model.noise**2 / 2) / (np.sum(counts - 1) + 1)
    roughness = max(model.noise**2 - noise, _LEAST_ROUGHNESS * noise)
    left = noise / (counts * roughness + noise)  # the weight that is left to the model
    return left * smooth + (1 - left) * model.values, np.sqrt((left * deviations) ** 2 + left * roughness)
