"""Bayesian matrix factorisation by Gibbs sampling, which goes on from the convex solution.

The trace norm shrinks strong directions as much as weak ones. Here the prior of the factors is learned, as in
Salakhutdinov and Mnih, "Bayesian Probabilistic Matrix Factorization" (2008); its mean follows the side tables, and
each row and column has its own noise. The logistic and Huber losses enter through their quadratic bounds, which is
approximate.
"""

import numpy as np

from solvers.factored import simd
from solvers.factored.factors import N_INTERCEPTS
from solvers.factored.problem import Problem
from tuner.runtime.progress import tracked
from tuner.sparse.data import SparseData
from tuner.sparse.gibbs_kernel import sample_factors
from tuner.sparse.members import Member
from tuner.sparse.plan import Sweeps, n_windows
from tuner.sparse.priors import FactorPrior, pattern_features, sample_noise_weights
from tuner.sparse.unseen import prior_ridges

_RELAXATION = 1.7  # successive draws err in opposite ways, so their mean settles sooner
_FIRST_SPREAD = 0.05  # of the factors that the convex solution does not start
_LEAST_NOISE = 1e-6  # of the values' variance; float32 resolves no less


class Sampler:
    """It keeps its state between runs, so that a run on all entries goes on from one on a fold."""

    def __init__(self, data: SparseData, start: Member, width: int, huber: float | None, seed: int) -> None:
        self._data = data
        self._loss = data.scale.loss_table(huber)
        self._random = np.random.default_rng([seed, 2])
        self._factors = [simd.zeros(length, width) for length in data.shape]
        for own, given in zip(self._factors, start.factors, strict=True):
            own[:, : given.shape[1]] = given[:, :width]
            noise = self._random.standard_normal((len(own), width - N_INTERCEPTS), np.float32)
            own[:, N_INTERCEPTS:] += _FIRST_SPREAD * noise
        self._noise_weights = [np.ones(length, np.float32) for length in data.shape]
        self._noise_precision, self.width = 1.0, width

    def run(self, problem: Problem, sweeps: Sweeps, title: str) -> list[Member]:
        """The mean of the kept sweeps, as members of equal weight. `problem` has no side tables."""
        width, patterns = self.width, pattern_features(problem, self._random)
        priors = [
            FactorPrior(np.hstack([side.features, pattern]), width, fixed=1 - index)
            for index, (side, pattern) in enumerate(zip(self._data.sides, patterns, strict=True))
        ]
        del patterns
        count = min(n_windows(sum(self._data.shape), width), sweeps.kept)
        length, members = sweeps.kept // count, []
        sums = [simd.zeros(*each.shape) for each in self._factors]
        for sweep in tracked(range(-sweeps.burn_in, count * length), title):
            for side, prior in enumerate(priors):
                self._sample_side(problem, side, prior)
                if sweep >= 0:
                    sums[side] += self._factors[side]
            if sweep >= 0 and (sweep + 1) % length == 0:
                for each in sums:
                    each /= length
                ridges = prior_ridges(self._factors, self._data, 1 / self._noise_precision)
                members.append(Member((sums[0], sums[1]), ridges, 1 / count))
                sums = [simd.zeros(*each.shape) for each in self._factors]
        return members

    def _sample_side(self, problem: Problem, side: int, prior: FactorPrior) -> None:
        lines, own = (problem.rows, problem.columns)[side].lines, self._factors[side]
        prior.sample(own, self._random)
        weights = np.float32(self._noise_precision) * self._noise_weights[side], self._noise_weights[1 - side]
        squares, seed = np.empty(len(own)), int(self._random.integers(2**62))
        given = self._loss, own, self._factors[1 - side], prior.means, prior.precision, 1 - side
        lines.run(sample_factors, *given, *weights, _RELAXATION, 1.0, 1, seed, squares)
        if not self._data.scale.is_binary:
            self._noise_precision = 1 / max(
                float(self._noise_weights[side] @ squares) / len(lines.values), _LEAST_NOISE
            )
            self._noise_weights[side] = sample_noise_weights(
                self._noise_precision * squares, lines.counts, self._random
            )
