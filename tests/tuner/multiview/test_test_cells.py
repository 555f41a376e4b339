import numpy as np
import pandas as pd
import pytest

from tests.helpers import hide, make_frames
from tuner import InputError, MultiViewImputer
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.kinds import KINDS
from tuner.multiview.model import Model
from tuner.multiview.saving import as_record
from tuner.multiview.validation.splitter import Splitter
from tuner.store.browsing import load_studies

GIVEN = hide(make_frames(150))


def of_every_kind():
    random, size = np.random.default_rng(0), make_frames(150)["genes"]["g0"]
    size = size / size.std() + 0.3 * random.normal(size=150)
    clinic = pd.DataFrame(
        {
            "price": np.exp(size),
            "visits": random.poisson(np.exp(1 + size)).astype(float),
            "grade": (size + 3).round().clip(1, 5),
            "share": 1 / (1 + np.exp(-3 * size)),
            "level": np.exp(size + 0.2 * random.normal(size=150)),
        }
    )
    clinic = hide({"clinic": clinic})["clinic"]
    clinic["level"] = clinic["level"].astype(object).mask(clinic["level"] < 0.5, "<0.5")
    clinic["share"] = clinic["share"].mask(clinic["price"].isna())  # so that patterns of holes are copied
    return GIVEN | {"clinic": clinic}


def with_other_test_cells(frames):
    encoding = Encoding.infer(frames)
    data = encoding.encode(frames)
    chosen = Splitter(test_fraction=0.2).split(data).test_mask
    changed = {view: frame.copy() for view, frame in frames.items()}
    for column, cells, span in encoding.cells(frames):
        next_level = dict(zip(column.levels, np.roll(column.levels, 1).tolist(), strict=True))
        numbers = data.values[:, span.start]
        other = cells.map(next_level) if column.levels else 40 * np.sin(numbers / np.nanstd(numbers))
        changed[column.view][column.name] = cells.mask(chosen[:, span.start], other)
    return changed, chosen


def test_test_cells_change_nothing_that_auto_chooses_or_predicts_for_them(monkeypatch, tmp_path):
    given = of_every_kind()
    modelled = {kind.kind for kind in KINDS} - {"empty", "text", "tick", "constant", "angle", "code"}
    assert {column.kind for column in Encoding.infer(given).columns} == modelled
    predict, predictions = Model.forecast, []

    def recording(model, data):
        predictions.append(predict(model, data))
        return predictions[-1]

    monkeypatch.setattr(Model, "forecast", recording)
    changed, chosen = with_other_test_cells(given)
    summaries, trials = [], []
    for frames, storage in [(given, tmp_path / "a.db"), (changed, tmp_path / "b.db")]:
        imputer = MultiViewImputer(n_trials=12, test_fraction=0.2, random_state=0, storage=storage)
        summaries.append(imputer.fit(frames).summary_)
        trials.append([study.result.trials for study in load_studies(str(storage))])

    assert trials[0] == trials[1] and len(trials[0]) > 2
    for key in ["best_params", "stages", "held_out", "relations"]:
        assert summaries[0][key] == summaries[1][key]
    first, second = (each.values for each in predictions[::2])  # each fit also forecasts for its report
    np.testing.assert_array_equal(first[chosen], second[chosen])
    assert summaries[0]["test"]["labels"]["label_error"] < 0.3 < summaries[1]["test"]["labels"]["label_error"]


@pytest.mark.parametrize("share", [-0.1, 1, "0.2"])
def test_a_test_fraction_that_is_no_share_is_refused(share):
    with pytest.raises(InputError, match="test fraction"):
        MultiViewImputer(test_fraction=share).fit(GIVEN)


def test_only_the_convex_and_gaussian_stages_are_refitted_with_the_test_cells():
    models = [
        MultiViewImputer(n_trials=3, test_fraction=0.2, random_state=0).fit(frames)._model
        for frames in (GIVEN, with_other_test_cells(GIVEN)[0])
    ]
    first, second = (as_record(model)[1] for model in models)
    differ = {
        key.removeprefix("refinement.").split(".")[0]
        for key in first
        if not np.array_equal(first[key], second[key])
    }
    assert differ - {"limits"} == {"convex", "covariance", "factors"}
