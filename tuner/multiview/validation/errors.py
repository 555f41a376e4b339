"""The errors that a user reads, in the user's units, each beside that of the column's mean."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.angle import Angle
from tuner.multiview.columns.circles import differences
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data, Layout
from tuner.multiview.validation.folds import HeldOutCells

Errors = dict[str, dict[str, float]]  # by view and measure


@dataclass(frozen=True)
class HeldOutPredictions:
    """Predictions of cells whose truth is known. The arrays are (n_cells,)."""

    cells: HeldOutCells
    predicted: Array  # in the user's units
    centres: Array  # on the model's scale
    covered: Array | None = None  # by the intervals

    def in_rows(self, rows: Array) -> Self:
        """As cells of the whole data, of which these rows were tuned on."""
        return replace(self, cells=replace(self.cells, rows=rows[self.cells.rows]))


def errors_by_view(data: Data, held_out: HeldOutPredictions) -> Errors:
    return dict(zip(data.layout.names, _errors(data, held_out, data.layout.view), strict=True))


def errors_by_column(
    data: Data, encoding: Encoding, held_out: HeldOutPredictions
) -> dict[str, dict[str, dict[str, Any]]]:
    """With each column's kind, scale and number of holes."""
    report: dict[str, dict[str, dict[str, Any]]] = {view: {} for view in data.layout.names}
    holes, figures = data.holes.sum(axis=0), _errors(data, held_out, data.layout.source)
    for column, first, own in zip(encoding.modelled, data.layout.firsts.tolist(), figures, strict=True):
        scale = {"scale": encoding.numeric[first].scale.name} if first in encoding.numeric else {}
        report[column.view][column.name] = {
            "kind": column.kind,
            **scale,
            "holes": int(holes[first]),
            "left_blank": int(np.count_nonzero(~data.applies_in(first))),
            **own,
        }
    for first, angle in encoding.angles.items():
        report[angle.view][angle.name] |= {"unit": angle.unit, **_angle_errors(data, held_out, first, angle)}
    return report


def _angle_errors(data: Data, held_out: HeldOutPredictions, first: int, angle: Angle) -> dict[str, float]:
    """The mean size of the turn from the fill to the truth, in the column's unit."""
    chosen = np.isin(held_out.cells.columns, [first, first + 1])
    if not chosen.any():
        return {}
    cells = held_out.cells.subset(chosen)

    def mean_turn(predicted: Array) -> float:
        turns = angle.from_radians(differences(data.layout, cells.columns, cells.truth, predicted))
        return float(np.average(np.abs(turns), weights=cells.sample_weight))

    return {
        "angle_error": mean_turn(held_out.predicted[chosen]),
        "baseline_angle_error": mean_turn(cells.baseline),
    }


def beats_the_mean(figures: dict[str, Any]) -> bool:
    """By a hundredth at least, in some measure. With no measure, nothing speaks against it."""
    measures = [name for name in ("rmse", "label_error") if name in figures]
    return not measures or any(figures[name] < 0.99 * figures[f"baseline_{name}"] for name in measures)


def _errors(data: Data, held_out: HeldOutPredictions, part_of: Array) -> list[dict[str, float]]:
    """`part_of` gives the view, or the user's column, of each matrix column."""
    layout, cells, deviation = data.layout, held_out.cells, moments(data.values)[1]
    report: list[dict[str, float]] = [{} for _ in range(part_of.max() + 1)]
    numbers, labels = layout.numbers[cells.columns], layout.probabilities[cells.columns]
    is_first = np.isin(cells.columns, layout.firsts)
    label_cells, number_cells = labels & is_first, numbers & is_first
    for span in layout.circles:  # a direction's error is a distance in the plane
        deviation[span] = np.linalg.norm(deviation[span])

    def add(name: str, chosen: Array, losses: Array, power: float = 1.0, count_as: str | None = None) -> None:
        parts, weights = part_of[cells.columns[chosen]], cells.sample_weight[chosen]
        counts, totals, sizes = (
            np.bincount(parts, each, len(report)) for each in (None, weights * losses, weights)
        )
        for part in np.flatnonzero(counts):
            report[part][name] = float((totals[part] / sizes[part]) ** power)
            report[part] |= {count_as: int(counts[part])} if count_as else {}

    for prefix, values in [("", held_out.predicted), ("baseline_", cells.baseline)]:
        squares = np.square((values - cells.truth)[numbers] / deviation[cells.columns[numbers]])
        squares = np.add.reduceat(squares, np.flatnonzero(is_first[numbers]))
        add(f"{prefix}rmse", number_cells, squares, 0.5, "numeric_cells")
        wrong = wrong_labels(layout, cells.columns[labels], cells.truth[labels], values[labels])
        add(f"{prefix}label_error", label_cells, wrong, count_as="label_cells")
    if held_out.covered is not None:
        add("coverage", number_cells, held_out.covered[number_cells])
    return report


def wrong_labels(layout: Layout, columns: Array, truth: Array, probabilities: Array) -> Array:
    """For each of the user's cells, whether the likeliest level is wrong. A cell's levels are consecutive."""
    starts = np.flatnonzero(np.isin(columns, layout.firsts))
    sizes = np.diff(starts, append=len(columns))
    by_cell = np.lexsort((-probabilities, np.repeat(np.arange(len(starts)), sizes)))
    return np.where(sizes == 1, (probabilities[starts] > 0.5) != truth[starts], truth[by_cell[starts]] != 1)
