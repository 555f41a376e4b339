"""What a user should be warned of."""

from collections.abc import Collection
from typing import Any

import numpy as np

from tuner.errors import listing
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.validation.errors import beats_the_mean
from tuner.views import Frames, samples_of

_NAMES_SHOWN = 20


def data_warnings(frames: Frames, encoding: Encoding, data: Data, derived: Collection[int]) -> list[str]:
    """`derived` are the places of the columns that a rule computes."""
    labels: dict[str, list[str]] = {}
    for column in (column for index, column in enumerate(encoding.columns) if index not in derived):
        # Only columns that are not modelled have cautions, and taking each of a wide table's out is slow.
        if not column.width and (caution := column.caution(frames[column.view].iloc[:, column.position])):
            labels.setdefault(caution, []).append(column.label)
    warnings = [f"{caution}: {listing(each, _NAMES_SHOWN)}" for caution, each in labels.items()]
    return warnings + _slips(frames, encoding, data) + _blank_samples(frames, data)


def sample_warnings(frames: Frames, encoding: Encoding, data: Data) -> list[str]:
    cautions = [
        f"{column.label}: {caution}"
        for column, cells, _ in encoding.cells(frames)
        if (caution := column.caution_for_new(cells))
    ]
    warnings = cautions[:_NAMES_SHOWN]
    if len(cautions) > _NAMES_SHOWN:
        warnings.append(f"and likewise in {len(cautions) - _NAMES_SHOWN} more columns")
    return warnings + _slips(frames, encoding, data) + _blank_samples(frames, data)


def reused_label_warnings(encoding: Encoding, groups: list[int]) -> list[str]:
    if not groups:
        return []
    names = listing([encoding.group.labels[code] for code in groups] if encoding.group else ["the series"])
    is_kept = encoding.time and encoding.time.past_only
    outcome = (
        "if these are new groups, give them new labels"
        if is_kept
        else "so the fitted rows are not used for them"
    )
    return [f"rows at fitted times have quite other values than in the fit, in {names}; {outcome}"]


def _slips(frames: Frames, encoding: Encoding, data: Data) -> list[str]:
    """The cells that were given, but set aside."""
    found = []
    for index, column in zip(data.layout.firsts.tolist(), encoding.modelled, strict=True):
        if data.applies is not None and len(rows := np.flatnonzero(~data.applies_in(index))):
            cells = frames[column.view].iloc[rows, column.position].dropna()
            found += [f"{value} in {column.label}, at sample {sample}" for sample, value in cells.items()]
    if not found:
        return []
    more = [f"and {len(found) - _NAMES_SHOWN} more"] if len(found) > _NAMES_SHOWN else []
    return [
        f"values that look like slips are kept as they are, but not used: {'; '.join(found[:_NAMES_SHOWN] + more)}. "
        'To use a far value all the same, pass --kind COLUMN=numeric, or kinds={COLUMN: "numeric"} in Python'
    ]


def _blank_samples(frames: Frames, data: Data) -> list[str]:
    is_known = data.observed.any(axis=1)
    if data.panel and (joined := data.with_history()).panel:
        is_known = np.isin(data.panel.groups, joined.panel.groups[joined.observed.any(axis=1)])
    if not len(blank := samples_of(frames)[~is_known]):
        return []
    return [f"samples with nothing observed, filled with typical values only: {listing(blank, _NAMES_SHOWN)}"]


def fit_warnings(summary: dict[str, Any]) -> list[str]:
    warnings = []
    if not summary["converged"]:
        warnings.append(f"the refit did not converge: its duality gap is {summary['gap']:.1e}")
    if summary.get("related_rows", {}).get("used") and "stages" not in summary:
        warnings.append(
            f"{summary['model']} predicts a row from its own cells alone; auto uses the related rows too"
        )
    for view in summary["looks_low"]:
        warnings.append(
            f"in view {view}, columns with lower values have more holes. If values are missing because they are low, "
            f'the fills are too high and the intervals wrong: pass --missing {view}=low, or missing="low" in Python'
        )
    for view, figures in summary["held_out"].items():
        if not beats_the_mean(figures):
            warnings.append(f"view {view} is predicted no better than by its column means")
    return warnings
