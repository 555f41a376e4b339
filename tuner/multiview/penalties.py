"""The search space of each convex model, and the penalties that a point in it stands for.

The ranges are relative to the data. `strength` is λ over the threshold at which all is zero. `ratio` is λₖ/λ₀:
at 1 the view's own block is zero, and at the low end of every view the shared block is. `sparse` is αₖ in
typical residuals, and its top value leaves the block out.
"""

import math
from dataclasses import dataclass

import numpy as np

import solvers
from tuner.errors import unknown
from tuner.multiview.data import Data, Scaling
from tuner.space import Float, Parameter, Params, Space

MODELS = ["I00", "I0R", "J00", "J0R", "JL0", "JLR"]

_STRENGTH = Float(0.002, 1.0, log=True)
_SPARSE_NUMERIC = Float(0.7, 16.0, log=True)
_SPARSE_LABELS = Float(0.2, 1.0, log=True)  # the logistic slope is below 1, so α ≥ w means no outliers


@dataclass(frozen=True)
class Setting:
    """What the solver needs besides the data."""

    penalties: solvers.Penalties
    weights: list[float]


def as_views(data: Data, scaling: Scaling, weights: list[float]) -> list[solvers.View]:
    scaled, losses = scaling.apply(data.values), np.where(data.layout.binary, "logistic", "squared")
    return [
        solvers.View(scaled[:, columns], losses[columns].tolist(), weight)
        for columns, weight in zip(data.layout.slices, weights, strict=True)
    ]


class PenaltySpace:
    def __init__(self, data: Data, model: str, intercept: bool) -> None:
        if model not in MODELS:
            raise unknown("model", model, MODELS)
        self._names = data.layout.names
        self._joint, self._robust = model[0] == "J", model[2] == "R"
        self._overlapping = model[1] == "L" and len(self._names) > 1

        views = as_views(data, Scaling.learn(data), [1.0] * len(self._names))
        thresholds = solvers.zero_thresholds(views, intercept)
        # Rounded, so that another BLAS gives the same space and a stored study resumes.
        self._threshold, *self._view_thresholds = (
            max(_rounded(value, 4), 1e-6) for value in np.r_[thresholds.shared, thresholds.specific]
        )
        cells = [data.observed[:, columns] for columns in data.layout.slices]
        self._line_cells = [max(each.sum() / min(each.shape), 1.0) for each in cells]
        self._only_labels = [bool(data.layout.binary[columns].all()) for columns in data.layout.slices]
        self.space = Space(self._parameters())

    def _parameters(self) -> dict[str, Parameter]:
        keys = ["strength"] if self._joint else [f"strength_{name}" for name in self._names]
        parameters: dict[str, Parameter] = dict.fromkeys(keys, _STRENGTH)
        for name, threshold in zip(self._names, self._view_thresholds, strict=True):
            if self._overlapping:
                # Below 1/√K in every view the shared block is zero. A small view needs less still to matter.
                lowest = min(0.85 / math.sqrt(len(self._names)), 0.7 * threshold / self._threshold)
                parameters[f"ratio_{name}"] = Float(max(_rounded(lowest, 2), 0.01), 1.0)
        for name, only_labels in zip(self._names, self._only_labels, strict=True):
            if self._robust:
                parameters[f"sparse_{name}"] = _SPARSE_LABELS if only_labels else _SPARSE_NUMERIC
        return parameters

    def point(self, strength: float, ratio: float = 1.0, sparse: float = 1.0) -> Params:
        """`ratio` and `sparse` are positions in their ranges, from 0 to 1; the defaults give J00 or I00."""
        positions = {"ratio": ratio, "sparse": sparse}
        return {
            key: strength if key.startswith("strength") else each.from_unit(positions[key.partition("_")[0]])
            for key, each in self.space.items()
        }

    def starting_points(self) -> list[Params]:
        plain = [self.point(strength) for strength in (0.15, 0.05, 0.35, 0.015)]
        return [*plain, self.point(0.15, ratio=0.65), self.point(0.1, ratio=0.65, sparse=0.4)]

    def setting(self, params: Params, share: float = 1.0) -> Setting:
        """`share` is the part of the observed cells being fitted. The noise's norm goes with its root."""
        shared = params["strength"] * self._threshold * math.sqrt(share) if self._joint else None
        specific: list[float | None] = []
        sparse: list[float | None] = []
        for k, name in enumerate(self._names):
            if shared is None:
                penalty = params[f"strength_{name}"] * self._view_thresholds[k] * math.sqrt(share)
            else:
                penalty = shared * params.get(f"ratio_{name}", 1.0)
            specific.append(penalty if shared is None or penalty < shared else None)
            size = params.get(f"sparse_{name}", math.inf)
            if self._only_labels[k]:
                sparse.append(size if size < _SPARSE_LABELS.high else None)
            else:
                residual = penalty / math.sqrt(share * self._line_cells[k])
                sparse.append(size * residual if size < _SPARSE_NUMERIC.high else None)
        return Setting(solvers.Penalties(shared, specific, sparse), [1.0] * len(self._names))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
