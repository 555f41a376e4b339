"""Whole numbers that name things, such as postcodes and occupations. Nothing lies between two of them."""

import re
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array
from tuner.multiview.columns.categorical import Categorical
from tuner.multiview.columns.column import Column, Profile, Rounding
from tuner.multiview.columns.domain import Domain
from tuner.multiview.columns.numeric import Numeric

# The last word of a name says what the column holds: "zip", but not "zip_income" or "income_by_zip".
_NAMED_A_CODE = re.compile(
    r"(?<![a-z])(?<!of )(?<!by )(?<!per )(?<!in )"
    r"((zip|post|postal|area|occ|job)?code|zip|postal|plz|fips|icd|isco|naics|nace|occupation|occ|industry|id)[ \d]*$"
)
_FEWEST_CELLS, _FEWEST_UNNAMED = 12, 8  # cells; distinct values
_FEWEST_DIGITS, _POSTCODE_DIGITS = 3, 5
_MOST_CATEGORIES, _CELLS_A_CATEGORY = 50, 2
_MOST_TAKEN = 0.8  # of the whole numbers in the range; past that, any rounded fill is likely a code
_MOST_LONE = 0.1  # of the cells hold a value that occurs once
_WIDE, _FLAT = 5.0, 0.4  # the greatest code over the least; the middle one over the greatest
_LARGEST = 2.0**53


class Code(Numeric):
    """Too many for categories, so they are modelled as numbers: near codes tend to name like things."""

    kind = "code"

    @classmethod
    def recognise(cls, profile: Profile) -> Self | None:
        return None  # `recognise_codes` does, before slips are looked for

    @classmethod
    def declare(cls, profile: Profile) -> Self:
        profile.require_numbers(cls.kind, whole=True)
        codes = tuple(profile.distinct.astype(float).tolist())
        return replace(cls.of(profile, Domain(codes[0], codes[-1], whole=True, steps=codes)), levels=codes)

    def as_filled(self, cells: pd.Series | Array, expected: Array, rounding: Rounding) -> Array:
        return self.domain.nearest(expected)

    def caution_for_new(self, cells: pd.Series) -> None:
        return None

    def encode(self, cells: pd.Series) -> Array:
        numbers = super().encode(cells)
        return np.where(np.isinf(numbers), numbers, self.domain.clip(numbers))


def recognise_codes(profile: Profile) -> Column | None:
    """Codes repeat, though most numbers between them never occur.

    So does a measurement of groups, such as each school's size. Fixed width tells the two apart, or else the name.
    """
    codes, n_cells = profile.distinct, profile.n_observed
    if n_cells < _FEWEST_CELLS or not 2 < len(codes) < n_cells or profile.limits is not None:
        return None
    if not (profile.is_within(0, _LARGEST) and profile.is_whole):
        return None
    if len(codes) > _MOST_TAKEN * (float(codes[-1]) - float(codes[0]) + 1):
        return None
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", profile.place.name).lower()
    if _NAMED_A_CODE.search(words):
        reason = "its name suggests codes"
    elif _have_fixed_width(profile):
        reason = "they have a fixed number of digits"
    else:
        return None
    are_few = len(codes) <= min(_MOST_CATEGORIES, n_cells / _CELLS_A_CATEGORY)
    column = Categorical.declare(profile) if are_few else Code.declare(profile)
    finding = (
        f"is filled with codes that occur, since its {n_cells} cells hold just {len(codes)} scattered whole numbers "
        f"from {codes[0]:.0f} to {codes[-1]:.0f}, and {reason}"
    )
    return column.with_finding(finding, overridden_by=Numeric.kind)


def _have_fixed_width(profile: Profile) -> bool:
    """And fill that width evenly, unrounded. Amounts of so wide a range would spill over, or crowd its low end."""
    widths = np.floor(np.log10(np.maximum(profile.distinct, 1))) + 1
    width = widths[len(widths) // 2]
    codes = profile.distinct[widths == width].astype(np.int64)
    n_odd = int(width >= _POSTCODE_DIGITS)  # a long code may have lost its leading zero
    if width < _FEWEST_DIGITS or len(codes) < max(_FEWEST_UNNAMED, len(widths) - n_odd):
        return False
    counts = np.unique(profile.numbers, return_counts=True)[1]
    repeats = np.sum(counts == 1) <= _MOST_LONE * profile.n_observed and np.median(np.diff(codes)) > 2
    is_rounded = np.gcd.reduce(np.diff(codes)) > 1 or np.mean(codes % 5 == 0) > 0.75
    is_even = codes[-1] > _WIDE * codes[0] and np.median(codes) > _FLAT * codes[-1]
    return bool(repeats and is_even and not is_rounded)
