"""The examples in docs/architecture.md are all that a new kind of column, or a new stage, takes."""

import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import hide, make_frames
from tuner import MultiViewImputer
from tuner.multiview.columns.domain import Domain
from tuner.multiview.columns.kinds import KINDS
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.scales import Scale
from tuner.multiview.stages.pipeline import STAGES
from tuner.multiview.stages.stack import Stack
from tuner.multiview.stages.stage import OutOfFold, Stage, TunedStage

PAGE = (Path(__file__).parents[3] / "docs/architecture.md").read_text()


@pytest.fixture
def add():
    def add(heading, name, registry, index):
        code = re.search(rf"## {heading}\n.*?\n\n(    .*?)\n\n\S", PAGE, re.DOTALL)[1]
        names = {
            each.__name__: each for each in (dataclass, Domain, Numeric, OutOfFold, Scale, Stage, TunedStage)
        }
        names |= {"np": np, "Array": np.ndarray}
        exec(textwrap.dedent(code), names)
        registry.insert(index, names[name])

    kinds, stages = list(KINDS), list(STAGES)
    yield add
    KINDS[:], STAGES[:] = kinds, stages


def fitted_and_loaded(table, folder):
    imputer = MultiViewImputer(n_trials=3, folds=3, random_state=0).fit(table)
    imputer.save(folder / "model.npz")
    loaded = MultiViewImputer.load(folder / "model.npz")
    assert loaded.transform(table).equals(imputer.transform(table))
    return loaded


def test_a_kind_of_column_is_one_class_and_a_line(add, tmp_path):
    logs = hide(make_frames())["genes"]
    logs += 0.3 * np.random.default_rng(0).normal(
        size=logs.shape
    )  # or a linear relation may hold in logs alone
    expected = np.exp(fitted_and_loaded(logs, tmp_path).intervals(logs)[["lower", "upper"]])
    add("A new kind of column", "Logged", KINDS, 0)
    imputer = fitted_and_loaded(np.exp(logs), tmp_path)
    assert imputer.summary_["columns"] == {"table": {"logged": 8}}
    np.testing.assert_allclose(imputer.intervals(np.exp(logs))[list(expected)], expected, rtol=1e-3)


def test_a_stage_is_one_class_and_two_lines(add, monkeypatch, tmp_path):
    add("A new stage", "Medians", STAGES, STAGES.index(Stack))
    monkeypatch.setattr(Stack, "inputs", (*Stack.inputs, "medians"))
    stages = fitted_and_loaded(hide(make_frames())["genes"], tmp_path).summary_["stages"]
    assert stages["medians"]["view_losses"]["table"] == pytest.approx(1, abs=0.1)
    assert "medians" in stages["stack"]["weights"] and stages["stack"]["view_losses"]["table"] < 0.3


def test_every_stage_comes_after_its_inputs():
    for index, stage in enumerate(STAGES):
        assert set(stage.inputs) <= {earlier.name for earlier in STAGES[:index]}
