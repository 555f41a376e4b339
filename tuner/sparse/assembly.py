"""Puts the fitted members together with all else that a model needs to predict."""

import numpy as np

from solvers.factored.lines import Lines
from tuner.multiview.arrays import Array
from tuner.sparse.data import SparseData
from tuner.sparse.held_out import IdFacts, counts_and_noise
from tuner.sparse.intervals import FOLDED, MOST_FOLDED, SEEN, UNKNOWN, Intervals
from tuner.sparse.members import Member, with_factors
from tuner.sparse.model import Axis, Seen, SparseModel
from tuner.sparse.unseen import ColdStart, Setting, typical_factors

_RARE_SHARE = 0.02  # of the entries
_MOST_ENTRIES = 1_000_000  # that show the usual counts


def assemble(
    name: str, data: SparseData, members: list[Member], cold_starts: list[Setting], intervals: Intervals
) -> SparseModel:
    facts = counts_and_noise(data, members, data.entries)
    rows, columns = (_axis(data, side, members, facts[side], cold_starts[side]) for side in range(2))
    for side in range(2):
        members = [_with_unknown_id(member, side, facts[side].counts) for member in members]
    by_row = Lines.of(data.shape[0] + 1, [(*data.entries.pairs, data.entries.targets)])
    seen = Seen(by_row.starts, by_row.indices)
    return SparseModel(name, data.scale, rows, columns, members, intervals, seen)


def _axis(data: SparseData, side: int, members: list[Member], facts: IdFacts, cold_start: Setting) -> Axis:
    own = data.sides[side]
    regression = ColdStart.of(own.features, facts.counts * own.is_described, cold_start)
    coefficients = np.hstack([regression.coefficients(member.factors[side]) for member in members])
    # Held-out entries say nothing of an ID that has far fewer entries than nearly all of theirs.
    some_ids = data.entries.pairs[side][:: 1 + len(data.entries) // _MOST_ENTRIES]
    fewest = min(np.quantile(facts.counts[some_ids], _RARE_SHARE) / 2, MOST_FOLDED)
    states = np.append(np.where(facts.counts < fewest, FOLDED, SEEN), UNKNOWN).astype(np.int8)
    counts, noise = (np.pad(each, (0, 1)) for each in facts)
    return Axis(own.ids, own.describer, counts, noise, states, coefficients)


def _with_unknown_id(member: Member, side: int, counts: Array) -> Member:
    factors = member.factors[side]
    return with_factors(member, side, np.vstack([factors, typical_factors(factors, counts)]))
