"""The Gibbs kernel and the regression for unseen IDs, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from solvers.factored import simd
from solvers.factored.lines import Lines
from tuner.sparse.gibbs_kernel import sample_factors
from tuner.sparse.unseen import ColdStart


@pytest.mark.parametrize("relaxation", [1.0, 1.5])
def test_the_draws_follow_the_gaussian_posterior(relaxation):
    """Many lines with the same 100 entries are so many independent chains."""
    rng, n = np.random.default_rng(0), 8000
    other, values, weights = (
        simd.padded(rng.normal(size=(100, 16))),
        rng.normal(size=100),
        rng.uniform(0.5, 2, 100),
    )
    lines = Lines.of(n, [(np.repeat(np.arange(n), 100), np.tile(np.arange(100), n), np.tile(values, n))])
    root, mean, free = rng.normal(size=(15, 40)), rng.normal(size=16), np.arange(16) != 1
    precision, own = simd.zeros(16, 16), simd.padded(np.ones((n, 16)))
    precision[np.ix_(free, free)] = root @ root.T
    given = (
        np.array([[1, 1e30, 0, 0]], np.float32),
        own,
        other,
        simd.padded(np.tile(mean, (n, 1))),
        precision,
        1,
    )
    noise = np.full(n, 0.3, np.float32), weights.astype(np.float32)
    lines.run(sample_factors, *given, *noise, relaxation, 1.0, 40, 7, np.empty(n))

    weighted = other[:, free].T * 0.3 * weights
    covariance = np.linalg.inv(root @ root.T + weighted @ other[:, free])
    expected = covariance @ (root @ root.T @ mean[free] + weighted @ (values - other[:, 1]))
    whitened = (own[:, free] - expected) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    assert (own[:, 1] == 1).all()
    assert_allclose(whitened.mean(axis=0), 0, atol=0.05)
    assert_allclose(np.cov(whitened.T), np.eye(15), atol=0.06)


def test_an_id_that_is_left_out_has_no_say_in_its_own_factors():
    rng = np.random.default_rng(0)
    features, factors, counts = rng.normal(size=(40, 6)), rng.normal(size=(40, 3)), rng.integers(1, 30, 40)
    cold = ColdStart.of(features, counts, (1.0, 3.0))
    without = Ridge(3.0).fit(features[1:], factors[1:], (counts / counts.mean())[1:])
    assert_allclose(cold.left_out(factors, np.array([0])), without.predict(features[:1]), atol=1e-6)
