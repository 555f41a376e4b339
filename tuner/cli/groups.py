"""Options that several commands share, each group declared once."""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from tuner.cli.flags import named_values
from tuner.files.options import ReadOptions


def reading(
    id_column: Annotated[
        str | None,
        Option(metavar="NAME", help="The column of sample IDs: a name, names between commas, or a number."),
    ] = None,
    no_ids: Annotated[bool, Option("--no-ids", help="No column holds IDs; match rows by position.")] = False,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether the first row has names.")
    ] = None,
    header_line: Annotated[
        list[str] | None, Option(metavar="[FILE=]N", help="The line of the column names, from 1.")
    ] = None,
    sheet: Annotated[
        list[str] | None, Option(metavar="NAME", help="Read only this worksheet. Repeatable.")
    ] = None,
    separator: Annotated[
        str | None, Option(metavar="CHAR", help="Between cells: a character, tab or space.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The text encoding, such as cp1250.")] = None,
    na: Annotated[
        list[str] | None,
        Option(
            metavar="[WHERE=]TEXT",
            help="Another spelling of missing; WHERE is a file or columns. Repeatable.",
        ),
    ] = None,
    not_na: Annotated[
        list[str] | None, Option(metavar="[WHERE=]TEXT", help="A real value that looks missing, such as NA.")
    ] = None,
    categorical: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="Columns that hold labels.")
    ] = None,
    kind: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMNS=KIND",
            help="numeric, positive, count, ordinal, proportion, angle or categorical. Repeatable.",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="Columns to pass through untouched.")
    ] = None,
    transpose: Annotated[
        list[str] | None, Option(metavar="FILE", help="A features × samples file, or 'all'.")
    ] = None,
    samples: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="The columns that are samples, in such a file.")
    ] = None,
    long: Annotated[
        str | None, Option(metavar="NAMES", help="A long table's columns: SAMPLE,FEATURE,VALUE[,VIEW].")
    ] = None,
    view: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=COLUMNS", help="Split a table: genes='BRCA1,gene_*,first:last,3:10'. Repeatable."
        ),
    ] = None,
    group: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Rows with one label here are related: a patient, a school."),
    ] = None,
    time: Annotated[str | None, Option(metavar="COLUMN", help="Each row's time: numbers or dates.")] = None,
    independent_rows: Annotated[
        bool, Option("--independent-rows", help="Look for no group and no time.")
    ] = False,
    add_times: Annotated[
        bool, Option("--add-times", help="Add the absent time points as rows, and fill them.")
    ] = False,
) -> ReadOptions:
    given = {name: value for name, value in locals().items() if value is not None and name != "view"}
    return ReadOptions(**given, views=named_values("--view", view))


def running(
    seed: Annotated[int, Option(metavar="N", help="With the same --jobs, gives the same trials.")] = 0,
    name: Annotated[str, Option(metavar="TEXT", help="The study's name in its database.")] = "study",
    storage: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="PostgreSQL, a SQLite file, or FILE.journal for a shared folder. Default: DIR/study.db.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
    ] = None,
    trial_timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="Kill and fail a trial after this.")
    ] = None,
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="Start no more trials after this.")
    ] = None,
    patience: Annotated[
        int | None, Option(metavar="N", help="Stop after N trials without a new best.")
    ] = None,
) -> dict[str, Any]:
    """Keyword arguments of `Search`."""
    return {**locals(), "progress": True, "isolate": True}


def with_groups(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter of a command by a group's options. The command receives the group's result."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}
        own = [each for name, each in inspect.signature(command).parameters.items() if name not in groups]
        parameters = [*own, *(each for group in members.values() for each in group.values())]

        @functools.wraps(command)
        def run(**options: Any) -> None:
            for name, group in groups.items():
                options[name] = group(**{key: options.pop(key) for key in members[name] if key in options})
            command(**options)

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return typing.cast(Callable[..., None], run)

    return decorate
