"""How a fit's files were read, so that new files, which may be too short to show it, are read alike."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

from tuner.files.cells.style import NumberStyle
from tuner.files.names import normal
from tuner.files.sheet import Sheet, as_text
from tuner.views.times import TimeFormat

WHOLE_FILE = ""  # in place of a column's name


@dataclass(frozen=True)
class FileReading:
    """Saved models hold these under their fields' names; see docs/formats.md."""

    columns: list[str] = field(default_factory=list)
    id_column: str | None = None
    decimal: str | None = None
    long: str | None = None
    annotations: list[str] = field(default_factory=list)
    # The rest is by column.
    na: dict[str, list[str]] = field(default_factory=dict)
    not_na: dict[str, list[str]] = field(default_factory=dict)
    codes: dict[str, list[float]] = field(default_factory=dict)
    styles: dict[str, NumberStyle] = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        styles = {name: NumberStyle(**style) for name, style in record["styles"].items()}
        return cls(**{**record, "styles": styles})


@dataclass(frozen=True)
class FileSchema:
    """Empty for a fit's own files."""

    files: list[FileReading] = field(default_factory=list)
    numbers: frozenset[str] = frozenset()  # the names of the model's columns of numbers
    labels: frozenset[str] = frozenset()
    times: TimeFormat | None = None

    @cached_property
    def columns(self) -> frozenset[str]:
        return self.numbers | self.labels

    @cached_property
    def annotations(self) -> set[str]:
        return {name for each in self.files for name in each.annotations}

    def lies_across(self, sheet: Sheet) -> bool:
        """Whether the model's columns are this sheet's rows."""
        if not self.columns or not sheet.header or self.columns.intersection(map(normal, sheet.header)):
            return False
        return any(self.columns.intersection(map(normal, as_text(column))) for column in sheet.columns[:2])

    def closest(self, sheet: Sheet) -> FileReading:
        names = set(sheet.column_names())
        return max(self.files, key=lambda each: len(names.intersection(each.columns)), default=FileReading())

    def by_column(self, sheet: Sheet) -> dict[str, FileReading]:
        """A new file may hold the columns of several fitted ones."""
        return {name: each for each in [*self.files, self.closest(sheet)] for name in each.columns}
