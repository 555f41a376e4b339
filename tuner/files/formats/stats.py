"""SPSS, Stata and SAS files, with their value labels and missing codes."""

import mmap
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from tuner.errors import InputError, listing, require
from tuner.files.atomic import safe_name
from tuner.files.compression import plain_name
from tuner.files.formats.drafts import draft_of, one_line
from tuner.files.formats.stats_variables import Variable, read_variable, spell
from tuner.files.formats.stats_writing import write_table
from tuner.files.options import ReadOptions
from tuner.files.sheet import MAX_CELLS, Sheet, check_size

# The package, pyreadstat's reader, and the suffix that is written.
FORMATS = {
    ".sav": ("SPSS", "read_sav", ".sav"),
    ".zsav": ("SPSS", "read_sav", ".zsav"),
    ".por": ("SPSS", "read_por", ".sav"),  # pyreadstat would write a .por without its value labels
    ".dta": ("Stata", "read_dta", ".dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat", ".xpt"),
    ".xpt": ("SAS", "read_xport", ".xpt"),
}
_SAS_NUMBER_FORMATS = re.compile(r"(BEST[DX]?|COMMAX?|DOLLARX?|EUROX?|PERCENTN?|NUMX|PVALUE|[DEFZ])?[\d.]*")


def read_stats(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    suffix = plain_name(path.name).suffix.lower()
    package, _, written = FORMATS[suffix]
    require("pyreadstat", f"{path}: reading {package} files", extra="stats")
    path.open("rb").close()  # a missing file is not a damaged one
    version = _transport_version(path) if suffix == ".xpt" else 8
    frame, meta = _read(path, suffix, options.encoding)
    catalog = _find_catalog(path) if package == "SAS" else None
    if catalog:
        meta.variable_value_labels = _catalog_labels(catalog, meta, options.encoding)
    variables = [read_variable(package, column, meta) for _, column in frame.items()]

    header = [variable.name for variable in variables]
    sheet = Sheet(path, name, [variable.cells.copy() for variable in variables], header)
    sheet.declared = {index: each.kind for index, each in enumerate(variables) if each.kind}
    sheet.notices = _notices(variables, package)
    if catalog:
        sheet.notices.append(f"its value labels are taken from {catalog.name}")
    if written != suffix:
        sheet.notices.append(f"will be written back as {written}, not as {suffix}")

    def write(sheets: list[Sheet], folder: Path) -> None:
        with draft_of(folder / f"{safe_name(sheets[0].name)}{written}") as draft:
            write_table(draft, sheets[0], variables, meta, version)

    sheet.write_native = write
    return [sheet]


def _read(path: Path, suffix: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    read = getattr(pyreadstat, FORMATS[suffix][1])
    # Dates stay the numbers that they are stored as, so that they are written back exactly.
    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    if suffix != ".por":
        settings["encoding"] = encoding
    if suffix not in (".por", ".xpt"):  # whose readers give NaN for every missing code
        settings["user_missing"] = True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _, meta = read(str(path.absolute()), metadataonly=True, **settings)
            check_size(path, meta.number_rows or 0, meta.number_columns)
            if not meta.number_rows:  # some files do not state their length
                settings["row_limit"] = MAX_CELLS // max(meta.number_columns, 1) + 1
            frame, meta = read(str(path.absolute()), **settings)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails in many ways
        about_text = isinstance(error, UnicodeError) or re.search("encoding|character set", str(error))
        advice = "; name its encoding with --encoding" if about_text else ""
        raise InputError(f"{path}: not a readable {suffix} file ({one_line(error)}){advice}") from None
    check_size(path, *frame.shape)
    if frame.empty:
        raise InputError(f"{path}: the file holds no table")
    return frame, meta


def _transport_version(path: Path) -> int:
    """Refuses what would be read without complaint: a file cut short, or further tables taken for rows."""
    size = path.stat().st_size
    if not size or size % 80:
        raise InputError(f"{path}: cut short, or not a SAS transport file, whose records are 80 bytes each")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content[:14] == b"**COMPRESSED**":
            raise InputError(f"{path}: made by PROC CPORT, which only SAS reads; export it with XPORT")
        mark = b"HEADER RECORD*******MEMB"
        if content.find(mark) != content.rfind(mark):
            raise InputError(f"{path}: holds several data sets; export each to a file of its own")
        return 5 if content[20:27] == b"LIBRARY" else 8


def _find_catalog(path: Path) -> Path | None:
    """The one of the same name, SAS's default, or the only one."""
    found = {each.stem.lower(): each for each in path.parent.iterdir() if each.suffix.lower() == ".sas7bcat"}
    only = next(iter(found.values())) if len(found) == 1 else None
    return found.get(path.stem.lower()) or found.get("formats") or only


def _catalog_labels(catalog: Path, meta: Any, encoding: str | None) -> dict[str, dict[Any, str]]:
    import pyreadstat

    try:
        _, content = pyreadstat.read_sas7bcat(str(catalog.absolute()), encoding=encoding)
    except Exception as error:
        raise InputError(
            f"{catalog}: not a readable catalog ({one_line(error)}); move it away to go on without value labels"
        ) from None
    sets = {name.upper().rstrip("."): labels for name, labels in content.value_labels.items()}
    formats = {
        name: (form or "").upper().rstrip("0123456789.")
        for name, form in meta.original_variable_types.items()
    }
    return {name: sets[form] for name, form in formats.items() if form in sets}


def _notices(variables: list[Variable], package: str) -> list[str]:
    notices = []
    if coded := [f"{each.name} ({listing(each.codes)})" for each in variables if each.codes]:
        notices.append(f"its declared missing codes count as holes: {listing(coded, limit=12)}")
    if labelled := [each.name for each in variables if each.kind == "categorical"]:
        notices.append(f"read as labels, and filled with their own codes: {listing(labelled, limit=12)}")
    partly = [
        f"{each.name} ({listing((f'{spell(code)} = {label}' for code, label in each.labels_in_use.items()), 3)})"
        for each in variables
        if each.kind is None and each.labels_in_use and not each.is_text
    ]
    if partly:
        notices.append(
            f"read as numbers, since only some values have labels: {listing(partly, limit=12)}; "
            "pass --na for a code that means missing, or --categorical"
        )
    unknown = [
        f"{each.name} ({each.format})"
        for each in variables
        if package == "SAS"
        and not (
            each.kind or each.labels or each.is_text or _SAS_NUMBER_FORMATS.fullmatch(each.format.upper())
        )
    ]
    if unknown:
        notices.append(
            f"read as numbers, since no .sas7bcat beside it defines their formats: {listing(unknown, limit=12)}; "
            "pass --categorical if they hold codes"
        )
    return notices
