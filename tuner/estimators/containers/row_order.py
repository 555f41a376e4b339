"""Tables without sample IDs go by position, unless their own columns show that to be wrong."""

from collections.abc import Callable, Collection, Mapping
from itertools import combinations, product

import pandas as pd

from tuner.errors import InputError
from tuner.estimators.containers.table import Table
from tuner.views import Rows, join_samples

_VALUES_TO_RULE_OUT_CHANCE = 8  # fewer measurements or labels may well be the same ones in another order


def join_rows(tables: Mapping[str, Table]) -> tuple[pd.Index, set[str]]:
    """The samples, and the tables that must be reindexed to them.

    Frames are joined on their index. Arrays go by position, and so do plain row numbers beside names.
    """
    indexes = {name: table.frame.index for name, table in tables.items() if table.has_index}
    ids = {name: index for name, index in indexes.items() if not index.equals(pd.RangeIndex(len(index)))}
    keyed = list(ids)
    # Beside shuffled or filtered row numbers, plain ones are labels too.
    if ids and len(indexes) == len(tables) and all(index.dtype.kind == "i" for index in ids.values()):
        ids = indexes
    samples = join_samples([Rows(name, len(table.frame), ids.get(name)) for name, table in tables.items()])
    by_label = {name for name, index in ids.items() if not index.equals(samples)}
    _check_row_order(
        tables,
        keyed,
        lambda name, frame: frame.reindex(samples) if name in by_label else frame.set_axis(samples),
    )
    return samples, by_label


def _check_row_order(
    tables: Mapping[str, Table], keyed: Collection[str], align: Callable[[str, pd.DataFrame], pd.DataFrame]
) -> None:
    """`keyed` names the tables with sample IDs, and `align` puts a table's rows where they will be used."""
    named = [name for name, table in tables.items() if table.has_names]
    pairs = [pair for pair in combinations(named, 2) if not all(name in keyed for name in pair)]
    columns = {
        name: align(name, _with_index(tables[name].frame, name in keyed))
        for name in named
        if any(name in pair for pair in pairs)
    }
    for first, second in pairs:
        if (key := _contradiction(columns[first], columns[second])) is not None:
            advice = (
                "make the sample IDs the index of each with set_index"
                if tables[first].has_index and tables[second].has_index
                else "sort both by their sample IDs, or join them"
            )
            raise InputError(
                f"{first} and {second}: {key} shows their rows to be in different orders; {advice}"
            )


def _with_index(frame: pd.DataFrame, keyed: bool) -> pd.DataFrame:
    if isinstance(frame.columns, pd.RangeIndex):
        frame = frame.select_dtypes(exclude="number")  # the same position is not the same name
    frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    if keyed or any(frame.index.names):
        index = frame.index.to_frame(name=list(range(frame.index.nlevels)) if frame.index.nlevels > 1 else 0)
        names = ["index" if name is None else str(name) for name in frame.index.names]
        frame = pd.concat([index.set_axis(names, axis=1), frame], axis=1)
    return frame.loc[:, ~frame.columns.duplicated()]


def _contradiction(first: pd.DataFrame, second: pd.DataFrame) -> str | None:
    """Text IDs count under any name, and numbers only under the same one."""
    ours, theirs = _text_ids(first), _text_ids(second)
    pairs, shared = list(product(ours, theirs)), first.columns.intersection(second.columns)
    if any(first[a].astype(str).equals(second[b].astype(str)) for a, b in pairs):
        pairs = [(a, b) for a, b in pairs if a == b]  # the others name a parent or a partner, say
    else:
        pairs += [(name, name) for name in shared]
    for a, b in pairs:
        surely_ids = a == b and (a in ours or len(shared) == 1)
        if _reordered(first[a], second[b], surely_ids) and not _is_ranked(first, a):
            return f"column {a!r}" if a == b else f"{a!r} against {b!r}"
    return None


def _text_ids(frame: pd.DataFrame) -> list[str]:
    text = frame.select_dtypes(include=["object", "category", "string"])
    return [name for name, cells in text.items() if _is_text(cells) and _hardly_repeats(cells)]


def _is_text(cells: pd.Series) -> bool:
    return pd.api.types.infer_dtype(cells.astype(object)) == "string"


def _hardly_repeats(cells: pd.Series) -> bool:
    return bool(cells.nunique() > max(1, 0.9 * cells.count()))


def _reordered(first: pd.Series, second: pd.Series, surely_ids: bool) -> bool:
    if not (first.dtype.kind in "iuf" and second.dtype.kind in "iuf"):
        first, second = _spelled(first), _spelled(second)
    ours, theirs = first.dropna(), second.dropna()
    shared = ours[ours.isin(theirs)].nunique()
    if shared < 2 or not ((first != second) & first.notna() & second.notna()).any():
        return False
    distinct = _hardly_repeats(ours) and _hardly_repeats(theirs)
    if surely_ids and distinct and first.dtype == object and len(ours) >= _VALUES_TO_RULE_OUT_CHANCE:
        return True
    same_values = len(ours) == len(theirs) and sorted(ours) == sorted(theirs)
    if shared < _VALUES_TO_RULE_OUT_CHANCE:
        return surely_ids and shared == len(first)
    return same_values or (distinct and shared >= len(ours) / 3)


def _is_ranked(frame: pd.DataFrame, name: str) -> bool:
    """Ranks, or quantiles, are the same numbers in another order in column after column."""
    if frame[name].dtype.kind not in "iuf":
        return False
    numbers = frame.select_dtypes("number")
    alike = numbers.isin(frame[name].dropna().tolist()).sum() > numbers.count() / 2
    return bool((alike & (numbers.nunique() > frame[name].nunique() / 2)).sum() > 2)


def _spelled(cells: pd.Series) -> pd.Series:
    """One table may hold as 7 or 7.0 the ID that another holds as "7"."""
    return cells.astype(object).map(lambda cell: str(cell).removesuffix(".0"), na_action="ignore")
