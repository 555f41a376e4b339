import tracemalloc

import numpy as np
import pytest

from tuner import MultiViewImputer
from tuner.multiview.columns.matrix import Data, Layout
from tuner.multiview.stages.covariance import Covariance, _mean_conditional_covariance
from tuner.multiview.stages.factors import FactorModel


def gaussian(n, width, rank, observed=0.6, seed=0):
    """Data from a known factor model, and the best possible predictions of its holes."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(width, rank))
    covariance = loadings @ loadings.T + np.eye(width)
    truth = 3 + rng.normal(size=(n, rank)) @ loadings.T + rng.normal(size=(n, width))
    seen = rng.random(truth.shape) < observed
    ideal = np.array(
        [
            3 + covariance[:, o] @ np.linalg.solve(covariance[o][:, o], y[o] - 3)
            for y, o in zip(truth, seen, strict=True)
        ]
    )
    layout = Layout(["a", "b"], np.arange(width) * 2 // width, np.arange(width), np.full(width, "squared"))
    return Data(np.where(seen, truth, np.nan), layout), truth, ideal, covariance


def error(predicted, truth, given):
    return np.mean((predicted - truth)[np.isnan(given)] ** 2)


@pytest.mark.parametrize(
    ("stage", "setting", "shape"), [(Covariance, 0.003, (1500, 20)), (FactorModel, 0.5, (200, 120))]
)
def test_a_gaussian_stage_comes_close_to_the_true_models_predictions(stage, setting, shape):
    data, truth, ideal, _ = gaussian(*shape, rank=3)
    left, values, right = np.linalg.svd(np.nan_to_num(data.values - 3), full_matrices=False)
    model = stage.fit(data, 3 + left[:, :3] * values[:3] @ right[:3], setting)
    assert error(model.conditional_means(data), truth, data.values) < 1.08 * error(ideal, truth, data.values)


def test_the_averaged_e_step_matches_the_sample_by_sample_one():
    data, _, _, covariance = gaussian(2000, 30, rank=4)
    precision, exact = np.linalg.inv(covariance), np.zeros((30, 30))
    for missing in ~data.observed:
        exact[np.ix_(missing, missing)] += np.linalg.inv(precision[missing][:, missing]) / 2000
    variance = np.ones(30)
    for _ in range(10):
        approximate = _mean_conditional_covariance(precision, data.observed.mean(axis=0), variance)
    assert np.linalg.norm(approximate - exact) < 0.05 * np.linalg.norm(exact)


def test_the_kernel_pass_learns_a_curve_and_claims_nothing_on_noise():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=(400, 1))
    truth = [
        x + 0.05 * rng.normal(size=(400, 4)),
        np.cos(3 * x) + 0.05 * rng.normal(size=(400, 1)),
        rng.normal(size=(400, 12)),
    ]
    given = [np.where(rng.random(view.shape) < 0.3, np.nan, view) for view in truth]
    imputer = MultiViewImputer(n_trials=4, random_state=0)
    assert error(imputer.fit_transform(given)[1], truth[1], given[1]) < 0.2 * truth[1].var()
    stages = imputer.summary_["stages"]
    assert stages["blend"]["view_losses"]["view1"] > 0.9 and stages["kernel"]["view_losses"]["view2"] > 0.98


def test_gross_outliers_are_listed_and_do_little_harm():
    data, truth, ideal, _ = gaussian(300, 24, rank=2, observed=0.8)
    rng = np.random.default_rng(1)
    planted = data.observed & (rng.random(truth.shape) < 0.04)
    given = data.values + planted * rng.choice([-20, 20], truth.shape)
    imputer = MultiViewImputer(n_trials=8, random_state=0)
    assert error(imputer.fit_transform(given), truth, given) < 1.2 * error(ideal, truth, given)
    listed = set(zip(imputer.outliers_["sample"], imputer.outliers_["column"].astype(int), strict=True))
    found = len(listed & set(zip(*np.nonzero(planted), strict=True)))
    assert found > 0.95 * planted.sum() and found > 0.95 * len(listed)


@pytest.mark.parametrize("shape", [(12_000, 6), (24, 5000)], ids=["tall", "wide"])
def test_no_square_of_the_long_side_is_formed(shape):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1])) + rng.normal(size=shape)
    table[rng.random(shape) < 0.2] = np.nan
    imputer = MultiViewImputer(n_trials=1, folds=2, random_state=0)
    tracemalloc.start()
    imputer.fit_transform(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * max(shape) ** 2  # one such matrix in float32
