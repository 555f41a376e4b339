"""Columns of directions. The oracles are the hidden truth, and the noise that it was made with."""

import numpy as np
import pandas as pd
import pytest

from tuner import MultiViewImputer
from tuner.errors import InputError
from tuner.multiview.columns.column import Place, Profile
from tuner.multiview.columns.kinds import recognise

NOISE = 15  # degrees


def column_of(name, values, kind=None):
    return recognise(Profile.of(Place("view", name, 0), pd.Series(values)), kind)


def apart(first, second, turn=360):
    return np.abs((first - second + turn / 2) % turn - turn / 2)


def test_angles_are_told_from_other_numbers_of_their_range():
    random = np.random.default_rng(0)
    northerly, even = random.normal(0, 30, 200), random.uniform(0, 360, 500)
    angles = {
        "a": northerly.round() % 360,
        "b": northerly % 360 - 180,
        "c": np.radians(northerly % 360),
        "d": even,
        "windDir": even.round(-1),
    }
    others = {
        "day": np.arange(1, 361),
        "day_of_year": random.integers(1, 366, 500),
        "count": random.integers(0, 361, 500),
        "direct_cost": even.round(),
        "minutes": np.r_[random.normal(180, 55, 5000).clip(0.5, 359), 0.1],
        "days_insured": random.normal(180, 300, 500).round().clip(0, 360),
        "knee_angle": random.uniform(0, 140, 500),
        "theta": random.normal(0, 1, 1000).clip(-3.1, 3.1),
        "phase": random.integers(0, 7, 500),
    }
    found = [name for name, values in (angles | others).items() if column_of(name, values).kind == "angle"]
    assert found == list(angles)


@pytest.mark.parametrize(
    ("values", "radians", "expected"),
    [
        ([0, 91, 359], [-0.001, -np.pi / 2], [0, 270]),
        ([1, 91, 360], [0.001, -np.pi / 2], [360, 270]),
        ([-179, 0, 91], [np.pi, -np.pi / 2], [-180, -90]),
        (range(0, 360, 10), [0.2, -0.01], [10, 0]),
        ([0.1, 3.0, 6.2], [-1, 1], [2 * np.pi - 1, 1]),
        ([-3.1, 0.5, 3.1], [4, 1], [4 - 2 * np.pi, 1]),
    ],
)
def test_fills_keep_the_columns_convention(values, radians, expected):
    predicted = 0.5 * np.column_stack([np.cos(radians), np.sin(radians)])
    filled = column_of("x", values, "angle").fill(pd.Series([np.nan] * 2), predicted, "all")
    np.testing.assert_allclose(filled, expected)


@pytest.mark.parametrize(
    ("values", "cause"), [([5, 90, 990], "990"), ([-1, 90, 350], "350"), (list("NES"), "'N'")]
)
def test_a_declared_angle_must_fit_a_convention(values, cause):
    with pytest.raises(InputError, match=f"cannot be of the kind angle.*{cause}"):
        column_of("x", values, "angle")


@pytest.fixture(scope="module")
def wind():
    """Directions all round the circle, which two complete columns give up to the noise."""
    random = np.random.default_rng(0)
    radians = random.uniform(0, 2 * np.pi, 900)
    truth = (np.degrees(radians) + random.normal(0, NOISE, 900)).round() % 360
    given = pd.DataFrame({"u": np.cos(radians), "v": np.sin(radians), "vane": truth})
    given["vane"] = given["vane"].mask(random.random(900) < 0.4)
    imputer = MultiViewImputer(kinds={"vane": "angle"}, random_state=0).fit(given)
    holes = given["vane"].isna().to_numpy()
    return imputer, given, holes, truth[holes]


def test_fills_and_their_reported_error_reach_the_noise(wind):
    imputer, given, holes, truth = wind
    filled, least = imputer.transform(given)["vane"][holes], NOISE * np.sqrt(2 / np.pi)
    assert filled.between(0, 360).all()
    assert apart(filled, truth).mean() == pytest.approx(least, rel=0.12)
    (columns,) = imputer.summary_["by_column"].values()
    assert columns["vane"]["angle_error"] == pytest.approx(least, rel=0.12)
    assert columns["vane"]["baseline_angle_error"] == pytest.approx(90, rel=0.12)
    assert columns["vane"]["coverage"] == pytest.approx(0.9, abs=0.04)


def test_intervals_are_arcs(wind):
    imputer, given, holes, truth = wind
    arcs = imputer.intervals(given, 0.9)
    widths = (arcs["upper"] - arcs["lower"]) % 360
    assert len(arcs) == holes.sum()
    assert (arcs["lower"] > arcs["upper"]).any()
    assert widths.mean() == pytest.approx(2 * 1.645 * NOISE, rel=0.15)
    assert ((truth - arcs["lower"]) % 360 <= widths).mean() == pytest.approx(0.9, abs=0.05)
    assert ((arcs["value"] - arcs["lower"]) % 360 <= widths).all()


@pytest.mark.parametrize("n_rows", [900, 300], ids=["chained", "marginal"])
def test_draws_are_whole_degrees_that_vary_as_the_truth_does(wind, n_rows):
    imputer, given, holes, truth = wind
    drawn = np.array([each["vane"][holes[:n_rows]] for each in imputer.draws(given[:n_rows], 5)])
    assert np.isin(drawn, range(360)).all()
    assert apart(drawn, truth[: drawn.shape[1]]).mean() == pytest.approx(2 * NOISE / np.sqrt(np.pi), rel=0.15)


def test_a_saved_model_gives_the_same_arcs(wind, tmp_path):
    imputer, given, *_ = wind
    imputer.save(tmp_path / "model.npz")
    loaded = MultiViewImputer.load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(loaded.intervals(given), imputer.intervals(given))


def test_new_values_outside_the_turn_are_named():
    assert "such as 999" in column_of("x", [0, 91, 359], "angle").caution_for_new(pd.Series([10, 999]))


def test_a_drifting_direction_follows_its_neighbours_and_a_fixed_one_stays():
    random = np.random.default_rng(0)
    site, hour = np.divmod(np.arange(300), 30)
    aspect = random.uniform(0, 360, 10)[site]
    truth = pd.DataFrame({"wind": np.cumsum(random.normal(0, NOISE, 300)) % 360, "aspect": aspect})
    given = truth.mask(random.random(truth.shape) < 0.2).assign(site=site, hour=hour)
    kinds = dict.fromkeys(truth, "angle")
    imputer = MultiViewImputer(group="site", time="hour", kinds=kinds, n_trials=3, random_state=0)
    filled, arcs = imputer.fit_transform(given), imputer.intervals(given).query("column == 'aspect'")
    assert apart(filled["wind"], truth["wind"])[given["wind"].isna()].mean() < NOISE
    np.testing.assert_array_equal(filled["aspect"], aspect)
    np.testing.assert_array_equal(next(iter(imputer.draws(given, 1)))["aspect"], aspect)
    for end in ("lower", "upper"):
        np.testing.assert_allclose(arcs[end], aspect[arcs["sample"]])
