"""From completed frames back to the kind of `X` that the imputer was given."""

from typing import Any

from tuner.estimators import indicators
from tuner.estimators.containers.keyed_views import KeyedViews
from tuner.estimators.containers.split_table import Groups, table_columns
from tuner.estimators.containers.view_list import ViewList
from tuner.estimators.output import as_configured
from tuner.estimators.unpacking import Given
from tuner.multiview.columns.encoding import Encoding
from tuner.views import Frames


def pack(
    estimator: Any,
    given: Given,
    completed: Frames,
    encoding: Encoding,
    groups: Groups | None,
    indicated: indicators.Indicated | None,
) -> Any:
    if isinstance(given, ViewList | KeyedViews):
        views = given.restore_views(completed)
        if indicated:
            views = indicators.with_view_indicators(views, given, indicated, encoding)
        return given.views.packed(views)
    assert groups is not None
    table, names = given.restore(completed), [column.name for column in table_columns(encoding, groups)]
    if indicated:
        added = estimator.get_feature_names_out()[len(names) :].tolist()
        table = indicators.with_table_indicators(table, given, indicated, groups, added)
        names += added
    return as_configured(estimator, table, names)
