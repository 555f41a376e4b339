"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tuner.errors import InputError

Files = Annotated[list[Path], Argument(help="Data files about the same samples.", show_default=False)]
Out = Annotated[Path, Option("--out", metavar="DIR", help="Folder for the results.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]

OPTIMIZERS = "bayes, snobfit, tpe, grid, random or a plug-in."
TRIALS = "The study's total; raise it to continue."
Optimizer = Annotated[str, Option(metavar="NAME", help=OPTIMIZERS)]
Trials = Annotated[int, Option(metavar="N", help=TRIALS)]
Jobs = Annotated[int, Option(metavar="N", help="Worker processes; -1 for one a core.")]
Seed = Annotated[int, Option(metavar="N", help="With the same --jobs, gives the same trials.")]
Name = Annotated[str, Option(metavar="TEXT", help="The study's name in its database.")]
Storage = Annotated[
    str | None, Option(metavar="URL", help="A PostgreSQL URL or SQLite file. Default: DIR/study.db.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")]
TrialTimeout = Annotated[
    float | None, Option(metavar="SECONDS", help="Kill and fail a trial after this long.")
]
Timeout = Annotated[float | None, Option(metavar="SECONDS", help="Start no more trials after this long.")]
Patience = Annotated[int | None, Option(metavar="N", help="Stop after this many trials without a new best.")]
Place = Annotated[str, Argument(metavar="DIR", help="An output folder, a SQLite file or a PostgreSQL URL.")]

IdColumn = Annotated[str | None, Option(metavar="NAME", help="The column of sample IDs.")]
NoIds = Annotated[bool, Option("--no-ids", help="No column holds IDs; match rows by position.")]
Header = Annotated[
    bool | None, Option("--header/--no-header", help="Whether the first row names the columns.")
]
Separator = Annotated[str | None, Option(metavar="CHAR", help="Between cells: a character, tab or space.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The text encoding, such as cp1250.")]
Na = Annotated[
    list[str] | None, Option(metavar="TEXT", help="Another spelling of a missing cell. Repeatable.")
]
Categorical = Annotated[list[str] | None, Option(metavar="COLUMNS", help="Columns that hold labels.")]
Ignore = Annotated[list[str] | None, Option(metavar="COLUMNS", help="Columns to pass through untouched.")]
Transpose = Annotated[list[str] | None, Option(metavar="FILE", help="A features × samples file, or 'all'.")]
View = Annotated[
    list[str] | None,
    Option(metavar="NAME=COLUMNS", help="Split a table: genes='BRCA1,gene_*,first:last,3:10'. Repeatable."),
]


def named_values(flag: str, items: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for item in items or []:
        name, _, value = item.partition("=")
        if not name or not value or name in values:
            raise InputError(f"{flag} {item}: write NAME=VALUE, with each name once")
        values[name] = value
    return values
