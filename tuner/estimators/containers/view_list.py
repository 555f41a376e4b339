"""Several tables, lined up by sample."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.estimators.containers.annotated import is_mudata, modalities, with_modalities
from tuner.estimators.containers.arrays import ArrayTable, with_masks
from tuner.estimators.containers.keys import Unkeyed
from tuner.estimators.containers.kinds import named_table
from tuner.estimators.containers.matching import fitted_places, in_fitted_order
from tuner.estimators.containers.row_order import join_rows
from tuner.estimators.containers.table import Table
from tuner.multiview.columns.encoding import Encoding
from tuner.views import Frames


class GivenViews:
    """A list or dict of tables, or a MuData. Once fitted, None or a left-out key is an absent view."""

    def __init__(self, views: Any, encoding: Encoding | None) -> None:
        self._mudata = views if is_mudata(views) else None
        views = modalities(views) if is_mudata(views) else views
        self._is_dict = isinstance(views, Mapping)
        fitted = encoding.names() if encoding else {}
        self._keys = {str(key): key for key in views} if self._is_dict else {}
        names = list(self._keys) if self._is_dict else list(fitted) or [f"view{k}" for k in range(len(views))]
        if len(names) != len(views) or (fitted and not set(names) <= set(fitted)):
            raise InputError(
                f"the model has the views {listing(fitted)}; pass each, or None for an absent one"
            )
        given = dict.fromkeys(fitted) | dict(
            zip(names, views.values() if self._is_dict else views, strict=True)
        )
        self.names = list(given)
        self.tables = {name: _table(name, view) for name, view in given.items() if view is not None}
        if not self.tables or (not fitted and len(self.tables) < len(given)):
            raise InputError("every view is needed to fit, and at least one to transform")

    def packed(self, views: Mapping[str, Any]) -> Any:
        """In the kind of collection that was given."""
        if self._mudata is not None:
            return with_modalities(self._mudata, views)
        if self._is_dict:
            return {self._keys.get(name, name): view for name, view in views.items()}
        return list(views.values())

    def absent(self, filled: pd.DataFrame) -> Any:
        """A view that was not given, in the form of those that were."""
        siblings = (table.sibling(filled) for table in self.tables.values())
        return next((view for view in siblings if view is not None), filled.to_numpy())


class ViewList(Unkeyed):
    """The views, matched on their sample IDs or by position."""

    def __init__(self, views: GivenViews, encoding: Encoding | None) -> None:
        self.views, self._tables = views, views.tables
        self._samples, self._by_label = join_rows(views.tables)
        for name in self._by_label:
            if absent := len(self._samples) - len(self._tables[name].frame):
                warnings.warn(
                    f"{name} lacks {absent} samples; reindex it to have them predicted", stacklevel=5
                )
        self._places: dict[str, list[int]] = {}
        fitted = encoding.names() if encoding else {}
        self.frames = {
            name: self._frame(name, encoding)
            if name in self._tables
            else pd.DataFrame(np.nan, self._samples, fitted[name])
            for name in views.names
        }

    def _aligned(self, name: str, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.reindex(self._samples) if name in self._by_label else frame.set_axis(self._samples)

    def _frame(self, name: str, encoding: Encoding | None) -> pd.DataFrame:
        frame = self._aligned(name, self._tables[name].frame)
        if encoding is None:
            return frame
        self._places[name] = fitted_places(name, self._tables[name], encoding.by_view[name])
        return in_fitted_order(frame, self._places[name], encoding.by_view[name])

    def table_rows(self, name: str) -> np.ndarray:
        """For each sample, its row in the view, or -1."""
        if name in self._by_label:
            return np.asarray(self._tables[name].frame.index.get_indexer(self._samples))
        return np.arange(len(self._samples))

    def restore_views(self, completed: Frames) -> dict[str, Any]:
        return {name: self._like_given(name, completed[name]) for name in self.frames}

    def _like_given(self, name: str, frame: pd.DataFrame) -> Any:
        if name not in self._tables:
            return self.views.absent(frame)
        table = self._tables[name]
        if name in self._by_label:
            frame = frame.loc[table.frame.index]
        return table.restore(frame.iloc[:, self._places[name]].set_axis(table.frame.columns, axis=1))


def _table(name: str, view: Any) -> Table:
    table = named_table(name, view) or ArrayTable(name, with_masks(view))
    if 0 in table.frame.shape:
        raise InputError(
            f"{name} must be a non-empty samples × features table, not of shape {table.frame.shape}"
        )
    return table
