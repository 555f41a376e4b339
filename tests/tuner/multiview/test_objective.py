import numpy as np
import pytest

from tests.helpers import hide, make_frames
from tuner.engine.study import Search, Task, run_study
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.convex.objective import ConvexObjective
from tuner.multiview.stages.convex.penalties import PenaltySpace
from tuner.multiview.validation.errors import HeldOutPredictions, errors_by_view
from tuner.multiview.validation.folds import HeldOutCells
from tuner.multiview.validation.holdout import hold_out
from tuner.multiview.validation.scoring import FoldScorer, Scorer
from tuner.multiview.validation.splitter import Splitter


def encoded(frames):
    return Encoding.infer(frames).encode(frames)


def assign_folds(data, n_folds):
    return hold_out(data, n_folds, np.random.default_rng(0)).folds[:, data.layout.source]


def scorer_of(data, n_folds):
    return FoldScorer(Splitter(n_folds=n_folds).folds(data))


def test_folds_partition_the_observed_cells_and_keep_a_category_together():
    data = encoded(hide(make_frames()))
    folds = assign_folds(data, 4)
    np.testing.assert_array_equal(folds >= 0, data.observed)
    assert np.ptp(np.bincount(folds[data.observed])) < 0.05 * data.observed.sum()
    assert (folds[:, -3:] == folds[:, -1:]).all()


def test_the_hold_out_takes_whole_rows_only_where_whole_rows_are_missing():
    frames = make_frames(200)
    frames["genes"] = hide(frames)["genes"]
    frames["proteins"].iloc[:60] = np.nan
    data = encoded(frames)
    genes, proteins = (assign_folds(data, 5)[60:, view] for view in data.layout.slices[:2])
    assert (np.ptp(proteins, axis=1) == 0).all() and np.bincount(proteins[:, 0]).tolist() == [28] * 5
    assert (np.ptp(genes, axis=1) > 0).all()
    assert (
        Splitter(test_fraction=0.25).split(data).test_mask[:, data.layout.slices[1]].all(axis=1).sum() == 35
    )


def test_held_out_cells_have_no_effect_on_their_own_predictions():
    data = encoded(hide(make_frames()))
    penalties, scorer = PenaltySpace(data, "JLR", True), scorer_of(data, 3)
    cells, values = scorer.folds.held_out[0], data.values.copy()
    values[cells.rows, cells.columns] = np.where(
        data.layout.probabilities[cells.columns], 1 - cells.truth, 1e6
    )
    first, second = (
        ConvexObjective(each, penalties, True).fit_fold(0, penalties.point(0.1, 0.6, 0.5)).predictions()
        for each in (scorer, scorer_of(Data(values, data.layout), 3))
    )
    np.testing.assert_array_equal(first, second)


def test_a_narrow_view_counts_as_much_as_a_wide_one():
    frames = hide(make_frames())
    data = encoded({"genes": frames["genes"], "sick": frames["labels"][["sick"]]})
    cells, scorer = HeldOutCells.of(data, assign_folds(data, 5) == 0), Scorer(data)
    for view in (0, 1):
        perfect_in_one = np.where(data.layout.view[cells.columns] == view, cells.truth, cells.baseline)
        assert scorer.score(cells, perfect_in_one) == pytest.approx(0.5)


def test_the_ranges_reach_both_ends_of_the_band_and_its_inside():
    frames = make_frames()
    data = encoded({"genes": frames["genes"], "proteins": frames["proteins"]})
    penalties = PenaltySpace(data, "JL0", True)
    objective = ConvexObjective(scorer_of(data, 2), penalties, True)

    def live(strength, ratio):
        solution = objective.refit(data, penalties.point(strength, ratio)).solution
        return solution.shared_rank > 0, any(solution.specific_ranks)

    assert live(0.02, 0) == (False, True) and live(0.02, 1) == (True, False)
    assert live(0.02, 0.6) == (True, True)
    assert live(0.95, 1) == (True, False) and live(1.001, 1) == (False, False)


def test_label_errors_count_a_categorical_cell_once():
    data = encoded({"labels": make_frames(10)["labels"]})
    cells = HeldOutCells.of(data, np.arange(10)[:, None] < np.full(4, 5))
    predicted = data.values.copy()
    predicted[0, 0] = 1 - predicted[0, 0]
    predicted[1, 1:] = np.roll(predicted[1, 1:], 1)
    errors = errors_by_view(data, HeldOutPredictions(cells, *[cells.pick(predicted)] * 2))["labels"]
    assert (errors["label_error"], errors["label_cells"]) == (0.2, 10)


@pytest.mark.parametrize(("lowest", "descends"), [(0.08, False), (0.01, True)])
def test_on_large_data_the_ladder_descends_only_while_the_loss_falls(lowest, descends):
    penalties = PenaltySpace(encoded(make_frames()), "J00", True)
    task = Task(
        lambda p: 1 + np.log(p["strength"] / lowest) ** 2,
        penalties.space,
        initial_designs=penalties.short_design(),
    )
    strengths = [trial.params["strength"] for trial in run_study(task, Search("random", 4)).trials]
    assert strengths[3] == pytest.approx(0.015 if descends else lowest)


@pytest.mark.parametrize("outliers", [True, False])
def test_on_large_data_a_gain_from_the_sparse_block_is_followed_to_a_lower_strength(outliers):
    penalties = PenaltySpace(encoded({"genes": make_frames()["genes"]}), "J0R", True)

    def loss(p):
        return 2 + np.log(p["strength"] / 0.09) ** 2 + (0.01 if outliers else -0.01) * p["sparse_genes"]

    trials = run_study(
        Task(loss, penalties.space, initial_designs=penalties.short_design()), Search("random", 6)
    ).trials
    assert (trials[5].params == pytest.approx({"strength": 0.03, "sparse_genes": 0.7})) == outliers
