"""What every kind of container does."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tuner.errors import InputError


class Table(ABC):
    """One of the user's tables."""

    frame: pd.DataFrame  # as the model reads it
    has_index = False  # without one, its rows are matched by position
    has_names = True  # without them, its columns are matched by position
    is_column = False  # a lone column, whose name need not be the fitted one

    @abstractmethod
    def restore(self, filled: pd.DataFrame) -> Any:
        """A copy of the user's object, from a filled `frame` with the same rows and columns."""

    def sibling(self, filled: pd.DataFrame) -> Any:
        """The form that an absent view takes beside this one, or None to leave that to the others."""
        return None

    def typed(self, position: int) -> pd.Series:
        """A column with its dates and ordered categories, which `frame` may have lost."""
        return self.frame.iloc[:, position]

    def annotations(self) -> dict[str, pd.Series]:
        """What it says of its rows outside its columns, by name."""
        return {}

    def with_rows(self, columns: Mapping[int, pd.Series], keys: Mapping[str, pd.Series]) -> "Table":
        """With more rows at the end. They are blank but for the `keys`; `columns` has those that are columns."""
        raise InputError("add_times needs a pandas, polars or Arrow table, or a plain array")
