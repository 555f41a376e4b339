"""gzip, bz2 and xz, known by their first bytes, and unpacked within the limit on size."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

from tuner.errors import InputError
from tuner.files.sheet import MAX_TEXT_BYTES

PIECE_BYTES = 2**24


@dataclass(frozen=True)
class Packing:
    name: str
    suffix: str
    magic: bytes  # a pattern
    open: Callable[[IO[bytes], str], Any]


_PACKINGS = [
    # With no name or time in its header, the same table gives the same bytes.
    Packing("gzip", ".gz", rb"\x1f\x8b", lambda file, mode: gzip.GzipFile("", mode, 6, file, mtime=0)),
    Packing("bz2", ".bz2", rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    Packing("xz", ".xz", rb"\xfd7zXZ\x00", lzma.open),
]


def packing_of(file: BufferedReader) -> Packing | None:
    head = file.peek(10)
    return next((packing for packing in _PACKINGS if re.match(packing.magic, head)), None)


def plain_name(name: str) -> Path:
    """The name of what a packed file holds: data.csv for data.csv.xz."""
    return Path(re.sub(r"(?<=.)\.(gz|gzip|bz2|xz|zip)$", "", name, flags=re.IGNORECASE))


def unpacked(label: object, file: BufferedReader, spent: int = 0) -> Iterator[bytes]:
    """The bytes of a file, packed or not, piece by piece. `spent` bytes of the limit are used already."""
    packing = packing_of(file)
    source = packing.open(file, "rb") if packing else file
    try:
        while piece := source.read(PIECE_BYTES):
            check_unpacked_size(label, spent := spent + len(piece))
            yield piece
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if packing is None:
            raise
        raise InputError(f"{label}: damaged {packing.name} file ({error})") from None


def check_unpacked_size(label: object, size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{label}: its content is past the limit of {MAX_TEXT_BYTES / 2**30:g} GiB")
