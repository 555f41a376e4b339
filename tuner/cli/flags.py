"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tuner.errors import InputError

Files = Annotated[list[Path], Argument(help="Data files about the same samples.", show_default=False)]
Out = Annotated[Path, Option("--out", metavar="DIR", help="Folder for the results.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
ExpectedValues = Annotated[
    bool,
    Option(
        "--expected-values", help="Fill whole-number and ordinal columns with expected values, unrounded."
    ),
]
Draws = Annotated[
    int,
    Option(
        metavar="N", help="Also write so many completions for multiple imputation; tests belong on these."
    ),
]
Shift = Annotated[
    list[str] | None,
    Option(
        metavar="TEXT",
        help="Move the drawn holes, for a sensitivity analysis: 'score -= 2 if arm == 1'. Repeatable.",
    ),
]
RowTable = Annotated[
    Path | None, Option(metavar="FILE", help="For entries: a table that describes their rows, one a line.")
]
ColumnTable = Annotated[Path | None, Option(metavar="FILE", help="The same for their columns.")]

OPTIMIZERS = "auto, bayes, tpe, snobfit, mcs, sid-psm, grid, random or a plug-in."
TRIALS = "The study's total; raise it to continue."
Optimizer = Annotated[str, Option(metavar="NAME", help=OPTIMIZERS)]
Trials = Annotated[int, Option(metavar="N", help=TRIALS)]
Jobs = Annotated[int, Option(metavar="N", help="Worker processes; -1 for one a core.")]
Param = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=RANGE",
        help="rate=1e-4:1:log, depth=1:8:int, x=0:1:step=0.1, kind=a,b, epochs=1:27:budget "
        "or 'gamma=0:1 if kind=a'. Repeatable.",
    ),
]
DIRECTION = "minimize or maximize; for several objectives, one for each, between commas."
StartFrom = Annotated[
    str | None, Option(metavar="DIR[#NAME]", help="Copy the trials of another study, or of Optuna's, first.")
]
Name = Annotated[str, Option(metavar="TEXT", help="The study's name in its database.")]
Place = Annotated[
    str, Argument(metavar="DIR", help="An output folder, a SQLite file, a journal or a PostgreSQL URL.")
]


def refuse(reason: str, **given: object) -> None:
    """Stop at the first of these options that was given."""
    for name, value in given.items():
        if value:
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def named_values(flag: str, items: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for item in items or []:
        name, _, value = item.partition("=")
        if not name or not value or name in values:
            raise InputError(f"{flag} {item}: write NAME=VALUE, with each name once")
        values[name] = value
    return values
