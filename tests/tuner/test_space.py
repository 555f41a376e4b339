import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tuner import Choice, Float, InputError, Int, Space
from tuner.space.points import all_points
from tuner.trials.as_optuna import to_optuna

PARAMETERS = [
    Float(-2, 3),
    Float(1e-8, 10, log=True),
    Float(0.1, 0.75, step=0.1),
    Int(-3, 4),
    Int(1, 1000, log=True),
    Int(0, 10, step=3),
    Choice(["a", None, 2.5, True]),
]


@given(st.sampled_from(PARAMETERS), st.floats(-0.5, 1.5))
def test_every_position_gives_a_value_that_optuna_accepts_and_that_maps_back(parameter, position):
    value, distribution = parameter.from_unit(position), to_optuna(parameter)
    assert distribution._contains(distribution.to_internal_repr(value))
    again = parameter.from_unit(parameter.to_unit(value))
    assert again == (pytest.approx(value, abs=1e-12) if parameter.size == math.inf else value)
    assert type(again) is type(value)


def test_a_lattice_has_round_values():
    assert [point["x"] for point in all_points(Space({"x": Float(0.1, 0.45, step=0.1)}))] == [
        0.1,
        0.2,
        0.3,
        0.4,
    ]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Float(2, 1), "swap"),
        (lambda: Float(0, 1, log=True), "above zero"),
        (lambda: Float(0, math.inf), "finite"),
        (lambda: Int(0.5, 2), "whole numbers"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("abc"), "list of values"),
        (lambda: Choice([len]), "only strings"),
        (lambda: Space({"x": (0, 1)}), "Float, Int or Choice"),
    ],
)
def test_impossible_ranges_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
