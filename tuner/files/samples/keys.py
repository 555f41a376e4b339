"""Each sheet's key: the column whose values the other sheets have too."""

from collections import Counter
from itertools import combinations

from tuner.errors import InputError, listing
from tuner.files.names import is_made_up, normal
from tuner.files.options import ReadOptions
from tuner.files.samples.ids import (
    check_ids,
    counts_rows,
    id_cells,
    own_id_column,
    row_number_columns,
    spare_id_columns,
)
from tuner.files.samples.links import Candidate, Link, Strength, candidates
from tuner.files.sheet import Sheet, as_text

_ALMOST_ALL = 0.8


def settle_keys(sheets: list[Sheet], options: ReadOptions) -> None:
    """Mark and check each sheet's ID column. A sheet that is left without one will be matched by position."""
    take_given_keys(sheets, options.id_column)
    for sheet in sheets:
        if sheet.id_column in sheet.keys:
            sheet.id_column = None
    if not options.no_ids:
        found = [candidates(sheet) if len(sheets) > 1 else [] for sheet in sheets]
        for key in _shared_keys(found):
            key.sheet.id_column = key.column
        for sheet in sheets:
            if sheet.id_column is None and sheet.guess_ids:
                sheet.id_column = own_id_column(sheet)
                _pass_nested_ids_through(sheet)
        _name_by_row_numbers(sheets)
        for first, second in combinations(range(len(sheets)), 2):
            if None in (sheets[first].id_column, sheets[second].id_column) or _are_counted(sheets):
                _check_order(sheets[first], sheets[second], _links(found[first], found[second]))
    for sheet in sheets:
        spare = (
            spare_id_columns(sheet) if sheet.guess_ids and not options.no_ids else row_number_columns(sheet)
        )
        for index in spare:
            if index != sheet.id_column and index not in sheet.keys:
                sheet.declared.setdefault(index, "text")
        if sheet.id_column is not None:
            check_ids(sheet)


def take_given_keys(sheets: list[Sheet], given: str | None) -> None:
    """A name, several between commas for files that differ, or a number from 1."""
    headers = [[normal(name) for name in sheet.header or []] for sheet in sheets]
    names = [] if given is None else [given] if any(given in each for each in headers) else given.split(",")
    for name in map(str.strip, names[::-1]):
        places = [header.index(name) if name in header else None for header in headers]
        if set(places) == {None} and name.isdecimal():
            places = [int(name) - 1 if 0 < int(name) <= len(sheet.columns) else None for sheet in sheets]
        if set(places) == {None}:
            raise InputError(f"{sheets[0].label}: no column is named {name!r}, which --id-column asks for")
        for sheet, place in zip(sheets, places, strict=True):
            if place is not None and sheet.guess_ids:
                sheet.id_column = place


def _pass_nested_ids_through(sheet: Sheet) -> None:
    """Beside a group, IDs may repeat by design, as a pupil's number in each school. A few repeats are mistakes."""
    if sheet.id_column is None or "group" not in sheet.keys.values():
        return
    if len(set(id_cells(sheet, sheet.id_column))) < _ALMOST_ALL * sheet.height:
        sheet.declared.setdefault(sheet.id_column, "text")
        sheet.id_column = None


def _links(first: list[Candidate], second: list[Candidate]) -> list[Link]:
    return [link for one in first for other in second if (link := Link(one, other)).strength]


def _shared_keys(found: list[list[Candidate]]) -> list[Candidate]:
    """Start from the column that links most sheets best, and add each sheet by its best link to a chosen key."""
    links = [link for pair in combinations(found, 2) for link in _links(*pair)]
    usable = [link for link in links if link.strength > Strength.HINT]

    def reach(key: Candidate) -> int:
        return len(
            {id(each.sheet) for link in usable if key in (ends := (link.first, link.second)) for each in ends}
        )

    def rank(link: Link) -> tuple[float, ...]:
        is_own = link.first.is_own + link.second.is_own
        return link.strength, max(reach(link.first), reach(link.second)), link.n_named, is_own, link.share

    keys: dict[int, Candidate] = {}

    def fits(link: Link) -> bool:
        chosen = [keys.get(id(each.sheet)) for each in (link.first, link.second)]
        return not keys or chosen in ([link.first, None], [None, link.second])

    ranked = sorted(usable, key=rank, reverse=True)
    while best := next(filter(fits, ranked), None):
        _check_rivals(best, links)
        keys |= {id(each.sheet): each for each in (best.first, best.second)}
    return list(keys.values())


def _check_rivals(best: Link, links: list[Link]) -> None:
    """Stop where other columns would pair the rows otherwise, and are about as likely to be the key."""
    for rival in links:
        same_sheets = rival.first.sheet is best.first.sheet and rival.second.sheet is best.second.sheet
        only_counts = rival.strength == Strength.ROW_NUMBERS or (
            rival.first.counts_rows and rival.second.counts_rows
        )
        if not same_sheets or only_counts or rival.share < _ALMOST_ALL or not rival.contradicts(best):
            continue
        # Each file's own "id" may only number its records.
        named_for_samples = best.n_named > rival.n_named and (
            best.first.is_text or best.first.name.lower() != "id"
        )
        outranked = best.strength == Strength.IDS and (rival.strength < Strength.IDS or named_for_samples)
        if not outranked or (rival.strength == Strength.IDS and rival.share > best.share + 1 - _ALMOST_ALL):
            raise InputError(
                f"{best.first.sheet.label} and {best.second.sheet.label}: {_names(best)} and {_names(rival)} "
                "would pair the rows differently; name the key with --id-column"
            )


def _names(link: Link) -> str:
    return "/".join(map(repr, dict.fromkeys([link.first.name, link.second.name])))


def _name_by_row_numbers(sheets: list[Sheet]) -> None:
    """Where there is nothing else, and all agree on them, row numbers still give the samples their names."""
    if all(sheet.id_column is None and row_number_columns(sheet) for sheet in sheets):
        numbers = [[cell for cell in id_cells(sheet, 0) if cell] for sheet in sheets]
        if all(each == numbers[0] for each in numbers) and len(set(numbers[0])) == len(numbers[0]):
            for sheet in sheets:
                sheet.id_column = 0


def _are_counted(sheets: list[Sheet]) -> bool:
    """Keys that only count the rows are a match by position too."""
    return all(
        sheet.id_column is not None and counts_rows(id_cells(sheet, sheet.id_column)) for sheet in sheets
    )


def _check_order(first: Sheet, second: Sheet, links: list[Link]) -> None:
    """Rows are never matched by position against the evidence of a column that both sheets have."""
    names = [_names(link) for link in links if link.share >= 0.5 and not link.keeps_the_order]
    if names := names or _reordered_columns(first, second):
        raise InputError(
            f"{first.label} and {second.label}: no key joins them, and {listing(names, 3)} shows that their rows "
            "are in different orders; pass --id-column, or --no-ids to match them by position all the same"
        )


def _reordered_columns(first: Sheet, second: Sheet) -> list[str]:
    """Those of one name that hold the same values, but not in the same rows."""
    places = {name: index for index, name in enumerate(map(normal, second.header or []))}
    names = []
    for index, name in enumerate(map(normal, first.header or [])):
        if name in places and not is_made_up(name):
            one, other = (
                [cell.strip() for cell in as_text(column)]
                for column in (first.columns[index], second.columns[places[name]])
            )
            counts = [Counter(filter(None, cells)) for cells in (one, other)]
            fewer = min(each.total() for each in counts)
            # Few distinct values match in most of their counts by chance.
            needed = fewer * (_ALMOST_ALL if len(counts[0]) > fewer / 2 > 4 else 1)
            differing = sum(a != b for a, b in zip(one, other, strict=False) if a and b)
            if (counts[0] & counts[1]).total() >= needed and differing > fewer / 10:
                names.append(repr(name))
    return names
