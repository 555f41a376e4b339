"""Shares of a whole: from 0 to 1, or percentages from 0 to 100."""

import re
from typing import Self

from tuner.multiview.columns.column import Profile
from tuner.multiview.columns.domain import Domain
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.scales import Scale, skewness

_NAMED_A_SHARE = re.compile(
    r"%|percent|proportion|(?<![a-z])(pct|perc|share|frac|fraction|prop)(?![a-z])", re.IGNORECASE
)
_FEWEST_CELLS = 8
_CROWDED = -0.5  # a skewness
_MARGIN = 0.01  # of the whole, which keeps 0 and 100% at finite log-odds


class Proportion(Numeric):
    kind = "proportion"

    @classmethod
    def recognise(cls, profile: Profile) -> Self | None:
        """By values that come near the top without passing it. A name decides only if they crowd towards it."""
        if not profile.is_within(0, 100):
            return None
        least, greatest = profile.distinct[[0, -1]]
        fills_the_range = 0.5 < greatest <= 1 or greatest == 100 or (greatest > 90 and least < 15)
        is_evident = fills_the_range and profile.n_observed >= _FEWEST_CELLS
        # A long tail that happens to end below 100 has no other value near it.
        is_evident &= greatest <= 1 or profile.numbers[-1 - profile.n_observed // 20] > 0.6 * greatest
        is_named = greatest > 90 and _NAMED_A_SHARE.search(profile.place.name)
        return (
            cls.declare(profile)
            if is_evident or (is_named and skewness(profile.numbers) < _CROWDED)
            else None
        )

    @classmethod
    def declare(cls, profile: Profile) -> Self:
        profile.require_numbers(cls.kind, low=0, high=100)
        whole = 1.0 if profile.distinct[-1] <= 1 else 100.0
        log_odds = Scale("logit", _MARGIN * whole, whole)
        piles_up = abs(skewness(log_odds.to_model(profile.numbers))) < abs(skewness(profile.numbers)) - 0.2
        return cls.of(profile, Domain(0.0, whole, profile.is_whole), log_odds if piles_up else Scale())
