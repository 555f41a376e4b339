import numpy as np
from PIL import Image

import tuner
from tests.helpers import cli, hide, make_frames, refused, save
from tests.tuner.files.ratings import NAMES, make_ratings

HOSTILE = "<img src=x onerror=document.title=1>$\\frac{$"
QUICK = ["--trials", 4, "--folds", 2, "--jobs", 1]


def opened(page, folder):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    assert len(requests) == 1
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    return page.locator("h2").all_inner_texts()


def test_a_fits_report_answers_three_questions_and_keeps_names_as_text(page, tmp_path):
    frames, out = hide(make_frames()), tmp_path / "out"
    frames["genes"][HOSTILE] = np.where(np.arange(80) == 5, 500, frames["genes"]["g0"])
    cli(
        "fit",
        *save(frames, tmp_path / "in"),
        "--out",
        out,
        "--name",
        HOSTILE,
        "--test-fraction",
        0.1,
        "--model",
        "J0R",
        *QUICK,
    )
    assert opened(page, out) == ["Can I trust the result?", "What is in my data?", "How did the search go?"]
    assert page.locator("h3", has_text=HOSTILE).count() == 1 and page.locator("img").count() >= 10
    rows = [row.split("\t") for row in page.locator("tr", has_text=HOSTILE).all_inner_texts()]
    assert ["s005", "genes", HOSTILE, "500"] in [row[:4] for row in rows]
    assert ["genes", HOSTILE, "numeric"] in [row[:3] for row in rows]
    written = (out / "report.html").read_text()
    (out / "report.html").unlink()
    cli("report", out)
    assert (out / "report.html").read_text() == written


def test_autos_report_maps_the_factors_and_plots_holes_against_level(page, tmp_path):
    frames = hide(make_frames())
    frames["genes"] = frames["genes"].rename(columns=lambda name: name + HOSTILE)
    cli("fit", *save(frames, tmp_path / "in"), "--out", tmp_path / "out", *QUICK)
    opened(page, tmp_path / "out")
    assert page.locator("td.name").all_inner_texts()[:2] == ["shared 1", "shared 2"]
    assert HOSTILE in "".join(page.locator("td.features").all_inner_texts())
    assert page.locator("h3:has-text('low values') + p + div img").count() == 2
    assert "tests on draws" in page.inner_text("body") and "Specific rank" not in page.inner_text("body")


def test_a_custom_study_gets_the_search_and_its_failures(page, tmp_path):
    def objective(params):
        if params["rate"] > 0.5:
            raise ValueError(HOSTILE)
        return params["rate"]

    space = {"rate": tuner.Float(1e-3, 1, log=True), HOSTILE: tuner.Choice([HOSTILE, "漢字", None])}
    tuner.optimize(objective, space, "grid", 9, storage=tmp_path / "study.db")
    cli("report", tmp_path)
    assert opened(page, tmp_path) == ["How did the search go?"]
    assert page.locator(".reason").all_inner_texts() == [f"ValueError: {HOSTILE}"]
    assert page.locator("img").count() == 3


def test_the_front_the_steps_and_the_importances_are_drawn(page, tmp_path):
    def reporting(trial):
        trial.report(value := trial.suggest_float("big", 0, 1) + 0.01 * trial.suggest_float(HOSTILE, 0, 1), 0)
        return value

    options = {"optimizer": "random", "n_trials": 80, "seed": 0, "storage": tmp_path / "study.db"}
    tuner.optimize(reporting, **options)
    space = {"x": tuner.Float(0, 1), "y": tuner.Float(0, 1)}
    two = tuner.optimize(lambda p: (p["x"], p["y"]), space, direction=["minimize"] * 2, name="two", **options)
    cli("report", tmp_path)
    opened(page, tmp_path)
    rows = [row.split() for row in page.locator("tr.importance").all_inner_texts()]
    assert [row[0] for row in rows[::2]] == ["big", "x", "y"] and int(rows[0][-1][:-1]) > 70
    assert f"one of these {len(two.best_trials)}," in page.inner_text("body")
    assert page.get_by_alt_text("values 0 and 1").count() == page.get_by_alt_text("by step").count() == 1


def test_images_are_shown_before_and_after(page, tmp_path):
    (folder := tmp_path / "shapes").mkdir()
    rng = np.random.default_rng(0)
    for index in range(12):
        grey, alpha = (
            np.outer(np.arange(6), np.arange(6)) * rng.uniform(2, 10),
            255 * (rng.random((6, 6)) > 0.2),
        )
        Image.fromarray(np.dstack([grey, alpha]).astype(np.uint8)).save(folder / f"{index}.png")
    cli("fit", folder, "--out", tmp_path / "out", *QUICK)
    opened(page, tmp_path / "out")
    assert page.get_by_alt_text("Before").count() == page.get_by_alt_text("After").count() == 4


def test_a_folder_without_results_is_named(tmp_path):
    assert "holds no study.db" in refused("report", tmp_path)


def test_a_fit_of_entries_shows_errors_by_count_the_path_and_the_factors(page, tmp_path):
    ratings, out = make_ratings()[0].sample(2000, random_state=0), tmp_path / "out"
    ratings.assign(film=ratings.film + HOSTILE).to_csv(tmp_path / "ratings.csv", index=False)
    cli("fit", tmp_path / "ratings.csv", "--entries", NAMES, "--out", out, "--trials", 2, "--jobs", 1)
    headings = ["Can I trust the result?", "What is in my data?", "What did the model find?"]
    assert opened(page, out) == [*headings, "How did the search go?"]
    for plot in ("Error by row", "Error by column", "Coverage by row", "of Rank", "Singular values"):
        assert page.get_by_alt_text(plot).count() == 1
    assert HOSTILE in page.locator("td.features").first.inner_text()
    assert "no ranker of clicks" in page.inner_text("body")
    written = (out / "report.html").read_text()
    (out / "report.html").unlink()
    cli("report", out)
    assert (out / "report.html").read_text() == written
