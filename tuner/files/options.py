"""What a user can say about the files, where guessing would not do."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tuner.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """Saved models hold these under their fields' names, which are those of the flags."""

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
    not_na: Sequence[str] = ()
    header_line: Sequence[str] = ()
    samples: Sequence[str] = ()
    sheet: Sequence[str] = ()
    long: str | None = None
    kind: Sequence[str] = ()
    group: str | None = None
    time: str | None = None
    independent_rows: bool = False
    add_times: bool = False

    def __post_init__(self) -> None:
        if self.independent_rows and (self.group is not None or self.time is not None or self.add_times):
            raise InputError("--independent-rows contradicts --group, --time and --add-times")
