"""`tuner fit`."""

import sys
from typing import Annotated

from typer import Option

from tuner.cli import flags
from tuner.cli.console import say, show, show_json
from tuner.cli.summary import summary_lines


def fit(
    files: flags.Files,
    out: flags.Out,
    model: Annotated[str, Option(metavar="NAME", help="I00, I0R, J00, J0R, JL0 or JLR.")] = "JLR",
    optimizer: Annotated[
        str | None, Option(metavar="NAME", help=f"{flags.OPTIMIZERS} Default: bayes.")
    ] = None,
    trials: Annotated[int | None, Option(metavar="N", help=f"{flags.TRIALS} Default: 40.")] = None,
    preset: Annotated[
        str | None, Option(metavar="paper", help="Search the paper's whole λ, c, α grid.")
    ] = None,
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
    name: flags.Name = "study",
    storage: flags.Storage = None,
    scheduler: flags.Scheduler = None,
    trial_timeout: flags.TrialTimeout = None,
    timeout: flags.Timeout = None,
    patience: flags.Patience = None,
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
    from tuner.multiview.fitting import DEFAULT_OPTIMIZER, DEFAULT_TRIALS, FitSettings
    from tuner.study import Search

    search = Search(
        optimizer=optimizer or ("grid" if preset else DEFAULT_OPTIMIZER),
        n_trials=trials if trials is not None else sys.maxsize if preset else DEFAULT_TRIALS,
        n_jobs=jobs,
        seed=seed,
        storage=storage,
        name=name,
        trial_timeout=trial_timeout,
        timeout=timeout,
        patience=patience,
        scheduler=scheduler,
        progress=True,
        isolate=True,
    )
    settings = FitSettings(model, folds, test_fraction, intercept, preset, search)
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
        views=flags.named_values("--view", view),
    )
    summary, _ = fit_files(files, out, reading, settings, say)
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    if json:
        show_json(summary)
    else:
        show(summary_lines(summary, out))
