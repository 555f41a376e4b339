"""The one way in: paths to aligned views."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tuner.errors import InputError
from tuner.files.arff import read_arff
from tuner.files.arrays import read_npy
from tuner.files.delimited import read_delimited
from tuner.files.ids import normal, settle_ids
from tuner.files.joining import join
from tuner.files.numbers import Missing
from tuner.files.options import ReadOptions
from tuner.files.selection import select
from tuner.files.sheet import Sheet, check_size
from tuner.files.values import read_column, settle_decimal

_READERS: dict[str, Callable[[Path, str, ReadOptions], list[Sheet]]] = {".arff": read_arff, ".npy": read_npy}


@dataclass(frozen=True)
class Source:
    """A sheet, and where its rows and columns went."""

    sheet: Sheet
    samples: list[str]
    views: dict[str, list[int]]


@dataclass(frozen=True)
class Dataset:
    views: dict[str, pd.DataFrame]  # all with the same index of samples
    sources: list[Source]

    @property
    def notices(self) -> list[str]:
        return [
            f"{source.sheet.label}: {notice}" for source in self.sources for notice in source.sheet.notices
        ]


def read_dataset(paths: Sequence[Path], options: ReadOptions | None = None) -> Dataset:
    options = options or ReadOptions()
    if not paths:
        raise InputError("give at least one data file")
    for index, path in enumerate(paths):
        if path.resolve() in [earlier.resolve() for earlier in paths[:index]]:
            raise InputError(f"{path}: given twice")
    sheets = [sheet for path in paths for sheet in _read_sheets(path, options)]
    _name_apart(sheets)
    sheets = settle_ids(sheets, options)
    _apply_selections(sheets, options)
    samples, rows = join(sheets)
    check_size("the joined files", len(samples), sum(len(sheet.columns) for sheet in sheets))

    dataset, missing = Dataset({}, []), Missing(options.na)
    for sheet, sheet_samples in zip(sheets, rows, strict=True):
        source = Source(sheet, sheet_samples, {})
        groups = _view_columns(sheet, prefixed=len(sheets) > 1 and not options.views)
        settle_decimal(sheet, [index for columns in groups.values() for index in columns], options.decimal)
        for name, columns in groups.items():
            name = unique([*dataset.views, name])[-1]
            names = unique(normal(sheet.column_name(index)) for index in columns)
            values = {
                key: read_column(sheet, index, missing) for key, index in zip(names, columns, strict=True)
            }
            dataset.views[name] = pd.DataFrame(values, index=sheet_samples).reindex(samples)
            source.views[name] = columns
        if absent := len(samples) - len(sheet_samples):
            sheet.notices.append(
                f"has {len(sheet_samples)} of the {len(samples)} samples; {absent} will be predicted"
            )
        dataset.sources.append(source)
    return dataset


def _read_sheets(path: Path, options: ReadOptions) -> list[Sheet]:
    plain = Path(path.name.removesuffix(".gz"))
    try:
        return _READERS.get(plain.suffix.lower(), read_delimited)(path, plain.stem, options)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None


def unique(names: Iterable[str]) -> list[str]:
    """Repeats get -2, -3 and so on."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, copy = name, 1
        while candidate in taken:
            candidate = f"{name}-{(copy := copy + 1)}"
        taken[candidate] = None
    return list(taken)


def _name_apart(sheets: list[Sheet]) -> None:
    """Inputs with the same stem must not share an output file, on file systems that ignore case too."""
    stems = [sheet.name.lower() for sheet in sheets]
    for sheet in sheets:
        twins = [other for other, stem in zip(sheets, stems, strict=True) if stem == sheet.name.lower()]
        if len({twin.path.resolve().parent for twin in twins}) > 1:
            sheet.name = f"{sheet.path.resolve().parent.name}-{sheet.name}"
    for sheet, name in zip(sheets, unique(sheet.name.lower() for sheet in sheets), strict=True):
        sheet.name += name[len(sheet.name.lower()) :]


def _apply_selections(sheets: list[Sheet], options: ReadOptions) -> None:
    for selection in options.categorical:
        for sheet, columns in zip(sheets, select("--categorical", selection, sheets), strict=True):
            sheet.declared |= dict.fromkeys(columns, "categorical")
    for selection in options.ignore:
        for sheet, columns in zip(sheets, select("--ignore", selection, sheets), strict=True):
            sheet.declared |= dict.fromkeys(columns, "text")
    chosen = {name: select(f"--view {name}", selection, sheets) for name, selection in options.views.items()}
    for position, sheet in enumerate(sheets):
        if views := {name: columns[position] for name, columns in chosen.items() if columns[position]}:
            taken = [index for columns in views.values() for index in columns]
            if len(set(taken)) < len(taken):
                twice = next(index for index in taken if taken.count(index) > 1)
                raise InputError(
                    f"{sheet.label}: column {sheet.column_name(twice)!r} is in more than one --view"
                )
            rest = sorted(set(range(len(sheet.columns))).difference(taken))
            sheet.views = views | {unique([*views, "rest"])[-1]: rest}


def _view_columns(sheet: Sheet, prefixed: bool) -> dict[str, list[int]]:
    """The columns to model, by view. IDs and declared text stay in the sheet alone."""
    text = {index for index, kind in sheet.declared.items() if kind == "text" and index != sheet.id_column}
    sheet.notices += [
        f"column {sheet.column_name(index)!r} is passed through untouched" for index in sorted(text)
    ]
    prefix = f"{sheet.name}-" if prefixed and sheet.views else ""
    views = {
        prefix + name: kept
        for name, columns in (sheet.views or {sheet.name: list(range(len(sheet.columns)))}).items()
        if (kept := [index for index in columns if index != sheet.id_column and index not in text])
    }
    if not views:
        raise InputError(f"{sheet.label}: has no column of data")
    return views
