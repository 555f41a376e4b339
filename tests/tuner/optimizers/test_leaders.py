"""The best of noisy points."""

import numpy as np

import tuner
from tuner.optimizers.leaders import leader
from tuner.space import Space

SPACE = Space({"x": tuner.Float(0, 1)})


def test_repeats_tell_a_lucky_value_from_a_narrow_dip():
    places = np.linspace(0, 1, 41)
    losses = (places - 0.3) ** 2 + np.random.default_rng(0).normal(0, 0.05, 41)
    losses[24] = -0.15
    points = [{"x": x} for x in [*places, *[places[24]] * 4]]
    assert points[leader(SPACE, points, [*losses, -0.15, -0.14, -0.16, -0.15])] == points[24]
    assert abs(points[leader(SPACE, points, [*losses, 0.1, 0.05, 0.12, 0.09])]["x"] - 0.3) < 0.2


def test_of_a_few_points_it_is_the_one_with_the_least_mean():
    assert leader(SPACE, [{"x": 0.0}, {"x": 0.0}, {"x": 1.0}], [0.0, 4.0, 1.0]) == 2
