"""Formulas that were planted in a table are found, and those that hold by chance are not."""

import numpy as np
import pandas as pd
import pytest

from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.rules.finding.formulas import find_formulas


@pytest.fixture
def random():
    return np.random.default_rng(0)


def found(table, hidden=0.2):
    frames = {"table": table.mask(np.random.default_rng(1).random(table.shape) < hidden)}
    encoding = Encoding.infer(frames)
    return [each.text for each in find_formulas(frames, encoding, encoding.encode(frames))]


def people(random, n=300):
    height = random.normal(170, 9, n)
    weight = random.normal(27, 4, n) * (height / 100) ** 2
    return pd.DataFrame({"age": random.integers(18, 90, n), "height": height, "weight": weight}).round(1)


def items(random, n, width):
    scores = 3 + random.normal(size=(n, 1)) * 0.8 + random.normal(size=(n, width))
    return pd.DataFrame(scores.round().clip(1, 5)).add_prefix("q")


@pytest.mark.parametrize("constant", [10000, 703])
def test_a_ratio_and_a_threshold_on_it(random, constant):
    table = people(random)
    if constant == 703:
        table = table.assign(height=table.height / 2.54, weight=table.weight * 2.2046).round(1)
    table.insert(0, "bmi", (constant * table.weight / table.height**2).round(1))
    table["obese"] = np.where(table.bmi >= 30, "Yes", "no")
    assert found(table) == [f"bmi = {constant} * weight / height**2", "obese = bmi >= 30"]


def test_a_rate_with_zeros_and_typing_errors(random):
    population = random.lognormal(10, 1, 400).round()
    table = pd.DataFrame({"cases": random.poisson(population * 2e-4), "all people": population})
    table["rate"] = (1e5 * table.cases / population).round(1)
    table.loc[[3, 4], "rate"] = [1e20, 7777]
    assert found(table) == ["rate = 100000 * cases / `all people`"]


@pytest.mark.parametrize(("n", "width"), [(100, 3), (300, 12), (1500, 20)])
def test_a_total_of_items(random, n, width):
    table = items(random, n, width)
    assert found(table.assign(total=table.sum(axis=1))) == [f"total = {' + '.join(table)}"]


def test_interleaved_scales_and_their_total_are_not_redundant(random):
    table = items(random, 600, 12)
    odd, even = table.columns[1::2], table.columns[::2]
    table = table.assign(odd=table[odd].sum(axis=1), even=table[even].sum(axis=1), total=table.sum(axis=1))
    expected = {f"odd = {' + '.join(odd)}", f"even = {' + '.join(even)}", "total = odd + even"}
    assert set(found(table)) == expected


def test_a_mean_and_a_difference(random):
    table = items(random, 300, 6)
    table["mean"] = table.iloc[:, ::2].mean(axis=1).round(2)
    table[["before", "after"]] = random.normal(80, 9, (300, 2)).round(1)
    table["change"] = table.after - table.before
    assert set(found(table)) == {"mean = (q0 + q2 + q4) / 3", "change = after - before"}


@pytest.mark.parametrize(("whole", "digits", "width"), [(1, 2, 4), (1, 3, 15), (100, 1, 8), (100, 2, 16)])
def test_rounded_shares(random, whole, digits, width):
    table = pd.DataFrame(whole * random.dirichlet(np.full(width, 2), 400)).round(digits).add_prefix("p")
    assert found(table.join(people(random, 400))) == [f"{' + '.join(table)} = {whole}"]


def test_shares_that_lack_a_small_part_are_no_whole(random):
    assert not found(
        pd.DataFrame(random.dirichlet([20, 20, 20, 20, 0.5], 400)[:, :4]).round(2).add_prefix("p")
    )


@pytest.mark.parametrize(("levels", "text"), [("abcd", "a + b + c + d = 1"), ("bcd", "b + c + d <= 1")])
def test_dummies(random, levels, text):
    dummies = pd.get_dummies(random.choice(list("abcd"), 300), dtype=int)[list(levels)]
    assert found(people(random).join(dummies).assign(other=random.integers(0, 2, 300))) == [text]


def test_dummies_are_no_whole_just_because_few_complete_rows_lack_the_base():
    months = pd.get_dummies(np.arange(132) % 12, dtype=float).add_prefix("m").iloc[:, 1:]
    months.loc[::12, "m1"] = np.nan
    assert not any(text.endswith(" = 1") for text in found(months))


def test_a_rare_term_is_not_taken_for_typing_errors(random):
    table = pd.DataFrame(random.integers(300, 900, (1500, 2)), columns=["a", "b"])
    table = table.assign(other=random.normal(size=1500), rare=50 * (random.random(1500) < 0.012))
    table["rare"] *= random.integers(1, 9, 1500)
    assert found(table.assign(total=table.a + table.b + table.rare)) == ["total = a + b + rare"]


@pytest.mark.filterwarnings("error")
def test_extreme_numbers_and_tables_of_words(random):
    assert not found(pd.DataFrame(random.normal(size=(50, 4)) * [1e300, 1e-300, 1e20, 1]).add_prefix("x"))
    assert not found(pd.DataFrame(random.choice(list("abc"), (50, 3))).add_prefix("x"))
    assert not found(pd.DataFrame(random.choice(list("ab"), (50, 3))).add_prefix("x"))


def test_a_yes_below_the_cut(random):
    table = people(random, 600)
    assert found(table.assign(young=table.age < 40)) == ["young = age < 40"]


def test_classes_that_lie_apart_or_are_sorted_have_no_threshold(random):
    is_large = random.random(200) < 0.5
    table = pd.DataFrame({"size": random.normal(10 + 20 * is_large, 1).round(1), "large": is_large})
    assert not found(table.assign(number=range(200), arm=np.arange(200) >= 100))


@pytest.mark.parametrize("n", [3, 12, 40, 500])
def test_nothing_in_sparse_coarse_or_nearly_equal_columns(random, n):
    large = random.lognormal(5, 1, (n, 1)) + random.normal(0, 0.4, (n, 4))
    parts = [random.poisson(0.03, (n, 10)), random.integers(1, 4, (n, 10)), large.round()]
    assert not found(pd.DataFrame(np.hstack(parts)).add_prefix("x"))


def test_a_rule_must_hold_beyond_the_rows_that_are_searched(random):
    table = pd.DataFrame(random.integers(0, 50, (3000, 3)) * 1.0, columns=["a", "b", "c"])
    table["total"] = table.a + table.b
    assert found(table, hidden=0) == ["total = a + b"]
    table.loc[2500:, ["c", "total"]] = np.nan, 7
    assert not found(table, hidden=0)
