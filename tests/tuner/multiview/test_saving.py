import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers import hide, make_frames
from tuner import InputError, MultiViewImputer

ROOT = Path(__file__).parents[3]
FIXTURES = ROOT / "tests/fixtures"


def saved_again(version, folder):
    MultiViewImputer.load(FIXTURES / f"model-v{version}.npz").save(folder / "model.npz")
    return dict(np.load(FIXTURES / f"model-v{version}.npz")), dict(np.load(folder / "model.npz"))


def test_a_released_model_keeps_its_stages_when_saved_again(tmp_path):
    released, saved = saved_again(1, tmp_path)
    for key in (key for key in released if key.startswith(("convex", "refinement"))):
        np.testing.assert_array_equal(saved[key], released[key], strict=True)


def test_every_key_is_documented(tmp_path):
    page = (ROOT / "docs/formats.md").read_text()
    documented = {"header"}
    for prefixes, rows in re.findall(r"^#### (`.*)\n\n((?:.+\n)+)", page, re.MULTILINE):
        names = re.findall(r"`([\w.]+)`", "".join(row.split("|")[1] for row in rows.splitlines()))
        documented |= {prefix + name for prefix in re.findall(r"`([\w.]+)`", prefixes) for name in names}
    assert {key for version in (1, 2, 3) for key in saved_again(version, tmp_path)[1]} == documented


@pytest.mark.parametrize("version", [2, 3])
def test_a_model_of_each_format_version_predicts_as_it_did(version):
    given, expected = (
        pd.read_csv(FIXTURES / f"model-v{version}-{name}.csv") for name in ("input", "intervals")
    )
    found = MultiViewImputer.load(FIXTURES / f"model-v{version}.npz").intervals(given)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-4)


def test_a_pickle_names_no_module_of_ours_but_the_imputers():
    given = hide(make_frames())
    given["labels"]["size"] = pd.cut(given["genes"]["g0"], 3)  # levels that JSON cannot hold
    imputer = MultiViewImputer(n_trials=2, random_state=0).fit(given)
    pickled = pickle.dumps(imputer)
    assert set(re.findall(rb"\b(?:tuner|solvers)\.[a-z_.]+", pickled)) == {b"tuner.estimators.imputer"}
    again = pickle.loads(pickled)
    for view, filled in imputer.transform(given).items():
        pd.testing.assert_frame_equal(again.transform(given)[view], filled)
    assert again.intervals(given).equals(imputer.intervals(given)) and again.summary_ == imputer.summary_


def test_a_pickle_of_private_classes_says_how_to_carry_the_model_over():
    with pytest.raises(InputError, match="earlier release"):
        pickle.loads(b"ctuner.multiview.stages.convex.fitted\nConvexModel\n.")
