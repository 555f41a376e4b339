import math
import pickle

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tuner
from tuner.optimizers.snobfit import Snobfit
from tuner.optimizers.snobfit.fits import linear_candidates, quadratic_candidate
from tuner.optimizers.snobfit.partition import Partition
from tuner.optimizers.snobfit.points import Points


def filled(positions, function, noise=0.0):
    points = Points(len(positions[0]), noise)
    for x in positions:
        points.add(np.array(x), function(np.array(x)))
    return points


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 9))
def test_boxes_tile_the_cube_and_neighbours_stay_fresh(seed, dimension, batch):
    positions = np.random.default_rng(seed).random((45, dimension))
    points, partition = filled(positions[:10], np.sum), Partition(dimension)
    for start in range(10, 45 + batch, batch):
        points.refresh()
        partition.refresh(points)
        for x in positions[start : start + batch]:
            points.add(x, x.sum())
    assert np.prod(partition.upper - partition.lower, axis=1).sum() == pytest.approx(1)
    assert [partition.box_of(x) for x in points.x] == list(range(len(points)))
    at_once = filled(positions, np.sum)
    at_once.refresh()
    np.testing.assert_array_equal(np.sort(points.neighbours), np.sort(at_once.neighbours))


def test_the_better_point_gets_the_golden_share_of_the_gap():
    partition = Partition(1)
    partition.refresh(filled([[0.2], [0.7]], np.sum))
    assert partition.upper[0, 0] == pytest.approx(0.2 + 0.5 * 0.618034)


def test_neighbours_see_every_axis_even_from_a_line():
    points = filled([[x, 0.5] for x in np.linspace(0, 0.2, 12)] + [[1.0, 1.0]], np.sum)
    points.refresh()
    assert all(12 in row for row in points.neighbours[:12])


def test_repeats_merge_and_a_success_replaces_a_failure():
    points = filled([[x] for x in np.linspace(0, 1, 7)], lambda x: math.nan if x[0] == 0 else x[0], noise=1)
    points.refresh()
    assert points.values[0] == pytest.approx(1 + 1e-3 * 5 / 6)
    for value in (2, math.nan, 10):
        points.add(np.zeros(1), value)
    assert (len(points), points.values[0], points.uncertainties[0]) == (7, 6, 5)


def test_the_fits_are_exact_on_their_own_kind_of_function():
    positions, least = np.random.default_rng(0).random((20, 2)), np.full(2, 1e-5)
    points = filled(positions, lambda x: (x[0] - 0.4) ** 2 + 3 * (x[0] + x[1] - 1) ** 2)
    np.testing.assert_allclose(quadratic_candidate(points, points.best, least).x, [0.4, 0.6], atol=1e-5)
    points = filled(positions, lambda x: 2 * x[0] - x[1])
    points.refresh()
    for candidate in linear_candidates(points, np.arange(20), least):
        np.testing.assert_allclose(candidate.x, [candidate.lower[0], candidate.upper[1]], atol=1e-12)
        assert candidate.predicted == pytest.approx(2 * candidate.x[0] - candidate.x[1])


@pytest.mark.parametrize("batch", [1, 2, 8])
def test_any_batch_size_keeps_the_balance_of_classes(batch):
    optimizer = Snobfit()
    optimizer.start(tuner.Space({"x": tuner.Float(-5, 5), "y": tuner.Float(-5, 5)}), seed=0)
    for _ in range(240 // batch):
        pending = []
        for _ in range(batch):
            pending.append(optimizer.ask(pending))
        for params in pending:
            optimizer.tell(params, sum(v**2 / 10 - math.cos(3 * v) for v in params.values()))
    classes = optimizer.classes
    assert classes.keys() == {1, 2, 3, 4, 5}
    assert 15 <= classes[1] <= 60 and classes[2] + classes[3] >= 50 and 70 <= classes[4] <= 145


def test_one_dimension():
    result = tuner.optimize(
        lambda p: math.sin(p["x"]) + math.sin(10 * p["x"] / 3),
        {"x": tuner.Float(2.7, 7.5)},
        "snobfit",
        30,
        seed=0,
    )
    assert result.best_value == pytest.approx(-1.899599, abs=1e-4)


def test_thousands_of_noisy_evaluations():
    noise, space = np.random.default_rng(0), dict.fromkeys("xyz", tuner.Float(-1, 2))
    result = tuner.optimize(
        lambda p: sum(v**2 for v in p.values()) + 0.01 * noise.normal(), space, Snobfit(0.01), 2000, seed=0
    )
    assert len(result.trials) == 2000 and max(map(abs, result.best_params.values())) < 0.15


def test_an_existing_optuna_study_can_switch_to_the_sampler():
    def objective(trial):
        x = trial.suggest_float("x", 1e-3, 10, log=True)
        if x > 5:
            raise ArithmeticError
        extra = trial.suggest_float("extra", 0, 1e-6) if trial.suggest_categorical("on", [True, False]) else 0
        return extra - math.log(x) ** 2 - (trial.suggest_int("n", 0, 20, step=2) - 6) ** 2

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 10, catch=ArithmeticError)
    study.sampler = tuner.SnobfitSampler(seed=0)
    study.optimize(objective, 30, catch=ArithmeticError)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(objective, 40, catch=ArithmeticError)
    assert study.best_params["n"] == 6 and study.best_value > -1e-3
