"""The tensor stage: where it is used, and what it makes of grids unlike the fitted one."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tuner.engine.study import Search
from tuner.multiview.columns.cells import cells_where
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data, Layout
from tuner.multiview.columns.panel import Panel
from tuner.multiview.fitting import fit_views
from tuner.multiview.settings import FitSettings
from tuner.multiview.stages.tensor import Tensor, tiles
from tuner.multiview.stages.tensor.completion import two_way_effects

GROUPS, TIMES, WIDTH, NOISE = 24, 12, 4, 0.1
SETTINGS = {"strength": 0.1, "by_time": 1.3, "by_column": 1.4}


@pytest.fixture
def truth():
    """Each group mixes two rough courses, so neither its own series nor its row predicts a cell."""
    rng = np.random.default_rng(0)
    cube = np.einsum("gr,rtc->gtc", rng.normal(size=(GROUPS, 2)), rng.normal(size=(2, TIMES, WIDTH)))
    return (cube + rng.normal(size=(GROUPS, 1, WIDTH)) + NOISE * rng.normal(size=cube.shape)).reshape(
        -1, WIDTH
    )


@pytest.fixture
def data(truth):
    values = np.where(np.random.default_rng(1).random(truth.shape) < 0.2, np.nan, truth)
    layout = Layout(["table"], np.zeros(WIDTH, int), np.arange(WIDTH), np.array(["squared"] * WIDTH))
    groups, steps = np.divmod(np.arange(len(truth)), TIMES)
    return Data(values, layout, panel=Panel(groups, steps.astype(float)))


def error(stage, data, truth):
    return np.square(stage.matrix(data) - truth)[~data.observed].mean()


def stages_of_a_fit(data):
    table = pd.DataFrame(data.values, columns=list("abcd")).assign(g=data.panel.groups, t=data.panel.times)
    frames, kinds = {"table": table}, {("table", "g"): "group", ("table", "t"): "time"}
    settings = FitSettings(folds=3, search=Search("bayes", n_trials=3, seed=0), kinds=kinds)
    return fit_views(frames, Encoding.infer(frames, kinds), settings).summary["stages"]


def test_it_earns_weight_on_a_low_rank_panel(data):
    stages = stages_of_a_fit(data)
    assert stages["stack"]["weights"]["tensor"]["table"] > 0.8
    assert stages["stack"]["view_losses"]["table"] < 0.3 * stages["related"]["view_losses"]["table"]


def test_it_is_not_used_where_groups_differ_only_in_level(data):
    rng = np.random.default_rng(2)
    values = 2 * rng.normal(size=(GROUPS, WIDTH))[data.panel.groups] + rng.normal(size=data.values.shape)
    assert not stages_of_a_fit(replace(data, values=values).without(~data.observed))["tensor"]["used"]


def test_it_suits_only_a_small_common_grid(data, monkeypatch):
    assert Tensor.suits(data)
    own_times = replace(data.panel, times=np.arange(GROUPS * TIMES, dtype=float))
    for panel in [None, own_times, replace(data.panel, times=None), replace(data.panel, past_only=True)]:
        assert not Tensor.suits(replace(data, panel=panel))
    monkeypatch.setattr("tuner.multiview.stages.tensor.stage.MOST_CELLS", data.values.size - 1)
    assert not Tensor.suits(data)


def test_the_effects_are_those_of_least_squares(data):
    design = np.hstack([np.eye(GROUPS)[data.panel.groups], np.eye(TIMES)[data.panel.grid.steps]])
    seen = data.observed[:, 0]
    expected = design @ np.linalg.lstsq(design[seen], data.values[seen, 0])[0]
    effects = two_way_effects(data.panel.grid.cube(data.values))
    np.testing.assert_allclose(effects[:, :, 0].ravel(), expected, atol=1e-6)


def test_it_nears_the_noise_whatever_the_order_and_units(data, truth):
    assert error(Tensor.fit(data, SETTINGS), data, truth) < 4 * NOISE**2
    order, units = np.random.default_rng(2).permutation(len(truth)), np.array([1e-6, 1, 10, 1e9])
    other = replace(data, values=(data.values + 5) * units).rows(order)
    predicted = Tensor.fit(other, SETTINGS).matrix(other) / units - 5
    np.testing.assert_allclose(predicted, Tensor.fit(data, SETTINGS).matrix(data)[order], atol=1e-3)


def test_new_rows_are_solved_with_their_history(data, truth):
    stage, last = Tensor.fit(data, SETTINGS), data.panel.times == TIMES - 1
    new = replace(data.rows(last), history=data.rows(~last))
    np.testing.assert_allclose(stage.matrix(new), stage.matrix(data)[last], atol=1e-3)


def test_a_time_or_group_without_the_column_keeps_the_last_input(data):
    absent = (data.panel.times == 3) | (data.panel.groups == 5)
    new = data.without(absent[:, None] & (np.arange(WIDTH) == 0))
    holes = cells_where(~new.observed)
    inputs = {"blend": np.full(len(holes.rows), 98.0), "related": np.full(len(holes.rows), 99.0)}
    predicted = Tensor.fit(data, SETTINGS).predict(new, holes, inputs)
    assert ((predicted == 99) == (absent[holes.rows] & (holes.columns == 0))).all()


@pytest.mark.parametrize("rows", [slice(0), slice(1), slice(TIMES), slice(None, None, TIMES), [0, 0]])
def test_a_lone_group_or_time_keeps_the_input(data, rows):
    stage, few = Tensor.fit(data, SETTINGS), data.rows(rows)
    for new in [few, few.without(few.observed)]:
        holes = cells_where(~new.observed)
        assert (stage.predict(new, holes, {"blend": np.full(len(holes.rows), 9.0)}) == 9).all()
        assert (stage.predict(new, holes, {}) == stage.centre[holes.columns]).all()


def test_a_huge_grid_is_solved_in_parts(data, truth, monkeypatch):
    stage = Tensor.fit(data, SETTINGS)
    monkeypatch.setattr(tiles, "MOST_CELLS", data.values.size // 2)
    assert len(list(tiles.tiles(data.panel, WIDTH))) == 2
    assert error(stage, data, truth) < 0.1 * truth.var()


def test_tiles_grow_no_faster_than_the_rows():
    rng, n_rows = np.random.default_rng(0), 50_000
    parts = list(tiles.tiles(Panel(rng.integers(5000, size=n_rows), rng.random(n_rows)), WIDTH))
    assert sorted(np.concatenate([rows for rows, _ in parts])) == list(range(n_rows))
    places = [math.prod(grid.shape) for _, grid in parts]
    assert max(places) * WIDTH <= tiles.MOST_CELLS and sum(places) <= 20 * n_rows
