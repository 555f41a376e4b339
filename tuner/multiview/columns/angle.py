"""Directions, such as the wind's, in which 359° lies beside 0°. The matrix holds the cosine and the sine."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column, Profile, Rounding
from tuner.multiview.columns.numeric import Numeric

_DEGREES, _RADIANS = 360.0, 2 * np.pi
_SLACK = 0.02  # lets π be written as 3.15, and 2π as 6.3
_NAMED_AN_ANGLE = re.compile(
    r"direction|azimuth|bearing|heading|orientation|winddir"
    r"|(?<![a-z])(w?dir|wd|drct|angle|aspect|phase|theta|yaw|hue)(?![a-z])"
)
_FEWEST_CELLS = 12
_WIDEST_NAMED_GAP = 1 / 6  # of a turn, between the greatest value and the least
_SECTOR = 1 / 12  # of a turn, on either side of the seam where the numbers start again
_FEWEST_CELLS_A_SECTOR, _MOST_IMBALANCE = 8, 4.0
_HEAP = 0.25  # of the cells in those two sectors at one value
_WIDEST_GAP = 6.0  # mean spacings; the gap that holds a given point is wider than that once in 60 times
_THIN, _CROWDED = 1 / 24, 1 / 3  # of the cells in those two sectors, where an even spread puts 1 / 6
_AMPLE_CELLS = 200
_DECIMALS = 10  # that survive the way through the cosine and the sine


@dataclass(frozen=True)
class Angle(Column):
    turn: float = _DEGREES  # a whole circle, in the column's unit
    start: float = 0.0  # values run from here for one turn
    step: int = 0  # whole degrees are multiples of this; zero if they are not whole
    writes_the_end: bool = False  # north is 360 and not 0

    kind = "angle"

    @classmethod
    def recognise(cls, profile: Profile) -> Self | None:
        """Values must reach both ends of a turn. Unless they also show that the ends meet, the name must say so."""
        if profile.n_observed < _FEWEST_CELLS or not profile.is_within(-_DEGREES / 2, _DEGREES):
            return None
        turn, start = _convention(profile)
        is_wide = np.ptp(profile.numbers[[0, -1]]) >= (1 - _WIDEST_NAMED_GAP) * turn
        if not is_wide or not profile.is_within(start - _SLACK, start + turn + _SLACK):
            return None
        places = (profile.numbers - start) / turn
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", profile.place.name).lower()
        if _NAMED_AN_ANGLE.search(words):
            # Many scores lie between −3 and 3, or 0 and 6, so radians need more than their range.
            is_angle = turn == _DEGREES or _ends_meet(places)
        else:
            # Days of the year and row numbers may fill 0 to 360 too, but are whole and spread evenly.
            is_crowded = np.mean(np.minimum(places, 1 - places) < _SECTOR) > _CROWDED
            is_measured = not profile.is_whole and len(profile.distinct) >= _AMPLE_CELLS
            is_angle = (is_crowded or is_measured) and _ends_meet(places)
        return cls.declare(profile) if is_angle else None

    @classmethod
    def declare(cls, profile: Profile) -> Self:
        profile.require_numbers(cls.kind, -_DEGREES / 2, _DEGREES)
        turn, start = _convention(profile)
        profile.require_numbers(
            f"{cls.kind} from {start:.3g} to {start + turn:.3g}", start - _SLACK, start + turn + _SLACK
        )
        step = int(np.gcd.reduce(profile.distinct.astype(int), initial=int(turn))) if profile.is_whole else 0
        return cls.at(
            profile.place,
            turn=turn,
            start=start,
            step=step if profile.n_observed >= _FEWEST_CELLS else min(step, 1),
            writes_the_end=bool(profile.distinct[-1] == start + turn),
        )

    @property
    def matrix_levels(self) -> tuple[Any, ...]:
        return ("cosine", "sine")

    @property
    def unit(self) -> str:
        return "degrees" if self.turn == _DEGREES else "radians"

    def caution_for_new(self, cells: pd.Series) -> str | None:
        numbers, end = self._as_numbers.encode(cells), self.start + self.turn
        if not len(outside := numbers[(numbers < self.start - _SLACK) | (numbers > end + _SLACK)]):
            return None
        return (
            f"{len(outside)} value(s), such as {outside[0]:g}, lie outside {self.start:.3g} to {end:.3g}, and are "
            f"read as {self.unit} all the same; are the units the same?"
        )

    def encode(self, cells: pd.Series) -> Array:
        radians = self._as_numbers.encode(cells) * (_RADIANS / self.turn)
        with np.errstate(invalid="ignore"):
            points = np.hstack([np.cos(radians), np.sin(radians)])
        return np.where(np.isinf(radians), np.inf, points)  # so that it is refused, and not taken for a hole

    def fill(self, cells: pd.Series, predicted: Array, rounding: Rounding) -> pd.Series:
        rounds = rounding in ("all", "draw") or (rounding == "integer types" and cells.dtype.kind in "iu")
        angles = self.from_radians(np.arctan2(predicted[:, 1], predicted[:, 0]))
        angles = self._wrapped(self._nearest(angles) if rounds else angles)
        angles = _as_given(angles, self._as_numbers.encode(cells)[:, 0])
        return self._as_numbers.fill(cells, angles[:, None], rounding)

    def from_radians(self, radians: Array) -> Array:
        return np.round(radians * (self.turn / _RADIANS), _DECIMALS)

    def _nearest(self, angles: Array) -> Array:
        return np.rint(angles / self.step) * self.step if self.step else angles

    def _wrapped(self, angles: Array) -> Array:
        """The same directions, as the column writes them."""
        past_start = (angles - self.start) % self.turn
        at_seam = (past_start == 0) | (past_start == self.turn)
        return self.start + np.where(at_seam, self.turn * self.writes_the_end, past_start)

    def arc(self, value: Array, lower: Array, upper: Array, rounded: bool) -> tuple[Array, Array, Array]:
        """The three as the column writes them, from radians in which lower ≤ value ≤ upper.

        An arc runs upwards from its lower end, so one that crosses the seam has that end above the other.
        """
        value = self._nearest(self.from_radians(value)) if rounded else self.from_radians(value)
        lower, upper = (
            np.minimum(self.from_radians(lower), value),
            np.maximum(self.from_radians(upper), value),
        )
        is_whole_circle = upper - lower >= self.turn * (1 - 1e-9)
        return (
            self._wrapped(value),
            np.where(is_whole_circle, self.start, self._wrapped(lower)),
            np.where(is_whole_circle, self.start + self.turn, self._wrapped(upper)),
        )

    def as_json(self) -> dict[str, Any]:
        own = {
            "turn": self.turn,
            "start": self.start,
            "step": self.step,
            "writes_the_end": self.writes_the_end,
        }
        return super().as_json() | own

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        own = {key: record[key] for key in ("turn", "start", "step", "writes_the_end")}
        return replace(super().from_json(record), **own)

    @property
    def _as_numbers(self) -> Numeric:
        """It reads the cells, and keeps their type in filling them."""
        return Numeric.at(self)


def _as_given(angles: Array, given: Array) -> Array:
    """A fill that repeats an observed cell, as in a column that is constant within groups, gets its very digits."""
    known = np.r_[np.unique(given[~np.isnan(given)]), np.inf]
    nearest = known[np.searchsorted(known[:-1], angles - 10.0**-_DECIMALS)]
    return np.where(nearest <= angles + 10.0**-_DECIMALS, nearest, angles)


def _convention(profile: Profile) -> tuple[float, float]:
    """The size of a turn, and where it starts."""
    are_radians = not profile.is_whole and profile.is_within(-np.pi - _SLACK, _RADIANS + _SLACK)
    turn = _RADIANS if are_radians else _DEGREES
    return turn, -turn / 2 if profile.distinct[0] < 0 else 0.0


def _ends_meet(places: Array) -> bool:
    """Whether the values run on across the seam as densely as they come up to it. `places` are sorted, in turns.

    A long tail thins out before its end, and a floor or a ceiling holds one value many times.
    """
    sides = places[places < _SECTOR], places[places > 1 - _SECTOR]
    fewer, more = sorted(map(len, sides))
    if fewer < _FEWEST_CELLS_A_SECTOR or more > _MOST_IMBALANCE * fewer or fewer + more < _THIN * len(places):
        return False
    counts = np.unique(np.concatenate(sides), return_counts=True)[1]
    gap, spacing = places[0] + 1 - places[-1], 2 * _SECTOR / len(counts)
    return bool(counts.max() <= _HEAP * counts.sum() and gap <= _WIDEST_GAP * spacing)
