"""Columns of numbers. The other kinds of number differ from this one in their domain and their scale."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column, Profile, Rounding
from tuner.multiview.columns.domain import Domain
from tuner.multiview.columns.limits import Limits, read_limits
from tuner.multiview.columns.scales import Scale

_CELLS_TO_SHOW_A_DOMAIN = 8  # so many values share a sign by chance once in a hundred


@dataclass(frozen=True)
class Numeric(Column):
    least: float = -np.inf  # of the fitted cells
    greatest: float = np.inf
    domain: Domain = field(default_factory=Domain)
    scale: Scale = field(default_factory=Scale)

    kind = "numeric"

    @classmethod
    def recognise(cls, profile: Profile) -> Self | None:
        if not profile.holds_numbers:
            return None
        signed = profile.n_observed >= _CELLS_TO_SHOW_A_DOMAIN
        low = 0.0 if profile.distinct[0] >= 0 and (signed or profile.distinct[0] == 0) else None
        high = 0.0 if profile.distinct[-1] <= 0 and signed else None
        return cls.of(profile, Domain(low, high, profile.is_whole))

    @classmethod
    def declare(cls, profile: Profile) -> Self:
        """Any real number, whatever the cells suggest."""
        profile.require_numbers(cls.kind)
        return cls.of(profile, Domain())

    @classmethod
    def of(cls, profile: Profile, domain: Domain, scale: Scale | None = None) -> Self:
        least, greatest = float(profile.distinct[0]), float(profile.distinct[-1])
        return cls.at(profile.place, least=least, greatest=greatest, domain=domain, scale=scale or Scale())

    @property
    def matrix_levels(self) -> tuple[Any, ...]:
        return (None,)

    def on_scale(self, scale: Scale) -> Self:
        return replace(self, scale=scale)

    def modelled_like(self, other: Any) -> Self:
        """Its own range, but the way onto the model's scale of `other`, which was learned from fewer of its cells."""
        return self.on_scale(other.scale)

    def caution_for_new(self, cells: pd.Series) -> str | None:
        numbers = self._numbers(cells)
        # A few slips among sound values are named elsewhere. If they are all there is, the units may differ.
        if np.count_nonzero(slips := self.slips(cells)) <= np.count_nonzero(~np.isnan(numbers)) / 2:
            numbers = numbers[~slips]
        values = self.scale.to_model(numbers)
        least, greatest = self.scale.to_model(np.array([self.least, self.greatest]))
        width, raw_width = greatest - least, self.greatest - self.least
        is_far = (
            (values < least - width)
            | (numbers < self.least - raw_width)
            | (numbers > self.greatest + raw_width)
            | (self.fences.sides(numbers) != 0)
        )
        if not len(far := numbers[is_far]):
            return None
        return (
            f"{len(far)} value(s), such as {far[0]:g}, lie far outside the fitted range of {self.least:g} to "
            f"{self.greatest:g}, so those samples' fills and intervals cannot be trusted; are the units the same?"
        )

    def encode(self, cells: pd.Series) -> Array:
        return self._numbers(cells)[:, None]

    def limits(self, cells: pd.Series) -> Limits | None:
        return read_limits(cells)

    def as_filled(self, cells: pd.Series | Array, expected: Array, rounding: Rounding) -> Array:
        rounds = rounding in ("all", "draw") or (rounding == "integer types" and cells.dtype.kind in "iu")
        return self.domain.nearest(expected) if rounds else expected

    def fill(self, cells: pd.Series, predicted: Array, rounding: Rounding) -> pd.Series:
        numbers = self._numbers(cells)
        holes = np.isnan(numbers)
        filled = np.where(holes, self.as_filled(cells, predicted[:, 0], rounding), numbers)
        if rounding != "draw" and (limits := read_limits(cells)) is not None:
            return pd.Series(np.where(limits.sides, cells.to_numpy(object), filled), cells.index, object)
        if cells.dtype.kind in "iu" and not (filled % 1).any():
            with suppress(TypeError, ValueError, OverflowError):  # the type may be too narrow
                return cells.mask(
                    holes, pd.Series(np.where(holes, filled, 0), cells.index).astype(cells.dtype)
                )
        dtype = {"f": cells.dtype, "i": "Float64", "u": "Float64"}.get(cells.dtype.kind, "float64")
        return pd.Series(filled, cells.index, dtype)

    def as_json(self) -> dict[str, Any]:
        own = {
            "least": self.least,
            "greatest": self.greatest,
            "domain": vars(self.domain).copy(),
            "scale": vars(self.scale).copy(),
        }
        return super().as_json() | own

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        domain = Domain(**record["domain"] | {"steps": tuple(record["domain"].get("steps", ()))})
        own = {
            "least": record["least"],
            "greatest": record["greatest"],
            "domain": domain,
            "scale": Scale(**record["scale"]),
        }
        return replace(super().from_json(record), **own)

    def _numbers(self, cells: pd.Series) -> Array:
        if cells.dtype == np.float64:
            return cells.to_numpy()
        if (limits := read_limits(cells)) is not None:
            return np.where(limits.sides, np.nan, limits.values)
        try:
            numbers = cells if cells.dtype.kind == "f" else pd.to_numeric(cells)
        except ValueError as error:
            raise InputError(f"{self.label} is numeric, but holds text: {error}") from None
        return numbers.to_numpy(dtype=np.float64, na_value=np.nan)
