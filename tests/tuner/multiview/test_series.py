"""The state-space algorithms, against the same Gaussian process written as one dense covariance."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from tuner.multiview.columns.panel import Panel
from tuner.multiview.series import process as process_module
from tuner.multiview.series.components import Dynamics, Shape
from tuner.multiview.series.dependence import rows_are_related
from tuner.multiview.series.process import Process
from tuner.multiview.series.structure import find_structure
from tuner.multiview.series.trend import Regressors

COMPONENTS = np.array(
    [
        (Shape.NOISE, 1),
        (Shape.LEVEL, 1),
        (Shape.SMOOTH, 4),
        (Shape.ROUGH, 2),
        (Shape.CYCLE, 3),
        (Shape.SLOPE, 9),
    ]
)


@pytest.fixture
def case():
    """Three groups at uneven times, one of them repeated; three columns."""
    rng = np.random.default_rng(0)
    steps = rng.exponential(size=18)
    steps[4] = 0
    panel = Panel(np.repeat([0, 1, 2], [9, 1, 8]), np.cumsum(steps))
    roots = rng.normal(size=(len(COMPONENTS), 3, 3))
    process = Process(COMPONENTS, np.array([[0, 1, 2]]), (roots @ roots.mT)[None])
    values = np.where(rng.random((18, 3)) < 0.3, np.nan, rng.normal(size=(18, 3)))
    return panel, process, Dynamics.of(COMPONENTS, panel.gaps), values


def dense(panel, covariances):
    lag, same = np.abs(panel.times[:, None] - panel.times), panel.groups[:, None] == panel.groups
    x = np.sqrt(3) * lag / 4
    cycle = np.exp(-lag / 30) * np.cos(2 * np.pi * lag / 3)
    since = (panel.times - panel.times[np.searchsorted(panel.groups, panel.groups)]) / 9
    kernels = [
        np.eye(len(lag)),
        np.ones_like(lag),
        (1 + x) * np.exp(-x),
        np.exp(-lag / 2),
        cycle,
        np.outer(since, since),
    ]
    return sum(np.kron(kernel * same, each) for kernel, each in zip(kernels, covariances, strict=True))


def log_likelihood(covariance, values):
    seen = ~np.isnan(values.ravel())
    constant = seen.sum() * np.log(2 * np.pi) / 2
    return multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(values.ravel()[seen]) + constant


@pytest.mark.parametrize("past_only", [False, True])
def test_each_cell_is_its_conditional_distribution(case, past_only):
    panel, process, dynamics, values = case
    covariance, flat, rows = dense(panel, process.covariances[0]), values.ravel(), np.repeat(range(18), 3)
    smoothed = process.smooth(values, dynamics, past_only)
    for cell in range(len(flat)):
        given = ~np.isnan(flat) & (np.arange(len(flat)) != cell)
        if past_only:
            given &= rows < rows[cell] + np.isnan(flat[cell])
        weights = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, cell])
        variance = covariance[cell, cell] - weights @ covariance[given, cell]
        assert smoothed.means.ravel()[cell] == pytest.approx(weights @ flat[given], abs=1e-6)
        assert smoothed.variances.ravel()[cell] == pytest.approx(variance, abs=1e-6)
    assert smoothed.log_likelihood == pytest.approx(log_likelihood(covariance, values))


def test_the_score_is_the_gradient_of_the_likelihood(case):
    panel, process, dynamics, values = case
    direction = np.random.default_rng(1).normal(size=process.covariances[0].shape)
    direction = 1e-6 * (direction + direction.mT)
    above, below = (
        log_likelihood(dense(panel, process.covariances[0] + s * direction), values) for s in (1, -1)
    )
    smoothed = process.smooth(values, dynamics)
    assert np.sum((smoothed.scatter - smoothed.precision)[0] * direction) == pytest.approx(
        above - below, rel=1e-4
    )


def test_simulations_have_the_covariance_and_fitting_finds_it_again(case):
    panel, process, _, _ = case
    many = Panel((panel.groups + 3 * np.arange(3000)[:, None]).ravel(), np.tile(panel.times, 3000))
    values = process.simulate(Dynamics.of(COMPONENTS, many.gaps), np.random.default_rng(2))
    truth = dense(panel, process.covariances[0])
    assert np.abs(np.cov(values.reshape(3000, -1).T) - truth).max() < 0.12 * truth.max()

    values, gaps = values[:9000], many.gaps[:9000]
    start = Process.guessed(COMPONENTS, values, gaps).in_blocks(process.blocks)
    fitted = start.fitted(values, Dynamics.of(COMPONENTS, gaps), 25)
    assert np.abs(dense(panel, fitted.covariances[0]) - truth).max() < 0.1 * truth.max()


def test_the_trend_is_generalised_least_squares(case):
    panel, process, dynamics, values = case
    design = np.column_stack([np.ones(18), panel.times])
    found, _ = Regressors(design, np.zeros((18, 3))).least_squares(values, (process, dynamics))
    for column, seen in enumerate(~np.isnan(values.T)):
        covariance = dense(panel, process.covariances[0])[column::3, column::3][np.ix_(seen, seen)]
        weighted = np.linalg.solve(covariance, design[seen]).T
        expected = np.linalg.solve(weighted @ design[seen] + 0.3 * np.eye(2), weighted @ values[seen, column])
        np.testing.assert_allclose(found[column, :2], expected, atol=1e-6)


def test_windows_and_padded_blocks_change_nothing(case, monkeypatch):
    _, process, dynamics, values = case
    alone = process.marginals().smooth(values, dynamics)
    monkeypatch.setattr(process_module, "_WINDOW", 4)
    monkeypatch.setattr(process_module, "_OVERLAP", 9)
    padded = process.in_blocks(np.array([[2, 0], [1, -1]])).smooth(values, dynamics)
    np.testing.assert_allclose(padded.means, alone.means, atol=1e-9)


@pytest.mark.parametrize(("period", "are_dates"), [(12, False), (17, False), (7, True), (None, False)])
def test_seasons_are_found_where_there_are_some(period, are_dates):
    rng, times = np.random.default_rng(3), np.arange(300.0)
    values = 0.1 * rng.normal(size=(300, 2)).cumsum(axis=0) + 0.4 * rng.normal(size=(300, 2))
    values[:, 0] += np.sin(2 * np.pi * times / period) if period else 0
    structure = find_structure(Panel(np.zeros(300, int), times, are_dates), values)
    assert structure.periods.tolist() == ([period] if period else [])


def test_meaningless_groups_and_times_are_seen_as_such():
    def related(seed, level):
        rng = np.random.default_rng(seed)
        groups = rng.integers(30, size=200)
        values = rng.lognormal(size=(200, 5)) + level * rng.normal(size=30)[groups, None] * np.eye(5)[0]
        return rows_are_related(Panel(groups, rng.integers(12, size=200).astype(float)), values)

    assert sum(related(seed, 0) for seed in range(100)) <= 3
    assert all(related(seed, 1) for seed in range(10))
