"""The `tuner` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import signal
from typing import Annotated

import typer

from tuner.cli import browse, demo, fit, manual, optimize, run
from tuner.cli.console import reporting_errors
from tuner.runtime.signals import handling

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    demo.demo,
    fit.fit,
    fit.predict,
    optimize.optimize,
    run.run,
    manual.ask,
    manual.tell,
    browse.show,
    fit.report,
    browse.dashboard,
):
    # A negative value is no option.
    app.command(context_settings={"ignore_unknown_options": command is manual.tell})(
        reporting_errors(command)
    )


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("multiview-tuner"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fill the holes in several tables about the same samples, or tune any objective.

    \b
    Example:
      tuner demo
    """


def main() -> None:
    with handling([signal.SIGTERM], signal.default_int_handler):
        app(prog_name="tuner")
