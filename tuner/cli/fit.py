"""`tuner fit`."""

from typing import Annotated

from typer import Option

from tuner.cli import flags
from tuner.cli.console import say, show, show_json
from tuner.cli.summary import summary_lines
from tuner.errors import InputError


def fit(
    files: flags.Files,
    out: flags.Out,
    model: Annotated[str, Option(metavar="NAME", help="I00, I0R, J00, J0R, JL0 or JLR.")] = "JLR",
    optimizer: flags.Optimizer = "tpe",
    trials: flags.Trials = 40,
    folds: Annotated[
        int | None, Option(metavar="N", help="Default: 5, of which large data uses fewer.")
    ] = None,
    jobs: flags.Jobs = -1,
    seed: flags.Seed = 0,
    test_fraction: Annotated[
        float, Option(metavar="SHARE", help="Keep this share of cells from tuning, and report their error.")
    ] = 0.0,
    intercept: Annotated[
        bool, Option(help="An unpenalised intercept per column; the paper has none.")
    ] = True,
    id_column: flags.IdColumn = None,
    no_ids: flags.NoIds = False,
    header: flags.Header = None,
    separator: flags.Separator = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    na: flags.Na = None,
    categorical: flags.Categorical = None,
    ignore: flags.Ignore = None,
    transpose: flags.Transpose = None,
    view: flags.View = None,
    json: flags.Json = False,
) -> None:
    """Tune the model on data files, and write them back with their holes filled.

    \b
    Example, after `tuner demo`:
      tuner fit demo-output/input/mean.csv demo-output/input/diagnosis.csv --out results --trials 10
    """
    from tuner.completion import fit_files
    from tuner.files.options import ReadOptions
    from tuner.multiview.fitting import FitSettings
    from tuner.study import Search

    search = Search(optimizer=optimizer, n_trials=trials, n_jobs=jobs, seed=seed, progress=True, isolate=True)
    settings = FitSettings(model, folds, test_fraction, intercept, search)
    reading = ReadOptions(
        id_column=id_column,
        no_ids=no_ids,
        header=header,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        na=na or (),
        categorical=categorical or (),
        ignore=ignore or (),
        transpose=transpose or (),
        views=named_values("--view", view or []),
    )
    summary, _ = fit_files(files, out, reading, settings, say)
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    if json:
        show_json(summary)
    else:
        show(summary_lines(summary, out))


def named_values(flag: str, items: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for item in items:
        name, _, value = item.partition("=")
        if not name or not value or name in values:
            raise InputError(f"{flag} {item}: write NAME=VALUE, with each name once")
        values[name] = value
    return values
