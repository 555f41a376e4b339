"""Finds the columns that follow from others, from the observed cells alone."""

from dataclasses import replace

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.typed import Typed
from tuner.multiview.rules.finding.found import Found
from tuner.multiview.rules.finding.numbers import Formula, Numbers, mostly
from tuner.multiview.rules.finding.one_hot import find_one_hot
from tuner.multiview.rules.finding.products import find_products
from tuner.multiview.rules.finding.sums import find_sums
from tuner.multiview.rules.finding.thresholds import find_thresholds
from tuner.multiview.rules.rows import Rows
from tuner.multiview.rules.rule import read_rule
from tuner.views import Frames

_FINDERS = (find_one_hot, find_sums, find_products, find_thresholds)


def find_formulas(frames: Frames, encoding: Encoding, data: Data) -> list[Found]:
    """Rules such as `bmi = weight / height**2`. No column is derived twice, or from itself."""
    table = Numbers.of(encoding, data)
    if len(table.names) < 2:
        return []
    found, inputs_of = [], dict[int, tuple[int, ...]]()
    for ways in (ways for finder in _FINDERS for ways in finder(table)):
        for formula in (each for each in ways if _can_join(each, inputs_of)):
            holds = _holds(formula.text, encoding, data)
            if mostly(holds) or formula.doubt:
                count = f"all {len(holds):,}" if holds.all() else f"{holds.sum():,} of the {len(holds):,}"
                evidence = f"it holds in {count} rows that have these columns"
                found.append(Found(formula.text, evidence, formula.doubt))
                if formula.target is not None:
                    inputs_of[formula.target] = formula.inputs
                break
    return found


def _can_join(formula: Formula, inputs_of: dict[int, tuple[int, ...]]) -> bool:
    sources, latest = set[int](), set(formula.inputs)
    while latest:
        sources |= latest
        latest = {source for column in latest for source in inputs_of.get(column, ())} - sources
    return formula.target not in inputs_of and formula.target not in sources


def _holds(text: str, encoding: Encoding, data: Data) -> Array:
    """For each row that has its columns, as the fit will judge it. The search saw only a sample of large data."""
    rule = read_rule(text, encoding)
    firsts = {index: encoding.spans[index].start for index in rule.columns}
    typed = {
        index: Typed(~data.observed[:, first], data.values[:, first], np.broadcast_to("", len(data.values)))
        for index, first in firsts.items()
    }
    rows = Rows(encoding, replace(data, typed=typed), data.values, rule.columns)
    is_complete = data.exact[:, list(firsts.values())].all(axis=1)
    return ~rule.learned_from(rows).broken(rows)[is_complete]
