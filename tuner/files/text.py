"""Bytes to text: compression, byte-order marks and code pages."""

import codecs
import re
import zipfile
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from tuner.errors import InputError
from tuner.files.compression import unpacked
from tuner.files.formats.code_pages import likely_code_pages
from tuner.files.sheet import MAX_TEXT_BYTES

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class Text:
    content: str
    encoding: str
    notices: list[str]


def read_text(path: Path, encoding: str | None) -> Text:
    with path.open("rb") as file:
        raw = b"".join(unpacked(path, file))
    chosen, notices = choose_encoding(raw, encoding)
    try:
        content = raw.decode(chosen)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not {chosen} text; name the encoding with --encoding"
        ) from None
    if "\0" in content:
        raise InputError(f"{path}: not a text table (it holds NUL bytes)")
    return Text(content.lstrip("\ufeff").rstrip("\x1a"), chosen, notices)


def choose_encoding(raw: bytes, given: str | None) -> tuple[str, list[str]]:
    """The encoding, and a notice if it is a guess."""
    if known := given or _evident_encoding(raw):
        try:
            "".encode(known)
        except LookupError:
            raise InputError(f"unknown encoding {known!r}") from None
        return known, []
    chosen, *rivals = likely_code_pages(raw)
    return chosen, [_guess_notice(raw.decode(chosen, "replace"), chosen, rivals)]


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
        return "utf-8" if _is_faulty_utf8(raw) else None
    return "utf-8"


def _is_faulty_utf8(raw: bytes) -> bool:
    """Code pages seldom form whole words of UTF-8. A file that mostly does has a fault, to be named."""
    found = islice(re.finditer(rb"[\x80-\xff]+[A-Za-z]?", raw), 100_000)
    words = [word.decode("utf-8", "replace") for word in {match[0] for match in found}]
    faulty = sum("\ufffd" in word for word in words)
    # One Chinese or Korean character often passes for one rare letter.
    chance = sum(len(word) == 1 and "\u0100" <= word <= "\u07ff" for word in words)
    return len(words) - faulty - chance >= faulty


def _guess_notice(content: str, chosen: str, rivals: list[str]) -> str:
    """Shows a word, by which a reader can tell at a glance whether the guess is right."""
    first = re.search(r"[^\x00-\x7f]", content)
    start = first.start() if first else 0
    word = re.search(r"[A-Za-z]*[^\x00-\x7f][^\x00-\x40]*", content[max(start - 10, 0) : start + 12])
    example = f" ({word[0]!r})" if word else ""
    doubt = f", though it may be {' or '.join(rivals[:2])}" if rivals else ""
    return f"not UTF-8, so read as {chosen}{example}{doubt}; if names look wrong, pass --encoding"


def check_archive(path: Path) -> None:
    """.xlsx and .npz files are zip archives, which may unpack to far more than their size."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise InputError(f"{path}: damaged, protected by a password, or not a {path.suffix} file") from None
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_TEXT_BYTES / 2**30:g} GiB")
