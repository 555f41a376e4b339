"""Lines the sheets' rows up into one list of samples."""

from tuner.errors import InputError, listing
from tuner.files.ids import blank_rows, drop_rows, normal, sample_ids
from tuner.files.sheet import Sheet


def join(sheets: list[Sheet]) -> tuple[list[str], list[list[str]]]:
    """All samples in order of first appearance, and the sample of each row of each sheet."""
    keyed = [(sheet, ids) for sheet in sheets if (ids := sample_ids(sheet)) is not None]
    unkeyed = [sheet for sheet in sheets if sheet.id_column is None]
    _check_overlap(keyed)
    samples = list(dict.fromkeys(name for _, ids in keyed for name in ids))
    if unkeyed:
        _check_positions(sheets, keyed, unkeyed)
        samples = samples or [str(row + 1) for row in range(sheets[0].height)]
    return samples, [sample_ids(sheet) or samples for sheet in sheets]


def _check_overlap(keyed: list[tuple[Sheet, list[str]]]) -> None:
    for sheet, ids in keyed if len(keyed) > 1 else []:
        others = [name for other, names in keyed if other is not sheet for name in names]
        shared = len(set(others).intersection(ids))
        lookalikes = set(map(_loose, others)).intersection(map(_loose, set(ids).difference(others)))
        if not shared:
            headers = {
                normal(name) for other, _ in keyed if other is not sheet for name in (other.header or [])[1:]
            }
            hint = "pass --id-column if another column names the samples"
            if headers.intersection(map(normal, (sheet.header or [])[1:])):
                hint = "their headers match, so pass --transpose all if the samples are the columns"
            elif lookalikes:
                hint = "they differ in case, punctuation or leading zeros"
            rest = listing(other.label for other, _ in keyed if other is not sheet)
            raise InputError(
                f"{sheet.label}: shares no sample ID with {rest} "
                f"({listing(ids[:2])} against {listing(others[:2])}); {hint}"
            )
        if lookalikes:
            sheet.notices.append(
                f"{len(lookalikes)} IDs differ from another file's only in case, punctuation or leading zeros, "
                "and count as different samples"
            )


def _loose(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower().lstrip("0")


def _check_positions(sheets: list[Sheet], keyed: list[tuple[Sheet, list[str]]], unkeyed: list[Sheet]) -> None:
    """Without IDs a blank row is a sample with nothing observed, unless it only pads the end of a file."""

    def used_height(sheet: Sheet) -> int:
        return max(set(range(sheet.height)).difference(blank_rows(sheet)), default=-1) + 1

    height = max(map(used_height, sheets))
    for sheet in unkeyed:
        drop_rows(sheet, list(range(height, sheet.height)))
    if len({sheet.height for sheet in sheets}) > 1:
        counts = ", ".join(f"{sheet.label} has {sheet.height}" for sheet in sheets)
        raise InputError(
            f"{unkeyed[0].label}: cannot align the views, since it has no sample IDs and the row counts differ "
            f"({counts}); pass --id-column, or --transpose for a features × samples file"
        )
    if any(ids != keyed[0][1] for _, ids in keyed):
        raise InputError(
            f"{unkeyed[0].label}: cannot align the views, since it has no sample IDs "
            "and the other files list their samples in different orders"
        )
    for sheet in unkeyed if len(sheets) > 1 else []:
        sheet.notices.append("has no sample IDs, so its rows are matched by position")
