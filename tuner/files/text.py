"""Bytes to text: gzip, byte-order marks and code pages."""

import codecs
import gzip
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from tuner.errors import InputError
from tuner.files.sheet import MAX_TEXT_BYTES

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]


@dataclass(frozen=True)
class Text:
    content: str
    encoding: str
    notices: list[str]


def read_text(path: Path, encoding: str | None) -> Text:
    raw = _read_bytes(path)
    known = encoding or _evident_encoding(raw)
    chosen = known or _likely_code_page(raw)
    try:
        content = raw.decode(chosen)
    except LookupError:
        raise InputError(f"unknown encoding {chosen!r}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not {chosen} text; name the encoding with --encoding"
        ) from None
    if "\0" in content:
        raise InputError(f"{path}: not a text table (it holds NUL bytes)")
    notices = [] if known else [f"not UTF-8, so read as {chosen}; if names look wrong, pass --encoding"]
    return Text(content.lstrip("\ufeff").rstrip("\x1a"), chosen, notices)


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        zipped = file.peek(2)[:2] == b"\x1f\x8b"
        source = gzip.GzipFile(fileobj=file) if zipped else file
        pieces, size = [], 0
        try:
            while piece := source.read(2**24):
                pieces.append(piece)
                if (size := size + len(piece)) > MAX_TEXT_BYTES:
                    raise InputError(f"{path}: its text is past the limit of {MAX_TEXT_BYTES / 2**30:g} GiB")
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{path}: damaged gzip file ({error})") from None
    return b"".join(pieces)


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    for start, encoding in [(1, "utf-16-le"), (0, "utf-16-be")]:
        if head[start::2].count(0) > len(head) / 4 > 4 * head[1 - start :: 2].count(0):
            return encoding
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages hardly ever form valid UTF-8. A file that mostly does is UTF-8 with a fault, to be named.
        text = raw.decode("utf-8", "replace")
        if 2 * text.count("\ufffd") > len(re.findall(r"[^\x00-\x7f]", text)):
            return None
    return "utf-8"


def _likely_code_page(raw: bytes) -> str:
    """Accents come singly between ASCII letters. Only whole words of high bytes suggest another script."""
    runs = re.findall(rb"[\x80-\xff]+", raw[:1_000_000])
    if sum(len(run) for run in runs if len(run) >= 3) > sum(map(len, runs)) / 2:
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[^\x00-\x3f]*[\x80-\xff][^\x00-\x3f]*", raw[:1_000_000])[:2000])
        if best := from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    return "cp1250" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw) else "cp1252"


def check_archive(path: Path) -> None:
    """.xlsx and .npz files are zip archives, which may unpack to far more than their size."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise InputError(f"{path}: damaged, protected by a password, or not a {path.suffix} file") from None
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_TEXT_BYTES / 2**30:g} GiB")
