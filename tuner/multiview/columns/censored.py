"""Measurements of which some lie past a limit, as in "<0.05"."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from tuner.multiview.arrays import Array, hazard
from tuner.multiview.columns.column import Profile
from tuner.multiview.columns.domain import Domain
from tuner.multiview.columns.limits import Limits, read_limits
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.scales import Scale

_ITERATIONS = 60


@dataclass(frozen=True)
class Censored(Numeric):
    """Stages that need a number get the column's mean beyond the limit. The rest of the row has no say in that,
    so it cannot leak into its own prediction."""

    mean: float = 0.0  # of a normal distribution on the column's scale
    deviation: float = 1.0

    kind = "censored"

    @classmethod
    def recognise(cls, profile: Profile) -> Self | None:
        if (limits := profile.limits) is None:
            return None
        exact, least = limits.values[limits.sides == 0], limits.values.min()
        has_floor = least >= 0 and (limits.values[limits.sides < 0] > 0).all()
        scales = [Scale(), *([Scale("log", 0.0, float(least))] if least > 0 else [])]

        def fitted(scale: Scale) -> tuple[float, Self]:
            mean, deviation, likelihood = _normal_of(Limits(limits.sides, scale.to_model(limits.values)))
            column = cls.of(profile, Domain(0.0 if has_floor else None, None, profile.is_whole), scale)
            jacobian = 0 if scale.is_linear else -np.log(exact).sum()
            greatest = float(limits.values.max())
            return likelihood + jacobian, replace(column, greatest=greatest, mean=mean, deviation=deviation)

        return max(map(fitted, scales), key=lambda each: each[0])[1]

    def on_scale(self, scale: Scale) -> Self:
        """Limits distort what held-out cells say of a scale, so the likelihood's choice stays."""
        return self

    def as_shown_by(self, values: Array, limits: Limits) -> Self:
        """As these cells alone suggest. `values` has stand-ins where there are `limits`, and NaN in its holes."""
        profile = Profile.of(self, pd.Series(values[limits.sides == 0]))
        shown = Limits(limits.sides, np.where(limits.sides, limits.values, values))[~np.isnan(values)]
        return (len(profile.distinct) > 1 and self.recognise(replace(profile, limits=shown))) or self

    def modelled_like(self, other: Any) -> Self:
        return replace(self, scale=other.scale, mean=other.mean, deviation=other.deviation)

    def encode(self, cells: pd.Series) -> Array:
        if (limits := read_limits(cells)) is None:
            return super().encode(cells)
        return np.where(limits.sides, self.stand_ins(limits), limits.values)[:, None]

    def stand_ins(self, limits: Limits) -> Array:
        """The mean of a truncated normal distribution: μ ± σ · hazard(±(limit − μ)/σ)."""
        excess = limits.sides * (self.scale.to_model(limits.values) - self.mean) / self.deviation
        return self.domain.clip(
            self.scale.from_model(self.mean + self.deviation * limits.sides * hazard(excess))
        )

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"mean": self.mean, "deviation": self.deviation}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        return replace(super().from_json(record), mean=record["mean"], deviation=record["deviation"])


def _normal_of(cells: Limits) -> tuple[float, float, float]:
    """The mean, deviation and log-likelihood of a censored normal distribution, by EM."""
    sides, exact = cells.sides, cells.sides == 0
    mean, deviation = float(cells.values.mean()), float(cells.values.std())
    for _ in range(_ITERATIONS):
        scaled = (cells.values - mean) / deviation
        firsts = np.where(exact, scaled, sides * hazard(sides * scaled))
        seconds = np.where(exact, scaled**2, 1 + scaled * firsts)
        mean += deviation * float(firsts.mean())
        deviation *= float(np.sqrt(seconds.mean() - firsts.mean() ** 2))
    scaled = (cells.values - mean) / deviation
    densities = -(scaled**2) / 2 - np.log(deviation * np.sqrt(2 * np.pi))
    return mean, deviation, float(np.where(exact, densities, log_ndtr(-sides * scaled)).sum())
