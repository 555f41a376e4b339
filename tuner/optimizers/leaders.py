"""Which points are best when values are noisy. The least value seen is mostly the luckiest, so a model decides."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from tuner.optimizers.auto.history import History
from tuner.optimizers.auto.surrogate import Kernel, Surrogate
from tuner.space import Params, Space

_FEWEST_POINTS, _MOST_POINTS = 4, 300
_KERNEL_STEPS = 40


def leader(space: Space, points: Sequence[Params], losses: Sequence[float], optimism: float = 0.0) -> int:
    """The place of the point whose expected loss, less so many deviations, is least. Points may repeat."""
    if len(points) < _FEWEST_POINTS or not space.axes or not np.ptp(losses):
        return int(np.argmin(losses))
    history = History(dict(space.axes))
    positions = np.array([history.position_of(point) for point in points])
    nearest = np.argsort(np.square(positions - positions[np.argmin(losses)]).sum(axis=1))[:_MOST_POINTS]
    offsets = positions[nearest] - positions[nearest[0]]
    with threadpool_limits(1):
        model = Surrogate(
            offsets, np.array(losses)[nearest], Kernel.first(offsets.shape[1]), _KERNEL_STEPS, False
        )
        means, deviations = model.predict(offsets)
    return int(nearest[np.argmin(means - optimism * deviations)])
