"""The knowledge gradient: the point whose noisy value is expected to lower the model's minimum most."""

import numpy as np

from tuner.optimizers.auto.history import History
from tuner.optimizers.auto.surrogate import NOISY_SHIFT, Array, Kernel, Surrogate

_MOST_POINTS = 150  # a fit costs their cube
_FIRST_FIT_STEPS, _FIT_STEPS = 30, 6
_LEADERS, _RADII = 5, np.geomspace(0.01, 0.25, 400)  # a radius for each point of the cloud
_CHOICES_CHANGED = 0.1  # of the cloud's points
_MOST_HOPEFUL, _MOST_LIKELY = 100, 20  # of the cloud, by their lower bounds and by their means
_OUTCOMES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)  # quadrature over the value that will be seen


class NoisySearch:
    """Unlike a trust region, it does not close in on a lucky value: a point there would teach it little."""

    def __init__(self, history: History, random: np.random.Generator) -> None:
        self._history, self._random = history, random
        self._kernel, self._steps = Kernel.first(history.width), _FIRST_FIT_STEPS

    def propose(self, pending: Array) -> Array:
        history = self._history
        features = history.features(history.positions)
        middle = features[np.argsort(history.losses)[: len(history) // 4]].mean(axis=0)
        near = np.argsort(np.square(features - features[history.best]).sum(axis=1))[:_MOST_POINTS]
        known = features[near] - middle
        model = Surrogate(known, history.finite_losses(near), self._kernel, self._steps, True, NOISY_SHIFT)
        self._kernel, self._steps = model.kernel, _FIT_STEPS
        leaders = history.positions[near[np.argsort(model.predict(known)[0])[:_LEADERS]]]
        if len(pending):
            model.believe(history.features(pending) - middle)
        candidates = np.vstack([leaders, self._cloud_around(leaders)])
        offsets = history.features(candidates) - middle
        means, deviations = model.predict(offsets)
        kept = np.union1d(
            np.argsort(means - 2 * deviations)[:_MOST_HOPEFUL], np.argsort(means)[:_MOST_LIKELY]
        )
        # How far each mean moves if the value at a candidate is one deviation off: (n_means, n_candidates).
        moves = model.covariance(offsets[kept]) / np.hypot(deviations[kept], model.noise)
        minima = _WEIGHTS @ (means[kept, None] + _OUTCOMES[:, None, None] * moves).min(axis=1)
        minima[history.is_known(candidates[kept], pending)] = np.inf
        return candidates[kept[minima.argmin()]]

    def _cloud_around(self, leaders: Array) -> Array:
        history, random = self._history, self._random
        centres = leaders[random.integers(len(leaders), size=len(_RADII))]
        moved = centres + _RADII[:, None] * random.standard_normal(centres.shape)
        redrawn = np.where(
            random.random(centres.shape) < _CHOICES_CHANGED, random.random(centres.shape), centres
        )
        return history.snapped(np.where(history.is_ordered, moved, redrawn))
