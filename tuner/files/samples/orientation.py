"""Which sheets lie as features × samples."""

from collections.abc import Collection
from itertools import combinations

from tuner.errors import InputError, listing
from tuner.files.cells.numbers import is_number
from tuner.files.names import is_id_name, is_made_up, normal, suggests_features, suggests_samples
from tuner.files.options import ReadOptions
from tuner.files.samples.annotations import (
    Affix,
    affixes_to,
    columns_are_alike,
    is_annotation_name,
    sample_columns,
    several_measures,
    splits,
)
from tuner.files.samples.ids import id_cells, row_number_columns
from tuner.files.samples.links import Link, Strength, candidates
from tuner.files.samples.turning import turn, turn_array
from tuner.files.schema import FileSchema
from tuner.files.selection import matching, select
from tuner.files.sheet import Sheet, blank_rows, drop_rows

_SHORTEST_CORE = 3  # digits; x_1 and x_2 are no evidence of the samples 1 and 2


def orient(sheets: list[Sheet], options: ReadOptions, schema: FileSchema) -> list[Sheet]:
    """The sheets with samples as rows."""
    for wanted in options.transpose:
        if not any(wanted in {"all", *sheet.names} for sheet in sheets):
            raise InputError(
                f"--transpose {wanted}: no such input; give one of {listing(s.name for s in sheets)}"
            )
    named: list[list[int]] = [[] for _ in sheets]
    for selection in options.samples:
        named = [sorted({*a, *b}) for a, b in zip(named, select("--samples", selection, sheets), strict=True)]
    asked = [
        bool(columns or {"all", *sheet.names} & set(options.transpose)) or schema.lies_across(sheet)
        for sheet, columns in zip(sheets, named, strict=True)
    ]
    sheets = list(sheets)
    waiting = [index for index, sheet in enumerate(sheets) if sheet.restore is None]

    def take(index: int, ids: Collection[str]) -> None:
        waiting.remove(index)
        sheets[index] = _turned(sheets[index], named[index], ids, options, schema)

    while waiting:
        # A sheet that has been turned may show the next one its samples.
        upright = [sheet for index, sheet in enumerate(sheets) if not (index in waiting and asked[index])]
        found = ((k, ids) for k in waiting if (ids := _ids_in_header(sheets[k], upright, asked[k])))
        if match := next(found, None):
            if not asked[match[0]]:
                sheets[match[0]].notices.append(
                    "its columns are the other files' samples, so it was read as features × samples"
                )
            take(*match)
        elif first := [index for index in waiting if asked[index]]:
            take(first[0], _names_in_other_headers(sheets[first[0]], [sheets[index] for index in first[1:]]))
        elif pair := _sharing_their_header({index: sheets[index] for index in waiting}, options, schema):
            for index in pair:
                asked[index] = True
                sheets[index].notices.append(
                    "shares its header with another file, so it was read as features × samples"
                )
        else:
            break
    for index in waiting:
        _pass_annotations_through(sheets[index])
    return sheets


def _header(sheet: Sheet) -> list[str]:
    return [normal(name) for name in sheet.header or []]


def _ids_in_header(sheet: Sheet, sheets: list[Sheet], asked: bool) -> Collection[str]:
    """The IDs of another sheet that this one's header holds, unless their rows are already linked."""
    names = _header(sheet)[1:]
    for other in sheets if names and not sheet.image_shape else []:
        keys = [] if other is sheet else candidates(other)
        for key in keys:
            ids = set(key.cells) - {""}
            found = affixes_to(names, ids) if key.is_text or key.is_own or key.is_named or asked else {}
            if min(map(len, ids), default=0) < _SHORTEST_CORE and not key.is_text and not asked:
                found = {affix: count for affix, count in found.items() if affix == Affix()}
            if max(found.values(), default=0) > (
                0 if asked and key.is_text else max(min(len(ids), len(names)) / 2, 1)
            ):
                links = (Link(own, each) for own in candidates(sheet) for each in keys)
                if asked or all(link.strength <= Strength.ROW_NUMBERS for link in links):
                    return ids
    return ()


def _names_in_other_headers(sheet: Sheet, others: list[Sheet]) -> Collection[str]:
    """The samples' names, where the headers dress them differently."""
    for other in others:
        own, theirs = _header(sheet)[1:], _header(other)[1:]
        if len({name for name in set(own) & set(theirs) if not is_annotation_name(name)}) > 1:
            continue
        cores = {
            core
            for name in theirs
            for _, core in splits(name)
            if not core.isdecimal() or len(core) >= _SHORTEST_CORE
        }
        found = affixes_to(own, cores)
        affix = max(found, key=lambda each: (found[each], -len(each.prefix + each.suffix)), default=None)
        if affix and found[affix] > 1:
            return {core for name in own if (core := affix.strip(name))}
    return ()


def _sharing_their_header(sheets: dict[int, Sheet], options: ReadOptions, schema: FileSchema) -> list[int]:
    """Two sheets with the same header are about the same samples, or have the same features."""
    if options.id_column or options.no_ids or schema.files:
        return []
    for (first, one), (second, other) in combinations(sheets.items(), 2):
        names = [
            {n for n in _header(each)[1:] if not is_made_up(n) and not is_annotation_name(n)}
            for each in (one, other)
        ]
        shared = names[0] & names[1]
        corners = [_header(each)[len(row_number_columns(each))] for each in (one, other) if each.header]
        if (
            not one.guess_ids
            or len(shared) <= max(min(map(len, names)) / 2, 1)
            or any(map(suggests_samples, corners))
        ):
            continue
        if any(_names_column(each) is None for each in (one, other)):
            continue
        if any(map(suggests_features, corners)):
            return [first, second]
        if all(
            columns_are_alike(s, [k for k, name in enumerate(_header(s)) if name in shared])
            for s in (one, other)
        ):
            if all(map(is_id_name, corners)):
                one.warnings.append(
                    f"has the header of {other.label}; if that names the samples, pass --transpose all"
                )
                continue
            raise InputError(
                f"{one.label} and {other.label}: have the same header, and it is not clear which way they lie; "
                f"pass --transpose all if the columns are the samples, or --id-column {corners[0] or 1} if the rows are"
            )
    return []


def _names_column(sheet: Sheet) -> int | None:
    """The first that is no row number, unless it holds measurements."""
    index = len(row_number_columns(sheet))
    for column in dict.fromkeys([index, 0]):
        cells = [cell for cell in id_cells(sheet, column)[:30] if cell]
        name = _header(sheet)[column]
        if (
            not name
            or is_annotation_name(name)
            or suggests_features(name)
            or 2 * sum(map(is_number, cells)) < len(cells)
        ):
            return column
    return None


def _turned(
    sheet: Sheet, named: list[int], ids: Collection[str], options: ReadOptions, schema: FileSchema
) -> Sheet:
    if sheet.header is None:
        return turn_array(sheet)
    drop_rows(sheet, blank_rows(sheet))
    header, names = _header(sheet), _names_column(sheet)
    if names is None and not (
        header[0] in ids or 0 in named or header[0].rstrip("0123456789") == header[-1].rstrip("0123456789")
    ):
        names = 0  # such as wavelengths
    features = id_cells(sheet, names) if names is not None else []
    ignored = {k for each in options.ignore for k in matching(each, header, unless_in=features)}
    left_out = {names, *row_number_columns(sheet), *ignored}
    columns = named or [
        k for k, name in enumerate(header) if k not in left_out and name not in schema.annotations
    ]
    found = affixes_to([header[index] for index in columns], ids).most_common()
    if len(best := [affix for affix, count in found if count == found[0][1]]) > 1 and found[0][1] > 1:
        raise several_measures(sheet, sorted(best, key=lambda affix: (affix.prefix, affix.suffix)))
    affix = best[0] if best else Affix()
    matched = [index for index in columns if affix.strip(header[index]) in ids]
    columns = [index for index in columns if affix.strip(header[index]) is not None]
    turned = turn(sheet, named or sample_columns(sheet, columns, matched), names, affix)
    if turned.annotations:
        turned.notices.append(
            f"columns that describe the features are passed through: {listing(turned.annotations, 12)}; "
            "to choose the samples yourself, pass --samples"
        )
    return turned


def _pass_annotations_through(sheet: Sheet) -> None:
    """In a sheet that may be features × samples, but that nothing shows to be so."""
    header = _header(sheet)
    if not (header and sheet.guess_ids and suggests_features(header[0]) and _names_column(sheet) == 0):
        return
    if any(map(is_number, id_cells(sheet, 0)[:5])) and not is_annotation_name(header[0]):
        return  # a measurement, such as protein
    cells = [cell for cell in id_cells(sheet, 0) if cell]
    if len(set(cells)) > 0.9 * len(cells):
        sheet.notices.append("its rows are taken as the samples; if its columns are, pass --transpose")
        annotations = [index for index, name in enumerate(header) if index and is_annotation_name(name)]
        if len(annotations) < len(header) - 2:
            sheet.declared |= dict.fromkeys(annotations, "text")
