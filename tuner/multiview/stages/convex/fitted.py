"""A solved convex model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

import solvers
from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Layout, Scaling
from tuner.multiview.stages.convex.penalties import Setting


def in_units(predicted: Array, layout: Layout, scaling: Scaling) -> Array:
    """In place: the solver's predictions in the data's units, with probabilities for log-odds."""
    for run in layout.runs_of_probabilities:
        expit(predicted[:, run], out=predicted[:, run])
    return layout.as_probabilities(scaling.undo(predicted))


@dataclass(frozen=True)
class ConvexBlocks:
    """A solution's low-rank blocks, without the solver's large arrays."""

    layout: Layout
    dtype: np.dtype  # of the data
    scaling: Scaling
    setting: Setting
    facts: dict[str, Any]  # for the summary
    factors: dict[int | None, tuple[Array, Array]]
    intercept: Array

    def predictions(self) -> Array:
        lefts, rights = zip(*self.factors.values(), strict=True)
        predicted = np.vstack(rights).T @ np.hstack(lefts).T
        predicted += self.intercept.astype(self.dtype)
        return in_units(predicted, self.layout, self.scaling)


@dataclass(frozen=True)
class ConvexFit:
    layout: Layout
    dtype: np.dtype
    scaling: Scaling
    setting: Setting
    solution: solvers.Solution

    def blocks(self) -> ConvexBlocks:
        factors = {
            view: (left.astype(self.dtype), right.astype(self.dtype))
            for view, (left, right) in self.solution.factors.items()
        }
        intercept = np.concatenate(self.solution.intercepts)
        return ConvexBlocks(
            self.layout, self.dtype, self.scaling, self.setting, self.facts(), factors, intercept
        )

    def predictions(self) -> Array:
        return self.blocks().predictions()

    def facts(self) -> dict[str, Any]:
        names, penalties, solution = self.layout.names, self.setting.penalties, self.solution

        def by_view(values: Any) -> dict[str, Any]:
            return dict(zip(names, values, strict=True))

        return {
            "penalties": {
                "shared": penalties.shared,
                "specific": by_view(penalties.specific),
                "sparse": by_view(penalties.sparse),
            },
            "weights": by_view(self.setting.weights),
            "ranks": {"shared": solution.shared_rank, "specific": by_view(solution.specific_ranks)},
            "gap": solution.gap,
            "iterations": solution.n_iter,
            "converged": solution.converged,
        }


def __getattr__(name: str) -> Any:
    """This is the first class that a pickle of our private classes names, which would fail without saying why."""
    if name == "ConvexModel":
        raise InputError(
            "this imputer was pickled by an earlier release; open it with that release, call its save(path), "
            "and read that file with MultiViewImputer.load"
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
