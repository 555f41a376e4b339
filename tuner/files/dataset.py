"""The one way in: paths to aligned views."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.files.cells.decimals import settle_decimal
from tuner.files.cells.missing import Missing
from tuner.files.cells.values import ValueReader
from tuner.files.formats.readers import read_sheets
from tuner.files.grouping import apply_selections, view_columns
from tuner.files.names import normal, unique
from tuner.files.options import ReadOptions
from tuner.files.samples.codebooks import without_codebooks
from tuner.files.samples.joining import Joined, Placement
from tuner.files.samples.long import widen_long_tables
from tuner.files.samples.orientation import orient
from tuner.files.samples.panel_joining import join_rows
from tuner.files.samples.panel_keys import TEXT, TIME
from tuner.files.schema import WHOLE_FILE, FileReading, FileSchema
from tuner.files.scopes import Scoped, spellings_by_sheet
from tuner.files.sheet import Dialect, Sheet, check_size, packed, text_column


@dataclass(frozen=True)
class Source:
    """A sheet, and where its rows and columns went."""

    sheet: Sheet
    placement: Placement
    views: dict[str, list[int]]
    reading: FileReading = field(default_factory=FileReading)

    def by_sample(self, rows: pd.DataFrame, samples: list[str]) -> pd.DataFrame:
        """From the sheet's rows, with NaN for the samples that it lacks."""
        rows.index = pd.Index(self.placement.samples)
        if self.placement.stand_ins is not None:
            return rows.reindex(self.placement.stand_ins).set_axis(samples)
        return rows if self.placement.samples == samples else rows.reindex(samples)


@dataclass(frozen=True)
class Dataset:
    views: dict[str, pd.DataFrame]  # all with the same index of samples
    sources: list[Source]
    joined: Joined

    @property
    def join(self) -> str:
        return self.joined.description

    def key_values(self, role: str) -> pd.Series:
        """By sample: its "group" or its "time", as the model takes it."""
        assert self.joined.keys is not None
        return self.joined.keys[TEXT if role == TIME and self.joined.times_are_text else role]

    @property
    def samples(self) -> pd.Index:
        return next(iter(self.views.values())).index

    @property
    def dialect(self) -> Dialect:
        """For tables of our own, so that they open where the input did."""
        return self.sources[0].sheet.dialect

    @property
    def kinds(self) -> dict[tuple[str, str], str]:
        """By view and column: the keys, those that the user gave, and those that a percent sign shows."""
        kinds = {}
        for source in self.sources:
            for view, columns in source.views.items():
                for name, index in zip(self.views[view].columns, columns, strict=True):
                    style = source.sheet.styles.get(index)
                    if index in source.sheet.keys:
                        kinds[view, name] = source.sheet.keys[index]
                    elif index in source.sheet.kinds:
                        kinds[view, name] = source.sheet.kinds[index]
                    elif style and style.unit == "%" and _are_percentages(self.views[view][name]):
                        kinds[view, name] = "proportion"
        return kinds

    def left_as_written(self, view: str, name: str) -> pd.Series:
        """By sample: the cells that look like codes for missing, and so are neither used nor filled."""
        for source in (source for source in self.sources if view in source.views):
            index = source.views[view][self.views[view].columns.get_loc(name)]
            if index in source.sheet.left_as_written:
                cells = pd.DataFrame({name: source.sheet.left_as_written[index]}, dtype=float)
                return source.by_sample(cells, self.joined.samples)[name] == 1
        return pd.Series(False, self.samples)

    def add_absent_view(self, name: str, columns: list[str]) -> str:
        """An empty view that is written like the others. Returns its name, which may have had to change."""
        name = unique([*self.views, *(source.sheet.name for source in self.sources), name])[-1]
        first = self.sources[self.joined.home].sheet
        samples = list(self.samples.difference(self.joined.unwritten, sort=False))
        leading = [index for index in dict.fromkeys([first.id_column, *first.keys]) if index is not None]
        header = [first.column_name(k) if first.header or k in first.keys else "sample" for k in leading]
        sheet = Sheet(
            first.path,
            name,
            [text_column([]) for _ in [*leading, *columns]],
            [*header, *columns],
            dialect=self.dialect,
            id_column=None if first.id_column is None else 0,
            keys={leading.index(index): role for index, role in first.keys.items()},
        )
        self.views[name] = pd.DataFrame(float("nan"), self.samples, columns)
        places = list(range(len(leading), len(sheet.columns)))
        self.sources.append(Source(sheet, Placement([], samples), {name: places}))
        return name

    @property
    def notices(self) -> list[str]:
        return [
            f"{source.sheet.label}: {notice}" for source in self.sources for notice in source.sheet.notices
        ]

    @property
    def warnings(self) -> list[str]:
        return [f"{source.sheet.label}: {each}" for source in self.sources for each in source.sheet.warnings]


def _are_percentages(cells: pd.Series) -> bool:
    return bool(cells.dtype == float and cells.min() >= 0 and 1 < cells.max() <= 100)


def read_dataset(
    paths: Sequence[Path], options: ReadOptions | None = None, schema: FileSchema | None = None
) -> Dataset:
    options, schema = options or ReadOptions(), schema or FileSchema()
    return dataset_of(_upright_sheets(paths, options, schema), options, schema)


def dataset_of(sheets: list[Sheet], options: ReadOptions, schema: FileSchema) -> Dataset:
    """From sheets with a sample a row."""
    for sheet in sheets if schema.files else []:
        _follow(schema, sheet, options)
    joined = join_rows(sheets, options, schema)
    apply_selections(sheets, options)
    samples = joined.samples
    check_size("the joined files", len(samples), sum(len(sheet.columns) for sheet in sheets))

    dataset = Dataset({}, [], joined)
    na, not_na = (
        spellings_by_sheet("--na", options.na, sheets),
        spellings_by_sheet("--not-na", options.not_na, sheets),
    )
    for sheet, placement, own_na, own_not_na in zip(sheets, joined.placements, na, not_na, strict=True):
        prefixed = len(sheets) > 1 and not options.views
        groups = view_columns(sheet, prefixed, with_keys=sheet is sheets[joined.home])
        modelled = [index for columns in groups.values() for index in columns if index not in sheet.keys]
        settle_decimal(sheet, modelled, options.decimal, schema.closest(sheet).decimal)
        values = _read_values(sheet, modelled, own_na, own_not_na, schema)
        _pack_numbers(sheet, values)
        source = Source(sheet, placement, {}, _reading_of(sheet, modelled, own_na, own_not_na))
        for name, columns in groups.items():
            name = unique([*dataset.views, name])[-1]
            names = unique(normal(sheet.column_name(index)) for index in columns)
            cells = {own: values.pop(k) for own, k in zip(names, columns, strict=True) if k not in sheet.keys}
            frame = source.by_sample(pd.DataFrame(cells, index=range(sheet.height), copy=False), samples)
            if roles := {
                own: sheet.keys[k] for own, k in zip(names, columns, strict=True) if k in sheet.keys
            }:
                parts = {own: dataset.key_values(roles[own]) if own in roles else frame[own] for own in names}
                frame = pd.DataFrame(parts, copy=False)
            dataset.views[name], source.views[name] = frame, columns
        if placement.stand_ins is None and (absent := len(placement.absent)):
            sheet.notices.append(
                f"has {sheet.height} of the {sheet.height + absent} samples; {absent} will be predicted"
            )
        elif placement.stand_ins and TIME in sheet.keys.values() and _has_holes(dataset, source):
            sheet.warnings.append(
                "its holes are filled from one row of their time, and their intervals may be too narrow"
            )
        dataset.sources.append(source)
    return dataset


def _has_holes(dataset: Dataset, source: Source) -> bool:
    return any(dataset.views[view].isna().to_numpy().any() for view in source.views)


def _upright_sheets(paths: Sequence[Path], options: ReadOptions, schema: FileSchema) -> list[Sheet]:
    """Every table of samples in the files, with a sample a row."""
    if not paths:
        raise InputError("give at least one data file")
    for index, path in enumerate(paths):
        if path.resolve() in [earlier.resolve() for earlier in paths[:index]]:
            raise InputError(f"{path}: given twice")
    sheets = [sheet for path in paths for sheet in read_sheets(path, options)]
    check_named_inputs(sheets, options)
    sheets = without_codebooks(sheets, options)
    _name_apart(sheets)
    fitted_long = [each.long for each in schema.files if each.long]
    sheets = widen_long_tables(
        sheets, options.long, fitted_long, guess=not (options.no_ids or options.group or options.time)
    )
    return orient(sheets, options, schema)


def check_named_inputs(sheets: list[Sheet], options: ReadOptions) -> None:
    for title in options.sheet:
        if not any(title == sheet.part for sheet in sheets):
            raise InputError(f"--sheet {title}: no workbook has a worksheet of that name")
    for scope in (item.rpartition("=")[0] for item in options.header_line):
        if scope and not any(scope in sheet.names for sheet in sheets):
            raise InputError(f"--header-line {scope}=…: no input has that name")


def _follow(schema: FileSchema, sheet: Sheet, options: ReadOptions) -> None:
    """The model's columns are what they were, and the key is the fit's if the sheet has it."""
    names, key = sheet.column_names(), schema.closest(sheet).id_column
    for index, name in enumerate(names):
        if index != sheet.id_column and name in schema.columns and sheet.header:
            sheet.declared[index] = "categorical" if name in schema.labels else "numeric"
        elif name in schema.labels:
            sheet.declared[index] = "categorical"
    if key in names and sheet.guess_ids and not options.id_column and not options.no_ids:
        sheet.id_column = names.index(key)


def _read_values(
    sheet: Sheet, columns: list[int], na: Scoped, not_na: Scoped, schema: FileSchema
) -> dict[int, object]:
    reader, names, readings, values = ValueReader(sheet), sheet.column_names(), schema.by_column(sheet), {}
    for index in columns:
        name = names[index]
        earlier = readings.get(name, FileReading())
        given, kept = (
            [
                *scoped.get(None, ()),
                *scoped.get(index, ()),
                *fitted.get(WHOLE_FILE, ()),
                *fitted.get(name, ()),
            ]
            for scoped, fitted in [(na, earlier.na), (not_na, earlier.not_na)]
        )
        try:
            values[index] = reader.read(index, Missing(given, kept), earlier.codes.get(name, ()))
        except InputError:
            if not schema.files or name in schema.columns:
                raise
            values[index] = sheet.columns[index]  # the model has no use for it
        style = earlier.styles.get(name)
        if style and (unit := sheet.styles.setdefault(index, style).unit) != style.unit:
            raise InputError(
                f"{sheet.label}: column {name!r} is in {unit!r}, but was fitted in {style.unit!r}"
            )
    reader.tell()
    return values


def _pack_numbers(sheet: Sheet, values: dict[int, object]) -> None:
    """Their text is not needed again before it is written. Only the CSV writer takes it packed."""
    if sheet.is_large and not sheet.write_native and not sheet.long_columns:
        for index, read in values.items():
            if sheet.columns[index].dtype == object and getattr(read, "dtype", None) == np.float64:
                sheet.columns[index] = packed(sheet.columns[index])


def _reading_of(sheet: Sheet, modelled: list[int], na: Scoped, not_na: Scoped) -> FileReading:
    names: dict[int | None, str] = {None: WHOLE_FILE, **dict(enumerate(sheet.column_names()))}
    has_named_key = sheet.id_column is not None and sheet.header and sheet.header[sheet.id_column].strip()
    return FileReading(
        columns=[names[index] for index in modelled],
        id_column=names[sheet.id_column] if has_named_key and sheet.guess_ids else None,
        decimal=sheet.dialect.decimal if sheet.guess_decimal else None,
        long=sheet.long_columns,
        annotations=sheet.annotations,
        na={names[index]: texts for index, texts in na.items()},
        not_na={names[index]: texts for index, texts in not_na.items()},
        codes={names[index]: codes for index, codes in sheet.codes.items()},
        styles={names[index]: style for index, style in sheet.styles.items()},
    )


def _name_apart(sheets: list[Sheet]) -> None:
    """Inputs with the same stem must not share an output file, on file systems that ignore case too."""
    stems = [sheet.name.lower() for sheet in sheets]
    for sheet in sheets:
        twins = [other for other, stem in zip(sheets, stems, strict=True) if stem == sheet.name.lower()]
        if len({twin.path.resolve().parent for twin in twins}) > 1:
            sheet.name = f"{sheet.path.resolve().parent.name}-{sheet.name}"
    for sheet, name in zip(sheets, unique(sheet.name.lower() for sheet in sheets), strict=True):
        sheet.name += name[len(sheet.name.lower()) :]
    files = {sheet.path: f"{sheet.native_name}{sheet.path.suffix}".lower() for sheet in sheets}
    for sheet in sheets:
        if list(files.values()).count(files[sheet.path]) > 1:
            sheet.native_name += f"-{list(files).index(sheet.path) + 1}"
