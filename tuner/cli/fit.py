"""`tuner fit`, `tuner predict` and `tuner report`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tuner.cli import flags, groups
from tuner.cli.console import say, show, show_json
from tuner.cli.summary import summary_lines
from tuner.files.options import ReadOptions

Results = Annotated[Path, Argument(metavar="DIR", help="The output folder of an earlier run.")]


@groups.with_groups(running=groups.running, reading=groups.reading)
def fit(
    files: flags.Files,
    out: flags.Out,
    running: dict[str, Any],
    reading: ReadOptions,
    model: Annotated[str, Option(metavar="NAME", help="auto, I00, I0R, J00, J0R, JL0 or JLR.")] = "auto",
    optimizer: Annotated[
        str | None, Option(metavar="NAME", help=f"{flags.OPTIMIZERS} Default: bayes.")
    ] = None,
    trials: Annotated[
        int | None,
        Option(metavar="N", help=f"{flags.TRIALS} Default: up to 24 for auto, else 40; few on large data."),
    ] = None,
    preset: Annotated[
        str | None, Option(metavar="paper", help="Search the paper's whole λ, c, α grid.")
    ] = None,
    folds: Annotated[
        int | None, Option(metavar="N", help="Default: 5, of which large data uses fewer.")
    ] = None,
    jobs: flags.Jobs = -1,
    test_fraction: Annotated[
        float, Option(metavar="SHARE", help="Keep this share of cells from tuning, and report their error.")
    ] = 0.0,
    intercept: Annotated[
        bool, Option(help="An unpenalised intercept per column; the paper has none.")
    ] = True,
    missing: Annotated[
        list[str] | None,
        Option(metavar="[VIEW=]low", help="Values are missing because they are low. Default: random."),
    ] = None,
    expected_values: flags.ExpectedValues = False,
    draws: flags.Draws = 0,
    json: flags.Json = False,
) -> None:
    """Tune the model on data files, and write them back with their holes filled.

    \b
    Example, after `tuner demo`:
      tuner fit demo-output/input/mean.csv demo-output/input/diagnosis.csv --out fit-output --trials 10
    """
    from tuner.engine.study import Search
    from tuner.multiview.settings import DEFAULT_OPTIMIZER, FitSettings
    from tuner.workflows.fit import Filling, fit_files

    search = Search(optimizer or ("grid" if preset else DEFAULT_OPTIMIZER), trials, jobs, **running)
    ways = {view: way for view, _, way in (item.rpartition("=") for item in missing or [])}
    model = "JLR" if preset and model == "auto" else model
    settings = FitSettings(model, folds, test_fraction, intercept, preset, search, missing=ways)
    summary, _ = fit_files(files, out, reading, settings, say, Filling(expected_values, draws, search.seed))
    if json:
        show_json(summary)
    else:
        show(summary_lines(summary, out))


@groups.with_groups(reading=groups.reading)
def predict(
    results: Results,
    files: flags.Files,
    out: flags.Out,
    reading: ReadOptions,
    expected_values: flags.ExpectedValues = False,
    draws: flags.Draws = 0,
    json: flags.Json = False,
) -> None:
    """Complete new samples with a fitted model. A view with no file is predicted whole.

    \b
    Example, after `tuner demo`:
      tuner predict demo-output demo-output/input/worst.csv --out predict-output
    """
    from tuner.workflows.fit import Filling
    from tuner.workflows.predict import predict_files

    summary = predict_files(results, files, out, reading, say, Filling(expected_values, draws))
    if json:
        show_json(summary)
    else:
        show(str(out / path) for path in summary["completed"])


def report(
    results: Results,
    storage: Annotated[str | None, Option(metavar="URL", help="The run's --storage, if it had one.")] = None,
) -> None:
    """Rebuild report.html from the stored results and trials.

    \b
    Example, after `tuner demo`:
      tuner report demo-output
    """
    from tuner.report.page import write_report

    show([str(write_report(results, storage))])
