"""`tuner show` and `tuner dashboard`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from tuner.cli import console, flags
from tuner.errors import InputError


def show(
    place: flags.Place,
    name: Annotated[str | None, Option(help="Only this study.")] = None,
    csv: Annotated[bool, Option("--csv", help="Print every trial as CSV.")] = False,
    json: Annotated[bool, Option("--json", help="Print the studies and every trial as JSON.")] = False,
) -> None:
    """List the stored studies and their best trials, or export them.

    \b
    Example, after `tuner demo`:
      tuner show demo-output --csv > trials.csv
    """
    from tuner.cli.study_summary import study_lines
    from tuner.store.browsing import load_studies, trials_table

    if csv and json:
        raise InputError("choose one of --csv and --json")
    studies = load_studies(place, name)
    if json:
        console.show_json({"studies": [study.as_json() for study in studies]})
    elif csv:
        from tuner.files.writing import stream_frame

        stream_frame(sys.stdout.buffer, trials_table(studies))
    else:
        out = Path(place).parent if Path(place).is_file() else Path(place)
        texts = ("\n".join(study_lines(study, out)) for study in studies)
        console.show(["\n\n".join(texts) or "No studies yet."])


def dashboard(
    place: flags.Place, port: Annotated[int, Option(metavar="N", help="0 picks a free one.")] = 8080
) -> None:
    """Watch the studies in optuna-dashboard, which listens on this machine only. Ctrl-C stops it.

    \b
    Example, after `tuner demo`:
      tuner dashboard demo-output
    """
    from tuner.report.dashboard import dashboard_server

    with dashboard_server(place, port) as server:
        print(f"http://127.0.0.1:{server.server_port}/", flush=True)
        server.serve_forever()
