import os
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from PIL import Image

from benchmarks import records
from reproduction.baselines import linear_svm, ml_knn
from reproduction.page import write_page
from reproduction.running import LABEL_OBJECTIVE
from tests.helpers import eventually, run
from tests.processes import ends, is_gone

SCRIPTS = Path(__file__).parents[1] / "scripts"


def labelled(n=120):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(n, 2))
    return scores @ rng.normal(size=(2, 8)) + 0.2 * rng.normal(size=(n, 8)), (scores > 0).astype(int)


def stand_in_for_the_public_data(folder):
    (folder / "mulan").mkdir(parents=True)
    (folder / "yale").mkdir()
    features, labels = labelled()
    header = [f"@attribute f{j} numeric" for j in range(8)] + [f"@attribute l{j} {{0,1}}" for j in range(2)]
    rows = pd.concat([pd.DataFrame(features), pd.DataFrame(labels)], axis=1).to_csv(header=False, index=False)
    (folder / "mulan/emotions.arff").write_text("\n".join(["@relation music", *header, "@data", rows]))
    (folder / "mulan/emotions.xml").write_text('<labels><label name="l0"/><label name="l1"/></labels>')
    for person, shade in enumerate(np.linspace(0.2, 1, 20)):
        for lighting, top in [("E+00", 255), ("E+20", 150)]:
            pixels = shade * np.linspace(50, top, 144).reshape(12, 12)
            Image.fromarray(pixels.astype(np.uint8)).save(folder / f"yale/p{person:02}{lighting}.pgm")


def test_the_quick_run_covers_every_experiment_and_resumes(tmp_path):
    stand_in_for_the_public_data(tmp_path / "data")
    command = [sys.executable, "-m", "reproduction", "--quick", "--data", "data", "--out", ".", "--jobs", 1]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(SCRIPTS)}}
    run(command, **options)
    out = tmp_path / "quick"
    page, completions = (out / "reproduction.md").read_text(), records.read(out / "completion.jsonl")
    assert page.count("\n## ") == 6 and "nan" not in page.split()
    assert {each["study"] for each in completions} == {"JLR", "J00", "auto", "grid", "snobfit", "tpe"}
    assert all(each["labels"] < 25 and each["features"] < 0.3 for each in completions)
    assert [each["labels"] < 25 for each in records.read(out / "label_tuning.jsonl")] == [True, True]
    assert [each["error"] < 0.1 for each in records.read(out / "faces.jsonl")] == [True, True]
    assert all(curve[-1][1] < 1e-4 for curve in records.read(out / "convergence.jsonl")[0]["curves"].values())
    assert Image.open(out / "faces-JLR.png").size == (12 * 12, 3 * 12)

    run(command, **options)
    assert records.read(out / "completion.jsonl") == completions


def test_the_verdict_on_snobfit_follows_the_median_losses(tmp_path):
    losses = {"snobfit": [0.1, 0.4, 0.5], "sid-psm": [0.3, 0.3, 0.9], "mcs": [0.45]}
    for optimizer, values in losses.items():
        for repetition, loss in enumerate(values):
            run = {"optimizer": optimizer, "repetition": repetition, "loss": loss, "trials": 40}
            records.measured(tmp_path / "searches.jsonl", run, dict)
    page = write_page(tmp_path, tmp_path / "page.md").read_text()
    assert "that holds against MCS, and does not hold against SID-PSM" in page
    assert "| `sid-psm` | `snobfit` | `mcs` |\n| --- | --- | --- |\n| 0.3000 | 0.4000 | 0.4500 |" in page


def test_the_page_leaves_out_what_other_code_measured(tmp_path, monkeypatch):
    for version, loss in [("earlier", 0.9), ("present", 0.1)]:
        monkeypatch.setattr(records, "code_version", lambda version=version: version)
        for optimizer in ["snobfit", "sid-psm", "mcs"]:
            key = {"optimizer": optimizer, "repetition": 0}
            records.measured(tmp_path / "searches.jsonl", key, partial(dict, loss=loss, trials=40))
    assert "| 0.1000 | 0.1000 | 0.1000 |" in write_page(tmp_path, tmp_path / "page.md").read_text()


def test_a_page_is_not_overwritten_when_all_results_are_of_other_code(tmp_path):
    (tmp_path / "searches.jsonl").write_text('{"optimizer": "mcs", "loss": 0.1, "code": "earlier"}\n')
    (tmp_path / "reproduction.md").write_text("figures")
    command = [sys.executable, "-m", "reproduction", "--page-only", "--out", tmp_path]
    done = run(command, status=2, env=os.environ | {"PYTHONPATH": str(SCRIPTS)})
    assert "no results of the present code" in done.stderr
    assert (tmp_path / "reproduction.md").read_text() == "figures"


def test_a_terminated_run_leaves_no_worker_behind(tmp_path):
    command = [sys.executable, "-m", "reproduction", "--out", ".", "--jobs", "2"]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(SCRIPTS)}, "text": True}
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
    try:
        eventually((tmp_path / "running").exists)
        family = psutil.Process(process.pid).children(recursive=True)
    finally:
        process.terminate()
    assert "The same command resumes" in ends(process, 130)
    assert family
    eventually(lambda: all(is_gone(member.pid) for member in family))


def test_the_papers_criterion_counts_held_out_labels(tmp_path, monkeypatch):
    label_error = runpy.run_path(str(LABEL_OBJECTIVE))["label_error"]
    params = {"lambda": 0.1, "c": 0.3, "alpha_features": 100, "alpha_labels": 100}
    features, truth = labelled()
    monkeypatch.chdir(tmp_path)

    def error(labels):
        np.savez(
            "views.npz", features=features, labels=np.where(np.arange(120)[:, None] < 30, np.nan, labels)
        )
        return label_error(params)

    assert error(truth) < 15
    # So weak a penalty fits any labels that it sees, so a leak would score coin tosses well.
    assert 35 < error(np.random.default_rng(0).integers(2, size=truth.shape)) < 65


def test_ml_knn_follows_bayes_rule_on_the_neighbours_votes():
    features, truth = labelled()
    labels = np.where(np.random.default_rng(1).random(truth.shape) < 0.15, 1 - truth, truth).astype(float)
    labels[:30] = np.nan

    def votes(sample):
        others = [other for other in range(30, 120) if other != sample]
        others.sort(key=lambda other: np.linalg.norm(features[other] - features[sample]))
        return labels[others[:10], 0].sum()

    known = [(labels[sample, 0], votes(sample)) for sample in range(30, 120)]

    def posterior(value, count):
        members = [each for label, each in known if label == value]
        return (len(members) + 1) / (90 + 2) * (members.count(count) + 1) / (len(members) + 11)

    expected = [posterior(1, votes(sample)) > posterior(0, votes(sample)) for sample in range(30)]
    assert ml_knn(features, labels)[:30, 0].tolist() == expected


def test_the_svm_learns_separable_labels():
    features, truth = labelled()
    labels = truth.astype(float)
    labels[:30] = np.nan
    assert np.mean(linear_svm(features, labels)[:30] != truth[:30]) < 0.1


def test_the_page_pairs_each_search_with_the_grid_on_the_same_masks(tmp_path):
    def store(name, key, result):
        records.measured(tmp_path / f"{name}.jsonl", key, lambda: result)

    for repetition, (level, gain) in enumerate([(10, 1), (20, 2), (30, 3)]):
        case = {"data": "music", "share": 60, "repetition": repetition}
        errors = {"labels": level, "features": 0.5}
        for study in ["JLR", "J00", "auto", "grid", "tpe", "snobfit"]:
            own = {"labels": level - gain * (study == "snobfit"), "trials": 1, "seconds": 1}
            store("completion", case | {"study": study}, errors | own)
        store("label_tuning", case, errors)
        baselines = dict.fromkeys(["complete features, SVM", "robust PCA, ML-kNN"], errors)
        store("classification", case, {"errors": baselines})
    page = write_page(tmp_path, tmp_path / "page.md").read_text()
    # t = 2√3 on two degrees of freedom, for which p = 1 − t / √(2 + t²) = 0.074. Unpaired, p would be 0.8.
    assert "| snobfit − grid | -2.0 (p = 0.07) |" in page
    assert "| tpe − grid | +0.0 |" in page
    assert "| the paper's SNOBFIT − its grid | -0.9 |" in page
