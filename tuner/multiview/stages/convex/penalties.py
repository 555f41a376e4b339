"""The search space of each convex model, and the penalties that a point in it stands for.

The ranges are relative to the data. `strength` is λ over the threshold at which all is zero. `ratio` is λₖ/λ₀:
at 1 the view's own block is zero, and at the low end of every view the shared block is. `sparse` is αₖ in
typical residuals, and its top value leaves the block out.
"""

import math
from dataclasses import dataclass

import numpy as np

import solvers
from tuner.engine.proposals import InitialDesign
from tuner.multiview.columns.matrix import Data, Scaling
from tuner.multiview.stages.ladder import lowest_point, rounded, turning_point
from tuner.space import Choice, Float, Parameter, Params, Space
from tuner.trials import Trial

MODELS = ["I00", "I0R", "J00", "J0R", "JL0", "JLR"]

# Stored studies hold these ranges, and resume only with them.
_STRENGTH = Float(0.002, 1.0, log=True)
_LADDER = [0.15, 0.05, 0.35, 0.015]  # strengths about a factor of three apart; the costliest comes last
_WEIGHT = Float(0.25, 8.0, log=True)
_SPARSE_NUMERIC = Float(0.7, 16.0, log=True)
_SPARSE_LABELS = Float(0.2, 1.0, log=True)  # the logistic slope is below 1, so α ≥ w means no outliers
# How far a ratio's range reaches below the point where the shared block must vanish, so that it has that end.
_PAST_EQUAL_VIEWS, _PAST_A_SMALL_VIEW = 0.85, 0.7
# Where in its range, from 0 to 1, each extra is first tried: far enough in to show whether it helps.
_SOME_RATIO, _SOME_SPARSE, _RAISED_WEIGHT = 0.7, 0.35, 0.8
_TYPICAL_NOISE = 0.5  # of a standardised column; it only says how softly a censored cell's limit holds


@dataclass(frozen=True)
class Setting:
    """What the solver needs besides the data."""

    penalties: solvers.Penalties
    weights: list[float]


def as_views(data: Data, scaling: Scaling, weights: list[float]) -> list[solvers.View]:
    values, sides, losses = data.values, None, data.layout.losses
    if data.limits is not None:
        values, sides = np.where(data.censored & data.observed, data.limits.values, values), data.limits.sides
    scaled = scaling.apply(values)
    return [
        solvers.View(
            scaled[:, columns],
            losses[columns].tolist(),
            weight,
            censored=None if sides is None else sides[:, columns],
            noise=_TYPICAL_NOISE,
        )
        for columns, weight in zip(data.layout.slices, weights, strict=True)
    ]


class PenaltySpace:
    def __init__(self, data: Data, model: str, intercept: bool, weighted: bool = False) -> None:
        """If `weighted`, the views' weights are searched too."""
        self._names, self._weighted = data.layout.names, weighted
        self._joint, self._robust = model[0] == "J", model[2] == "R"
        self._overlapping = model[1] == "L" and len(self._names) > 1

        views = as_views(data, Scaling.learn(data), [1.0] * len(self._names))
        thresholds = solvers.zero_thresholds(views, intercept)
        self._threshold, *self._view_thresholds = (
            max(rounded(value, 4), 1e-6) for value in np.r_[thresholds.shared, thresholds.specific]
        )
        cells = [data.observed[:, columns] for columns in data.layout.slices]
        self._line_cells = [max(each.sum() / min(each.shape), 1.0) for each in cells]
        self._only_labels = [bool(data.layout.probabilities[columns].all()) for columns in data.layout.slices]
        # The spectral norm of white noise in the whole, and in each view.
        self._noise_norms = [
            math.sqrt(each.mean()) * sum(map(math.sqrt, each.shape)) + 1e-9
            for each in [data.observed, *cells]
        ]
        self.space = Space(self._parameters())

    def _parameters(self) -> dict[str, Parameter]:
        keys = ["strength"] if self._joint else [f"strength_{name}" for name in self._names]
        parameters: dict[str, Parameter] = dict.fromkeys(keys, _STRENGTH)
        for name, threshold in zip(self._names, self._view_thresholds, strict=True):
            if self._overlapping:
                # Below 1/√K in every view the shared block is zero. A small view needs less still to matter.
                lowest = min(
                    _PAST_EQUAL_VIEWS / math.sqrt(len(self._names)),
                    _PAST_A_SMALL_VIEW * threshold / self._threshold,
                )
                parameters[f"ratio_{name}"] = Float(max(rounded(lowest, 2), 0.01), 1.0)
        for name, only_labels in zip(self._names, self._only_labels, strict=True):
            if self._robust:
                parameters[f"sparse_{name}"] = _SPARSE_LABELS if only_labels else _SPARSE_NUMERIC
        # One view keeps the weight 1, since scaling all weights only rescales the strength.
        fixed = int(np.argmin(self._only_labels))
        if self._weighted:
            parameters |= {f"weight_{name}": _WEIGHT for k, name in enumerate(self._names) if k != fixed}
        return parameters

    def point(
        self, strength: float, ratio: float = 1.0, sparse: float = 1.0, weight: float | None = None
    ) -> Params:
        """All but `strength` are positions in their ranges, from 0 to 1. The defaults give J00 or I00."""
        positions = {"ratio": ratio, "sparse": sparse}
        point = {}
        for key, parameter in self.space.items():
            kind, _, view = key.partition("_")
            if kind == "weight":  # of the views' weights, it is the labels' that usually wants raising
                raised = weight is not None and self._only_labels[self._names.index(view)]
                point[key] = parameter.from_unit(weight or 0) if raised else 1.0
            else:
                point[key] = strength if kind == "strength" else parameter.from_unit(positions[kind])
        return point

    def full_design(self) -> list[InitialDesign]:
        """From simple to rich: a ladder of plain models, then each extra at the best strength found."""
        _, _, extras, _ = self.short_design()
        return [lambda trials: [self.point(strength) for strength in _LADDER], extras]

    def short_design(self) -> list[InitialDesign]:
        """The same for costly trials, of which few will follow."""
        ladder = [self.point(strength) for strength in _LADDER]

        def values(trials: list[Trial]) -> dict[float, float]:
            return {
                _LADDER[ladder.index(t.params)]: t.value for t in trials if t.params in ladder and t.value
            }

        def last_rung(trials: list[Trial]) -> list[Params]:
            """Its rank is so high that on large data it costs many trials; skip it if the curve has turned."""
            return [] if turning_point(values(trials)) else ladder[-1:]

        def best_strength(trials: list[Trial]) -> float:
            curve = values(trials)
            return turning_point(curve) or (lowest_point(curve, beyond=2) if curve else _LADDER[0])

        def extras(trials: list[Trial]) -> list[Params]:
            ratio, sparse = {"ratio": _SOME_RATIO}, {"sparse": _SOME_SPARSE}
            richer = [{}, ratio, sparse, {"weight": _RAISED_WEIGHT}, ratio | sparse]
            return [self.point(best_strength(trials), **extra) for extra in richer]

        def most_robust(trials: list[Trial]) -> list[Params]:
            """Clipped residuals need far less shrinkage, in a valley that a short search often misses."""
            plain, _, robust, *_ = (
                next((t.value for t in trials if t.params == point and t.value), math.inf)
                for point in extras(trials)
            )
            return (
                [self.point(best_strength(trials) / 3, ratio=_SOME_RATIO, sparse=0)] if robust < plain else []
            )

        return [lambda trials: ladder[:-1], last_rung, extras, most_robust]

    def carried_from(self, sample: "PenaltySpace", params: Params) -> Params:
        """The point that does here what `params` does on a sample: each λ keeps its ratio to the norm of noise."""
        whole, *by_view = np.divide(self._noise_norms, sample._noise_norms)
        carried = dict(params)
        if self._joint:
            carried["strength"] *= whole * sample._threshold / self._threshold
        for k, name in enumerate(self._names):
            if not self._joint:
                carried[f"strength_{name}"] *= (
                    by_view[k] * sample._view_thresholds[k] / self._view_thresholds[k]
                )
            elif params.get(f"ratio_{name}", 1.0) < 1:
                carried[f"ratio_{name}"] *= by_view[k] / whole
        return self._within_ranges(carried)

    def stronger(self, params: Params, factor: float) -> Params:
        return self._within_ranges(
            {key: value * factor if key.startswith("strength") else value for key, value in params.items()}
        )

    def _within_ranges(self, params: Params) -> Params:
        ranges = {key: each for key, each in self.space.items() if isinstance(each, Float)}
        return {key: min(max(rounded(params[key], 3), each.low), each.high) for key, each in ranges.items()}

    def complexity(self, params: Params) -> int:
        """How many of the extras over J00 a point uses."""
        plain = self.point(1.0)
        return len(
            {key.partition("_")[0] for key, value in params.items() if value != plain[key]} - {"strength"}
        )

    def setting(self, params: Params, share: float = 1.0) -> Setting:
        """`share` is the part of the observed cells being fitted. The noise's norm goes with its root."""
        shared = params["strength"] * self._threshold * math.sqrt(share) if self._joint else None
        specific: list[float | None] = []
        sparse: list[float | None] = []
        weights = [params.get(f"weight_{name}", 1.0) for name in self._names]
        for k, name in enumerate(self._names):
            if shared is None:
                penalty = params[f"strength_{name}"] * self._view_thresholds[k] * math.sqrt(share)
            else:
                penalty = shared * params.get(f"ratio_{name}", 1.0)
            specific.append(penalty if shared is None or penalty < shared else None)
            size = params.get(f"sparse_{name}", math.inf)
            if self._only_labels[k]:
                sparse.append(size * weights[k] if size < _SPARSE_LABELS.high else None)
            else:
                residual = penalty / math.sqrt(share * self._line_cells[k])
                sparse.append(size * residual if size < _SPARSE_NUMERIC.high else None)
        return Setting(solvers.Penalties(shared, specific, sparse), weights)


class PaperSpace:
    """The paper's grid: λ₀ = λ/(1 − c) and λₖ = λ/c, with λ and each αₖ a power of ten."""

    def __init__(self, data: Data, model: str) -> None:
        self._names, self._joint = data.layout.names, model[0] == "J"
        powers = Choice([0.01, 0.1, 1.0, 10.0, 100.0])
        parameters: dict[str, Parameter] = {"lambda": powers}
        if model[1] == "L":
            parameters["c"] = Float(0.1, 0.9, step=0.1)
        if model[2] == "R":
            parameters |= {f"alpha_{name}": powers for name in self._names}
        self.space = Space(parameters)

    def complexity(self, params: Params) -> int:
        return 0

    def setting(self, params: Params, share: float = 1.0) -> Setting:
        strength, c = params["lambda"], params.get("c")
        shared = strength / (1 - (c or 0)) if self._joint else None
        specific = strength / c if c else None if self._joint else strength
        sparse = [params.get(f"alpha_{name}") for name in self._names]
        return Setting(
            solvers.Penalties(shared, [specific] * len(self._names), sparse), [1.0] * len(self._names)
        )
