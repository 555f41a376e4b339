import json
import sys

import numpy as np
import pandas as pd
import pytest

from tests.helpers import run
from tests.tuner.report.test_page import HOSTILE, opened
from tuner.engine.study import Search
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.factor_tables import factor_tables
from tuner.multiview.fitting import fit_views
from tuner.multiview.settings import FitSettings, RuleSettings
from tuner.multiview.tables import outlier_table
from tuner.report.colouring import groups_of
from tuner.report.evidence import evidence_of
from tuner.report.page import write_page

NAME = f"<h2>{HOSTILE}</h2>"


@pytest.fixture(scope="module")
def survey():
    rng, rows = np.random.default_rng(0), np.arange(200)
    level = rng.normal(size=200)
    frame = pd.DataFrame({f"x{k}": level + rng.normal(size=200) for k in range(4)})
    frame[NAME] = pd.Series(np.where(level + rng.normal(size=200) > 0.5, NAME, "low")).mask(rows >= 180)
    frame["smoker"] = np.where(rows % 4 == 0, "yes", "no")
    frame["cigs"] = np.where(rows % 4 == 0, rng.poisson(15, 200), np.nan)
    frame.loc[:59, "x0"] = np.nan
    rules, frames = RuleSettings(["cigs only if smoker == 'yes'"], finds=False), {"survey": frame}
    settings = FitSettings("J00", folds=2, search=Search("random", n_trials=2, seed=0), rules=rules)
    fit = fit_views(frames, Encoding.infer(frames), settings)
    return frame, fit, (fit, outlier_table(fit, frames), factor_tables(fit, frame.index))


def test_cells_that_do_not_apply_are_counted_apart_from_holes(survey):
    holes = evidence_of(*survey[2])["holes"]
    counts = [(each["name"], each["holes"], each["left_blank"]) for each in holes["columns"]]
    assert counts == [("x0", 60, 0), (NAME, 20, 0), ("cigs", 0, 150)] and holes["complete"] == 120
    patterns = [(p["samples"], p["holes"]["columns"], p["left_blank"]["columns"]) for p in holes["patterns"]]
    assert patterns[:3] == [(90, [], ["cigs"]), (45, ["x0"], ["cigs"]), (30, [], [])]


def test_fills_are_narrower_than_the_predicted_draws_and_real_draws_replace_those(survey):
    frame, fit, arguments = survey
    numbers, labels = evidence_of(*arguments)["distributions"]
    observed, filled, drawn = numbers["deviations"]
    assert observed == pytest.approx(frame.x0.std(ddof=0)) and filled < drawn == pytest.approx(
        observed, rel=0.25
    )
    shares = frame[NAME].value_counts(normalize=True)[labels["levels"]]
    assert labels["shares"][0] == pytest.approx(list(shares), abs=1e-3)
    forecast = fit.model.forecast(fit.data)
    shifted = forecast.values + 5 * (np.arange(forecast.values.shape[1]) == 0)
    means = evidence_of(*arguments, forecast, draws=[shifted])["distributions"][0]["means"]
    assert means[2] == pytest.approx(means[1] + 5)


def test_a_page_needs_no_folder_and_its_contents_lead_to_its_headings(survey, page, tmp_path):
    frame, fit, arguments = survey
    evidence = json.loads(json.dumps(evidence_of(*arguments, colour=frame[NAME]), allow_nan=False))
    write_page(tmp_path / "report.html", fit.summary | {"notices": [NAME]}, evidence)
    assert opened(page, tmp_path) == ["Can I trust the result?", "What is in my data?"]
    links = page.locator("nav a").evaluate_all("all => all.map(a => [a.hash, a.innerText])")
    assert links == page.locator("h2, h3").evaluate_all("all => all.map(h => ['#' + h.id, h.innerText])")
    assert page.locator(".notice").inner_text() == NAME and NAME in page.inner_text("#patterns")
    assert "cigs only if smoker == 'yes'" in page.inner_text("#rules")

    earlier = {
        key: each for key, each in evidence.items() if key not in ("holes", "distributions", "n_draws")
    }
    write_page(tmp_path / "earlier.html", fit.summary, earlier)
    assert "Patterns of holes" not in (tmp_path / "earlier.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("cells", "levels", "codes"),
    [
        (["b", None, "a", 1], ["1", "a", "b"], [2, -1, 1, 0]),
        ([10, 2, None], ["2", "10"], [1, 0, -1]),
        (pd.Categorical(["lo", "hi", None], ["lo", "unused", "hi"]), ["lo", "hi"], [0, 1, -1]),
        ([*range(8), None], ["0 to 1", "2 to 3", "4 to 5", "6 to 7"], [0, 0, 1, 1, 2, 2, 3, 3, -1]),
        (list("aabbccddeefg"), [*"abcde", "2 others"], [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5]),
        ([None, None], [], [-1, -1]),
    ],
)
def test_any_column_can_colour_the_samples(cells, levels, codes):
    groups = groups_of(pd.Series(cells, name="site"), np.arange(len(cells)))
    assert groups == {"name": "site", "levels": levels, "codes": codes}


def test_evidence_is_gathered_without_matplotlib():
    loaded = run([sys.executable, "-c", "import sys, tuner.report.evidence; print(*sys.modules)"]).stdout
    assert "matplotlib" not in loaded.split()
