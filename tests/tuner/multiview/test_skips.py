"""Blanks that are no holes: skipped questions, REDCap's forms and remarks."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.helpers import cli
from tuner.files.dataset import read_dataset
from tuner.files.options import ReadOptions
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.dropout.views import looks_low
from tuner.multiview.rules.finding.skips import find_skips
from tuner.multiview.rules.rule import read_rule

N = 400


def finds(**frames):
    """The rules, and the suggestions."""
    encoding = Encoding.infer(frames)
    found = find_skips(frames, encoding, encoding.encode(frames))
    for each in found:
        read_rule(each.text, encoding)
    return {each.text for each in found if not each.doubt}, {each.text for each in found if each.doubt}


def people(seed=0, n=N):
    rng = np.random.default_rng(seed)
    columns = {
        "age": rng.integers(5, 80, n),
        "bmi": rng.normal(25, 3, n),
        "smoker": rng.choice(["Yes", "No"], n),
    }
    return rng, pd.DataFrame(columns)


def answers(rng, asked):
    return np.where(asked, rng.normal(10, 2, len(asked)).round(1), np.nan)


def with_holes(rng, table, share=0.1):
    return table.mask(rng.random(table.shape) < share)


@pytest.mark.parametrize("seed", range(3))
def test_a_skip_is_found_past_strays_holes_and_a_proxy(seed):
    rng, table = people(seed)
    smokes = table["smoker"] == "Yes"
    table["cigs"], table["years"] = answers(rng, smokes), answers(rng, smokes)
    table.loc[np.flatnonzero(~smokes)[:2], "cigs"] = 3
    table = with_holes(rng, table, 0.15)
    table["cough"] = np.where(smokes | (rng.random(N) < 0.1), "Yes", "No")
    assert finds(t=table) == ({"cigs, years only if smoker == 'Yes'"}, set())


def test_nested_skips_name_the_nearest_question():
    rng, table = people()
    table["quit"] = pd.Series(rng.choice(["Yes", "No"], N)).where(table["smoker"] == "Yes")
    table["tries"] = answers(rng, table["quit"] == "Yes")
    assert finds(t=with_holes(rng, table))[0] == {
        "quit only if smoker == 'Yes'",
        "tries only if quit == 'Yes'",
    }


def test_codes_thresholds_and_two_conditions():
    rng, table = people(n=800)
    table["children"], table["job"] = rng.poisson(1, 800), rng.integers(1, 5, 800)
    table["youngest"] = answers(rng, table["children"] > 0)
    table["pay"] = answers(rng, table["job"] == 2)
    table["packs"] = answers(rng, (table["age"] >= 18) & (table["smoker"] == "Yes"))
    assert finds(t=with_holes(rng, table, 0.05))[0] == {
        "youngest only if children > 0",
        "pay only if job == 2",
        "packs only if age >= 18",
        "packs only if smoker == 'Yes'",
    }


def test_holes_at_random_or_by_degrees_give_no_rule():
    for seed in range(20):
        rng, table = people(seed, n=[30, N][seed % 2])
        table = table.join(pd.DataFrame(rng.integers(0, 4, (len(table), 20))).add_prefix("q"))
        table["test"] = answers(rng, rng.random(len(table)) < expit((table["age"] - 40) / 8))
        assert not finds(t=with_holes(rng, table, 0.2))[0]


@pytest.mark.parametrize(
    ("name", "labels", "in_runs"),
    [
        ("clinic", ["North", "South", "East"], False),
        ("x", ["A", "B", "C"], False),
        ("x", ["Oslo", "Bergen", "Bodø"], True),
        ("x", [2001, 2002, 2003], False),
        ("x", ["unknown", "low", "high"], False),
        ("dropped_out", ["Yes", "No"], False),
    ],
)
def test_a_site_or_dropout_is_only_suggested(name, labels, in_runs):
    rng, table = people()
    places = rng.integers(len(labels), size=N)
    table[name] = np.array(labels)[np.sort(places) if in_runs else places]
    table["ferritin"] = answers(rng, table[name] != labels[0])
    rules, suggestions = finds(t=table)
    assert not rules and len(suggestions) == 1


def test_a_later_visit_and_an_absent_view_are_only_suggested():
    rng, table = people()
    smokes = table["smoker"] == "Yes"
    visits = table.assign(pain_week0=rng.normal(size=N), pain_week8=answers(rng, smokes))
    assert finds(t=visits) == (set(), {"pain_week8 only if smoker == 'Yes'"})
    genes = pd.DataFrame({name: answers(rng, smokes) for name in "ab"})
    assert finds(t=table, genes=genes) == (set(), {"a, b only if smoker == 'Yes'"})


def test_columns_that_decide_each_other_make_no_circle():
    rng, table = people()
    kind = rng.integers(3, size=N)
    table["a"], table["b"] = (
        np.array(each, object)[kind] for each in (["Yes", "No", None], ["Yes", None, "No"])
    )
    assert len(finds(t=table)[0]) == 1


def redcap_export():
    rng, rows = np.random.default_rng(0), []
    for record in range(1, 31):
        for event in ("baseline_arm_1", "month_6_arm_1"):
            keys = {"record_id": record, "redcap_event_name": event}
            keys |= {"redcap_repeat_instrument": None, "redcap_repeat_instance": None}
            enrolment = {"age": rng.integers(30, 80), "sex": rng.integers(2), "enrolment_complete": 2}
            exam = {"weight": round(rng.normal(70, 9), 1), "exam_complete": 2}
            rows.append(keys | (enrolment if event == "baseline_arm_1" else {}) | exam)
            for form, field in [("vitals", "sbp"), ("drugs", "dose")]:
                for instance in range(1, rng.integers(1, 4)):
                    repeat = {"redcap_repeat_instrument": form, "redcap_repeat_instance": instance}
                    rows.append(keys | repeat | {field: rng.integers(90, 160), f"{form}_complete": 2})
    return pd.DataFrame(rows).convert_dtypes()


def test_a_redcap_exports_forms_are_filled_on_their_own_rows_only(tmp_path):
    whole = redcap_export()
    given, fields = whole.copy(), ["age", "sex", "weight", "sbp", "dose"]
    given[fields] = with_holes(np.random.default_rng(1), whole[fields])
    given.to_csv(tmp_path / "export.csv", index=False)
    cli(
        "fit",
        tmp_path / "export.csv",
        "--out",
        tmp_path / "out",
        "--trials",
        2,
        "--folds",
        2,
        "--jobs",
        1,
    )
    filled = pd.read_csv(tmp_path / "out/completed/export.csv").convert_dtypes()
    pd.testing.assert_frame_equal(filled.isna(), whole.isna())
    pd.testing.assert_frame_equal(filled.iloc[:, :4], whole.iloc[:, :4])


@pytest.mark.parametrize(
    ("name", "texts", "share", "kind"),
    [
        ("x", ["Scale was not zeroed.", "Tube cracked in transit."], 0.2, "text"),
        ("Field notes", ["haemolysed", "late", "redo"], 0.2, "text"),
        ("x", [f"seen by nurse {k}" for k in range(25)], 0.2, "text"),
        ("x", ["Strongly agree", "Neither agree nor disagree", "Do not know"], 0.2, "modelled"),
        ("stage", ["early", "late", "in remission"], 0.1, "modelled"),
        ("note", ["A", "B", "C"], 0.9, "modelled"),
    ],
)
def test_remarks_are_text_and_sparse_labels_are_not(name, texts, share, kind):
    rng, table = people()
    table[name] = pd.Series(rng.choice(texts, N)).where(rng.random(N) < share)
    assert ("modelled" if Encoding.infer({"t": table}).columns[-1].width else "text") == kind


@pytest.mark.parametrize("has_one_unit", [True, False])
def test_only_columns_of_one_unit_look_low(has_one_unit):
    rng = np.random.default_rng(0)
    levels = np.geomspace(1, 300, 12)
    spreads = 1 if has_one_unit else levels * rng.uniform(0.05, 0.25, 12)
    table = pd.DataFrame(levels + spreads * rng.normal(size=(N, 12)))
    frames = {"t": with_holes(rng, table, np.linspace(0.5, 0, 12))}
    assert looks_low(Encoding.infer(frames).encode(frames), 0) == has_one_unit


def test_a_panel_is_not_also_offered_as_a_long_table(tmp_path):
    rng = np.random.default_rng(0)
    rows = [(f"P{k:02}", f"2020-0{month}-01", rng.normal(70)) for k in range(20) for month in range(1, 7)]
    pd.DataFrame(rows, columns=["patient", "date", "weight"]).to_csv(tmp_path / "t.csv", index=False)
    (notice,) = read_dataset([tmp_path / "t.csv"], ReadOptions()).notices
    assert "rows are related" in notice
