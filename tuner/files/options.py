"""What a user can say about the files, where guessing would not do."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    id_column: str | None = None
    no_ids: bool = False
    header: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    na: Sequence[str] = ()
    categorical: Sequence[str] = ()
    ignore: Sequence[str] = ()
    transpose: Sequence[str] = ()
    views: dict[str, str] = field(default_factory=dict)
