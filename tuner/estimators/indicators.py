"""The imputer's `add_indicator`: columns that say which cells were missing."""

from collections.abc import Sequence
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.lib.recfunctions import append_fields

from tuner.errors import InputError, listing
from tuner.estimators.containers.annotated import is_anndata
from tuner.estimators.containers.columnar import as_frame, is_columnar
from tuner.estimators.containers.keyed_views import KeyedViews
from tuner.estimators.containers.split_table import Groups
from tuner.estimators.containers.view_list import ViewList
from tuner.estimators.unpacking import Given
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.text import Text

Indicated = dict[str, list[int]]  # for each view, the positions of the columns that had holes in `fit`

_PREFIX = "missingindicator_"


def columns_with_holes(given: Given, encoding: Encoding) -> Indicated:
    """Without those that only pass through, which new data may leave out."""
    return {
        view: [
            column.position
            for column, has_holes in zip(columns, _holes(given, view).any(), strict=True)
            if has_holes and column.kind != Text.kind
        ]
        for view, columns in encoding.by_view.items()
    }


def indicator_names(indicated: Indicated, groups: Groups, features: Sequence[str]) -> list[str]:
    """Of one table."""
    return [_PREFIX + features[place] for place, _, _ in _in_table_order(indicated, groups)]


def with_table_indicators(
    table: Any, given: Given, indicated: Indicated, groups: Groups, names: list[str]
) -> Any:
    places = _in_table_order(indicated, groups)
    holes = (given.frames[view].iloc[:, position].isna().to_numpy() for _, view, position in places)
    return _widened(table, dict(zip(names, holes, strict=True)))


def with_view_indicators(
    views: dict[str, Any], given: Given, indicated: Indicated, encoding: Encoding
) -> dict[str, Any]:
    """Each view gains its own."""

    def indicators(view: str) -> dict[str, np.ndarray]:
        holes, columns = _holes(given, view).to_numpy(), encoding.by_view[view]
        return {_PREFIX + columns[position].name: holes[:, position] for position in indicated[view]}

    return {view: _widened(table, indicators(view)) for view, table in views.items()}


def _in_table_order(indicated: Indicated, groups: Groups) -> list[tuple[int, str, int]]:
    return sorted((groups[view][k], view, k) for view, positions in indicated.items() for k in positions)


def _holes(given: Given, view: str) -> pd.DataFrame:
    """In the rows that come back."""
    holes = given.frames[view].isna()
    if not isinstance(given, ViewList | KeyedViews):
        return holes
    rows, first_samples = np.unique(given.table_rows(view), return_index=True)
    return holes.iloc[first_samples[rows >= 0]]


def _widened(table: Any, holes: dict[str, np.ndarray]) -> Any:
    """With ones and zeros as floats, as scikit-learn gives them. An AnnData gets them in `obs`."""
    if not holes:
        return table
    added = pd.DataFrame(holes, dtype=float)
    if is_anndata(table):
        table.obs = _widened(table.obs, holes)
        return table
    if isinstance(table, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(table)
        _refuse_taken(frame.columns, added)
        return pd.concat([frame, added.set_axis(frame.index)], axis=1)
    if is_columnar(table):
        columnar = as_frame(table)
        _refuse_taken(columnar.columns, added)
        backend = columnar.implementation
        new = (nw.new_series(name, added[name].to_numpy(), backend=backend) for name in holes)
        wider = columnar.with_columns(*new).to_native()
        is_batch = backend.is_pyarrow() and isinstance(table, nw.dependencies.get_pyarrow().RecordBatch)
        return wider.combine_chunks().to_batches()[0] if is_batch else wider
    if table.dtype.names:
        _refuse_taken(table.dtype.names, added)
        return append_fields(table, list(holes), list(added.to_numpy().T), usemask=False)
    stack = np.ma.column_stack if np.ma.isMaskedArray(table) else np.column_stack
    return stack([table, added.to_numpy(table.dtype if table.dtype.kind in "iuf" else float)])


def _refuse_taken(names: Any, added: pd.DataFrame) -> None:
    if taken := [name for name in names if name in added.columns]:
        raise InputError(f"add_indicator: X already has the columns {listing(taken)}")
