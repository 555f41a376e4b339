"""Shifted draws, against the same draws without a shift."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from tuner import InputError, MultiViewImputer


def trial(n=300):
    rng = np.random.default_rng(0)
    base, extra = rng.normal(size=(2, n))
    table = pd.DataFrame(
        {
            "arm": rng.choice(["treated", "if += control"], n),
            "base": base,
            "extra": extra,
            "score": base + rng.normal(size=n),
            "visits": rng.poisson(20, n).astype(float),
            "cured": np.where(rng.random(n) < expit(base), "yes", "no"),
        }
    )
    table["total"] = table["score"] + table["extra"]
    table.loc[rng.random(n) < 0.3, ["score", "total"]] = np.nan
    return table.assign(**{name: table[name].mask(rng.random(n) < 0.4) for name in ["visits", "cured"]})


TABLE = trial()
HOLES = TABLE.isna()


@pytest.fixture(scope="module")
def imputer():
    rules = ["total = score + extra", "score <= 6"]
    return MultiViewImputer("J00", n_trials=2, folds=2, random_state=0, rules=rules, colour_by="arm").fit(
        TABLE
    )


@pytest.fixture(scope="module")
def plain(imputer):
    return drawn(imputer, None)


def drawn(imputer, shift):
    return pd.concat(imputer.draws(TABLE, 4, 0, shift=shift))


def test_a_zero_shift_gives_the_same_draws(imputer, plain):
    shifts = ["score, visits += 0", "visits *= 1", "odds(cured == 'yes') *= 1"]
    pd.testing.assert_frame_equal(drawn(imputer, shifts), plain, check_exact=True)


@pytest.mark.parametrize(
    ("shift", "expected"),
    [
        ({"score": -2}, -2),
        ("score -= 2 if arm == 'if += control'", -2 * (TABLE["arm"] != "treated")),
        (["score += -abs(base) if base > 0", "score -= 1"], -TABLE["base"].clip(0) - 1),
    ],
)
def test_only_the_named_holes_move_and_derived_ones_follow(imputer, plain, shift, expected):
    shifted, moved = drawn(imputer, shift), ["score", "total"]
    for name in moved:
        assert np.allclose(shifted[name] - plain[name], np.tile(expected * HOLES["score"], 4), atol=1e-6)
    pd.testing.assert_frame_equal(shifted.drop(columns=moved), plain.drop(columns=moved))


def test_bounds_and_rules_still_hold(imputer):
    shifted = drawn(imputer, {"score": 50, "visits": -50})
    assert shifted["score"].max() == pytest.approx(6) and shifted["visits"].min() == 0
    assert np.allclose(shifted["total"], shifted["score"] + shifted["extra"])


def test_whole_numbers_move_by_a_fraction_on_average(imputer, plain):
    change = (drawn(imputer, {"visits": 0.3})["visits"] - plain["visits"])[np.tile(HOLES["visits"], 4)]
    assert set(change) == {0, 1} and change.mean() == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize("factor", [0.2, 5])
def test_odds_are_multiplied(imputer, factor):
    chances = imputer.probabilities(TABLE).query("column == 'cured'")["probability"]
    cured = drawn(imputer, f"odds(cured == 'yes') *= {factor}")["cured"][np.tile(HOLES["cured"], 4)]
    assert (cured == "yes").mean() == pytest.approx(expit(logit(chances) + np.log(factor)).mean(), abs=0.06)


def test_a_shift_that_moves_nothing_is_reported(imputer):
    with pytest.warns(UserWarning, match="no hole to move"):
        imputer.draws(TABLE, 1, shift="score += 1 if arm == 'traeted'")


@pytest.mark.parametrize(
    ("shift", "cause"),
    [
        ("score = 2", "write it as"),
        ("scor += 2", "scor"),
        ("score += 1 if base", "needs a comparison"),
        ("score += log(base)", "no number"),
        ({"score": "low"}, "a number for each column"),
        ({"cured": 1}, r"odds\(cured == 'yes'\)"),
        ("odds(cured == 'yes') += 1", "multiplied"),
        ("odds(cured == 'yes') *= -1", "negative"),
        ("arm += 1", "cannot be shifted"),
        ("total += 1", "shift its inputs"),
    ],
)
def test_a_wrong_shift_is_named(imputer, shift, cause):
    with pytest.raises(InputError, match=cause):
        imputer.draws(TABLE, 1, shift=shift)


def test_what_is_constant_within_a_group_stays_so():
    rng = np.random.default_rng(0)
    level = np.repeat(rng.normal(size=30), 4)
    table = pd.DataFrame(
        {"patient": np.repeat(range(30), 4), "x": level + rng.normal(0, 0.3, 120), "height": level}
    )
    table.loc[[0, 1, 2, 3, 5], "height"] = np.nan
    imputer = MultiViewImputer(group="patient", n_trials=2, folds=2, random_state=0).fit(table)
    plain, shifted = (imputer.draws(table, 1, 0, shift={"height": delta})[0]["height"] for delta in (0, 1))
    assert np.allclose(shifted - plain, table["patient"] == 0)
