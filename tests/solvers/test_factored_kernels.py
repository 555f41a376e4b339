"""The compiled passes of the factored solver, against their NumPy forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from solvers.factored import kernels, reference, simd
from solvers.factored.lines import Lines

# By view: squared with a weight and an offset, Huber, and logistic.
LOSSES = np.array([[0.7, 1e30, 0.2, 0], [1.5, 0.6, 0, 0], [2, 1e30, -0.3, 1]], np.float32)


@pytest.fixture(params=[16, 48])
def case(request):
    """Lines of 0 to 300 entries, and factors for both sides."""
    rng = np.random.default_rng(0)
    lines = np.repeat(np.arange(30), np.r_[0, 1, 300, rng.integers(40, size=27)])
    views, indices = rng.integers(3, size=len(lines)), rng.integers(50, size=len(lines))
    values = np.where(views == 2, rng.integers(2, size=len(lines)), rng.normal(size=len(lines)))
    matrix = Lines.of(30, [(lines[views == k], indices[views == k], values[views == k]) for k in range(3)])
    return matrix, *(simd.padded(0.4 * rng.normal(size=(n, request.param))) for n in (30, 50))


def test_slopes_loss_and_products(case):
    lines, own, other = case
    found, (loss, slopes, _) = np.empty_like(lines.values), reference.expand(lines, LOSSES, own, other)
    assert sum(lines.run(kernels.find_slopes, lines.views, LOSSES, own, other, found)) == pytest.approx(
        loss, rel=1e-5
    )
    assert_allclose(found, slopes, atol=1e-5)
    matrix = sparse.csr_array((found, lines.indices, lines.starts), shape=(30, 50))
    assert_allclose(lines.times(found, other), matrix @ other, atol=1e-4)


def test_a_sweep_takes_the_steps_of_conjugate_gradients_and_leaves_fixed_factors_alone(case):
    lines, own, other = case
    rng, before = np.random.default_rng(1), own.copy()
    weights, line_views = rng.uniform(0.5, 2, 30).astype(np.float32), (np.arange(30) % 2).astype(np.int8)
    penalties, ridges = simd.padded(rng.uniform(1, 3, (2, own.shape[1]))), simd.zeros(2, own.shape[1])
    penalties[:, :2], penalties[1, 5:9], ridges[:, 0] = 0, 0, 4
    ridge = weights[:, None] * penalties[line_views] + ridges[line_views]
    expected = reference.update_factors(lines, LOSSES, own, other, ridge)
    lines.run(kernels.update_factors, lines.views, LOSSES, own, other, weights, line_views, penalties, ridges)
    assert_allclose(own, expected, atol=2e-4)
    assert (own == before)[ridge == 0].all() and (own != before)[ridge > 0].all()


def test_the_expansion_in_multiples(case):
    lines, own, other = case
    multiples, direction = (
        simd.padded(each[None]) for each in np.random.default_rng(1).random((2, own.shape[1]))
    )
    ((sums, joint),) = lines.run(
        kernels.expand_in_multiples, lines.views, LOSSES, own, other, multiples, direction
    )
    _, slopes, curvatures = reference.expand(lines, LOSSES, own * multiples, other)
    products = np.repeat(own, lines.counts, axis=0) * other[lines.indices]
    assert_allclose(sums, [slopes @ products, curvatures @ products**2], atol=1e-3, rtol=1e-4)
    assert joint == pytest.approx(curvatures @ (products @ direction[0]) ** 2, rel=1e-4)
