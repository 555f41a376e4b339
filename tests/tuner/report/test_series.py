import json

import numpy as np
import pandas as pd

from tests.helpers import cli
from tests.tuner.report.test_page import HOSTILE, opened


def test_series_are_drawn_from_the_stored_evidence(page, tmp_path):
    random, out = np.random.default_rng(0), tmp_path / "out"
    days = pd.date_range("2020-01-01", periods=30, freq="W").astype(str)
    index = pd.MultiIndex.from_product([[HOSTILE, "b", "c"], days], names=["site", "day"])
    walks = random.normal(size=(90, 1)).cumsum(axis=0) + 0.3 * random.normal(size=(90, 3))
    walks[10:16, 0] = walks[random.random(90) < 0.15, 1] = np.nan
    pd.DataFrame(walks, index, list("xyz")).sample(frac=1, random_state=0).to_csv(tmp_path / "sites.csv")
    options = ["--group", "site", "--time", "day", "--model", "J00", "--trials", 1, "--folds", 2, "--jobs", 1]
    cli("fit", tmp_path / "sites.csv", "--out", out, *options)

    evidence = json.loads((out / "report-data.json").read_text())
    gap = next(each for each in evidence["series"] if each["column"] == "x")
    assert (gap["group"], gap["holes"], gap["times"][:2]) == (HOSTILE, [*range(10, 16)], [18266, 18273])
    np.testing.assert_allclose(np.delete(gap["values"], gap["holes"]), np.delete(walks[:30, 0], gap["holes"]))
    opened(page, out)
    assert page.locator("figcaption", has_text=f"x, for {HOSTILE}").count() == 1

    written = (out / "report.html").read_text()
    cli("report", out)
    assert (out / "report.html").read_text() == written
    del evidence["series"]
    (out / "report-data.json").write_text(json.dumps(evidence))
    cli("report", out)
    assert "Some series" not in (out / "report.html").read_text()
