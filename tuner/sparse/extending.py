"""Adds rows and columns to a fitted model, without refitting it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from solvers.factored.lines import Lines
from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.sparse.inputs import SIDES, Observations, SideTable, find
from tuner.sparse.intervals import DESCRIBED, FOLDED
from tuner.sparse.members import with_factors
from tuner.sparse.model import Axis, Seen, SparseModel
from tuner.sparse.unseen import fold_in


def extended(
    model: SparseModel, observations: Observations | None, tables: tuple[SideTable | None, SideTable | None]
) -> tuple[SparseModel, list[str]]:
    """A new model, and warnings. IDs that have entries already keep their factors."""
    warnings: list[str] = []
    for side, table in enumerate(tables):
        if table:
            model, cautions = _with_described(model, side, table)
            warnings += cautions
    if observations and len(observations.values):
        model, cautions = _with_entries(model, observations)
        warnings += cautions
    return model, warnings


def _with_described(model: SparseModel, side: int, table: SideTable) -> tuple[SparseModel, list[str]]:
    """With the side table's IDs that have no entries, at the factors that their features predict."""
    axis, name = model.axes[side], SIDES[side]
    if axis.describer is None:
        raise InputError(
            f"the model was fitted without a {name} table, so it cannot use one; fit it again with it"
        )
    table.check_ids(name)
    places = find(table.frame.index, axis.ids)
    frame = table.frame[(places < 0) | (axis.counts[places] == 0)]
    factors = axis.coefficients[0] + axis.describer.features(frame) @ axis.coefficients[1:]
    model, places = _with_ids(model, side, frame.index)
    edges = np.cumsum([member.factors[side].shape[1] for member in model.members])
    for member, own in zip(model.members, np.split(factors, edges[:-1], axis=1), strict=True):
        member.factors[side][places] = own
    model.axes[side].states[places] = DESCRIBED
    return model, [f"the {name} table's {each}" for each in axis.describer.cautions(frame)]


def _with_ids(model: SparseModel, side: int, ids: pd.Index) -> tuple[SparseModel, Array]:
    """With copies of that side's arrays, in which new IDs start as the unknown one. Also the places of `ids`."""
    axis, places = model.axes[side], find(ids, model.axes[side].ids)
    new = ids[places < 0]
    places[places < 0] = len(axis.ids) + np.arange(len(new))
    lines = np.minimum(np.arange(len(axis.ids) + len(new) + 1), len(axis.ids))
    grown = replace(
        axis,
        ids=axis.ids.append(new) if len(new) else axis.ids,
        counts=axis.counts[lines],
        noise=axis.noise[lines],
        states=axis.states[lines],
    )
    members = [with_factors(member, side, member.factors[side][lines]) for member in model.members]
    seen = (
        model.seen
        if side
        else replace(model.seen, starts=np.pad(model.seen.starts, (0, len(new)), mode="edge"))
    )
    return replace(_with_axis(model, side, grown), members=members, seen=seen), places


def _with_axis(model: SparseModel, side: int, axis: Axis) -> SparseModel:
    return replace(model, columns=axis) if side else replace(model, rows=axis)


def _with_entries(model: SparseModel, observations: Observations) -> tuple[SparseModel, list[str]]:
    scale, pairs = model.scale, []
    if scale.is_binary and not np.isin(observations.values, (0, 1)).all():
        raise InputError("the model was fitted to values that are 0 or 1, but the new entries have others")
    for side, labels in enumerate(observations.labels):
        model, places = _with_ids(model, side, labels.ids)
        pairs.append(places[labels.codes])
    tame = np.clip(observations.values, scale.least, scale.greatest)
    is_far = np.abs(observations.values - tame) > scale.greatest - scale.least
    targets = scale.to_model(np.where(is_far, tame, observations.values))
    is_new = [axis.counts[own] == 0 for axis, own in zip(model.axes, pairs, strict=True)]
    # New columns learn from the fitted rows, and then new rows from all columns.
    for side, used in [(1, is_new[1] & ~is_new[0]), (0, is_new[0])]:
        axis = model.axes[side]
        lines = Lines.of(len(axis.counts), [(pairs[side][used], pairs[1 - side][used], targets[used])])
        for member in model.members if used.any() else []:
            fold_in(member, side, lines, scale.loss_table())
        axis.states[lines.counts > 0] = FOLDED
        model = _with_axis(model, side, replace(axis, counts=axis.counts + lines.counts))

    rows = np.r_[np.repeat(np.arange(len(model.rows.counts)), np.diff(model.seen.starts)), pairs[0]]
    seen = Lines.of(
        len(model.rows.counts), [(rows, np.r_[model.seen.columns, pairs[1]], np.zeros(len(rows)))]
    )
    warnings = []
    if n_unused := np.count_nonzero(~is_new[0] & ~is_new[1]):
        warnings.append(
            f"{n_unused:,} entries change nothing, since their rows and columns are fitted; refit to use them"
        )
    if is_far.any():
        ends = f"{scale.least:g} to {scale.greatest:g}"
        warnings.append(
            f"{is_far.sum():,} new value(s) lie far outside the fitted {ends}, and are held to that range"
        )
    return replace(model, seen=Seen(seen.starts, seen.indices)), warnings
