"""`tuner fit`, `tuner predict` and `tuner report`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tuner.cli import entries as sparse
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
    entries: Annotated[
        str | None,
        Option(
            metavar="ROW,COLUMN,VALUE", help="Sparse data: the file has one entry a line, in these columns."
        ),
    ] = None,
    row_table: flags.RowTable = None,
    column_table: flags.ColumnTable = None,
    model: Annotated[
        str,
        Option(metavar="NAME", help="auto, I00, I0R, J00, J0R, JL0 or JLR; with --entries, auto or convex."),
    ] = "auto",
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
    past_only: Annotated[
        bool, Option("--past-only", help="Fill each row from its own and earlier times only, for backtests.")
    ] = False,
    rule: Annotated[
        list[str] | None,
        Option(
            metavar="TEXT",
            help="Fills obey it: 'total = a + b', 'start <= end' or 'packs only if smoker == 1'. Repeatable.",
        ),
    ] = None,
    find_rules: Annotated[bool, Option(help="Look for skipped questions and derived columns.")] = True,
    fill: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="Fill these even where they look skipped.")
    ] = None,
    predictor: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="Columns to use, but not to fill.")
    ] = None,
    colour: Annotated[
        str | None, Option(metavar="COLUMN", help="Only colours the report's plots: neither used nor filled.")
    ] = None,
    size_factors: Annotated[
        bool | None,
        Option(
            "--size-factors/--no-size-factors",
            help="Take each sample's size out of counts. Default: where the data shows one.",
        ),
    ] = None,
    expected_values: flags.ExpectedValues = False,
    draws: flags.Draws = 0,
    shift: flags.Shift = None,
    json: flags.Json = False,
) -> None:
    """Tune the model on data files, and write them back with their holes filled.

    With --entries, fit a sparse table such as ratings, whose values `tuner predict` then gives for any pair.

    \b
    Example, after `tuner demo`:
      tuner fit demo-output/input/mean.csv demo-output/input/diagnosis.csv --out fit-output --trials 10
    """
    from tuner.engine.study import Search

    if entries is not None:
        sparse.refuse_dense_flags(
            reading,
            preset=preset,
            folds=folds is not None,
            test_fraction=test_fraction,
            no_intercept=not intercept,
            missing=missing,
            past_only=past_only,
            rule=rule,
            no_find_rules=not find_rules,
            fill=fill,
            predictor=predictor,
            expected_values=expected_values,
            draws=draws,
            shift=shift,
            colour=colour is not None,
            size_factors=size_factors,
            no_size_factors=size_factors is False,
        )
        search = Search(n_trials=trials, n_jobs=jobs, **running)
        sparse.fit(files, entries, row_table, column_table, out, reading, model, optimizer, search, json)
        return
    flags.refuse("needs --entries ROW,COLUMN,VALUE", row_table=row_table, column_table=column_table)

    from tuner.multiview.settings import DEFAULT_OPTIMIZER, FitSettings, RuleSettings
    from tuner.workflows.fit import Filling, fit_files

    search = Search(optimizer or ("grid" if preset else DEFAULT_OPTIMIZER), trials, jobs, **running)
    ways = {view: way for view, _, way in (item.rpartition("=") for item in missing or [])}
    model = "JLR" if preset and model == "auto" else model
    rules = RuleSettings(rule or (), find_rules, always_filled=fill or (), predictors=predictor or ())
    settings = FitSettings(
        model,
        folds,
        test_fraction,
        intercept,
        preset,
        search,
        missing=ways,
        past_only=past_only,
        rules=rules,
        size_factors="auto" if size_factors is None else size_factors,
    )
    filling = Filling(expected_values, draws, search.seed, shift or ())
    summary, _ = fit_files(files, out, reading, settings, say, filling, colour)
    if json:
        show_json(summary)
    else:
        show(summary_lines(summary, out))


@groups.with_groups(reading=groups.reading)
def predict(
    results: Results,
    out: flags.Out,
    reading: ReadOptions,
    files: Annotated[
        list[Path] | None,
        Argument(
            help="New samples; or, for a fit of entries, one file of pairs or rows.", show_default=False
        ),
    ] = None,
    top: Annotated[
        int | None, Option(metavar="N", help="For a fit of entries: each row's N best unseen columns.")
    ] = None,
    entries: Annotated[
        str | None,
        Option(metavar="ROW,COLUMN[,VALUE]", help="The files' columns, if not named as in the fit."),
    ] = None,
    known: Annotated[
        Path | None,
        Option(metavar="FILE", help="A few entries of rows or columns that the fit did not have."),
    ] = None,
    row_table: flags.RowTable = None,
    column_table: flags.ColumnTable = None,
    expected_values: flags.ExpectedValues = False,
    draws: flags.Draws = 0,
    shift: flags.Shift = None,
    json: flags.Json = False,
) -> None:
    """Complete new samples with a fitted model. A view with no file is predicted whole.

    After `fit --entries`, predict the listed pairs, or with --top the best columns of the listed rows or of all.

    \b
    Example, after `tuner demo`:
      tuner predict demo-output demo-output/input/worst.csv --out predict-output
    """
    from tuner.workflows.fit import Filling
    from tuner.workflows.predict import predict_files
    from tuner.workflows.predict_entries import Additions, holds_entries

    if holds_entries(results):
        sparse.refuse_dense_flags(reading, expected_values=expected_values, draws=draws, shift=shift)
        sparse.predict(
            results, files or [], entries, top, Additions(known, row_table, column_table), out, reading, json
        )
        return
    flags.refuse(
        f"is for a fit with --entries, and {results} holds none",
        top=top is not None,
        entries=entries is not None,
        known=known,
        row_table=row_table,
        column_table=column_table,
    )
    filling = Filling(expected_values, draws, shifts=shift or ())
    summary = predict_files(results, files or [], out, reading, say, filling)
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
