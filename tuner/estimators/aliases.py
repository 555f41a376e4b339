"""The types of what the imputer takes."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

import pandas as pd
from narwhals.typing import IntoDataFrame, IntoSeries
from numpy.typing import ArrayLike


class _Annotated(Protocol):
    """An AnnData or a MuData, whose libraries are optional."""

    @property
    def obs_names(self) -> Any: ...


Table: TypeAlias = pd.DataFrame | pd.Series | IntoDataFrame | IntoSeries | _Annotated | ArrayLike
Tables: TypeAlias = Table | Sequence[Table | None] | Mapping[Any, Table | None]
ColumnGroup: TypeAlias = Sequence[Hashable] | slice | str | int
SameKind = TypeVar("SameKind", bound=Tables)
