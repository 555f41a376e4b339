"""Tunes the kernel pass, and keeps it for the views where it pays."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.stages.kernel.regression import MOST_INPUTS, ColumnFit, Examples
from tuner.multiview.threads import in_threads, threads_for
from tuner.multiview.validation.scoring import Scorer
from tuner.runtime.progress import tracked
from tuner.space import Choice, Params, Space
from tuner.trials import Outcome, State, Trial

SPACE = Space({"width": Choice([1.0, 3.0]), "ridge": Choice([0.5, 2.5]), "inputs": Choice([10, MOST_INPUTS])})

# A trial fits only enough of a group's columns to rank the settings.
_SAMPLED_COLUMNS = 10
_SAMPLED_CELLS = 4000
_CELLS_WORTH_THREADS = 100_000  # held out; on fewer, threads mostly wait for one another
_LEAST_GAIN = 0.003  # of the squared error; less is not worth a larger and slower model
# A group of more columns must gain more in proportion. In a table of this width, each costs double.
_COLUMNS_FOR_THAT_GAIN, _DOUBLING_WIDTH = 500, 3000
_LARGEST_MULTIPLE = (
    1.2  # of the corrections; it may undo some of the ridge's shrinkage, but not magnify noise
)


@dataclass(frozen=True)
class KernelObjective:
    """The share of the squared error that is left, on a few columns of each group."""

    examples: Examples
    scorer: Scorer

    def _groups(self) -> dict[str, Array]:
        columns = self.examples.columns
        groups = {group.name: columns[group.columns[columns]] for group in self.scorer.layout.groups}
        return {name: members for name, members in groups.items() if len(members)}

    def __call__(self, params: Params) -> Outcome:
        left = {}
        for name, columns in self._groups().items():
            per_column = len(self.examples.residuals) / len(self.scorer.unit)
            count = min(
                max(_SAMPLED_COLUMNS, int(_SAMPLED_CELLS / per_column)), 2 * _SAMPLED_COLUMNS, len(columns)
            )
            sample = columns[np.linspace(0, len(columns) - 1, count).astype(int)]
            left[name] = self._calibrate(self._fit(sample, params, final=False))[1]
        return Outcome(float(np.mean(list(left.values()))), {"error_left": left})

    def _fit(self, columns: Array, params: Params, final: bool) -> list[ColumnFit]:
        calls = (
            partial(self.examples.fit_column, column, params, final)
            for column in tracked(columns.tolist(), "kernel")
        )
        with threads_for(0):
            if len(self.examples.residuals) < _CELLS_WORTH_THREADS:
                return [call() for call in calls]
            return list(in_threads(calls))

    def _calibrate(self, fits: list[ColumnFit]) -> tuple[float, float]:
        """The best multiple of the corrections, and the share of the error that it leaves."""
        corrections = np.concatenate([fit.corrections / self.scorer.unit[fit.column] for fit in fits])
        residuals = np.concatenate(
            [self.examples.residuals[fit.cells] / self.scorer.unit[fit.column] for fit in fits]
        )
        multiple = float(
            np.clip(corrections @ residuals / (corrections @ corrections + 1e-12), 0, _LARGEST_MULTIPLE)
        )
        return multiple, float(
            (np.square(residuals - multiple * corrections).sum() + 1e-12) / (residuals @ residuals + 1e-12)
        )

    def fits_that_pay(self, trials: list[Trial]) -> list[ColumnFit]:
        """Each group of columns takes the trial that served it best, or none."""
        kept = []
        complete = [trial for trial in trials if trial.state is State.COMPLETE]
        for name, columns in self._groups().items():
            best = min(complete, key=lambda trial: trial.details["error_left"][name])
            cost = len(columns) / _COLUMNS_FOR_THAT_GAIN * (1 + len(self.scorer.unit) / _DOUBLING_WIDTH)
            if best.details["error_left"][name] > 1 - _LEAST_GAIN * max(cost, 1):
                continue
            fits = self._fit(columns, best.params, final=True)
            multiple, left = self._calibrate(fits)
            if left <= 1 - _LEAST_GAIN:
                kept += [
                    replace(
                        fit, coefficients=multiple * fit.coefficients, corrections=multiple * fit.corrections
                    )
                    for fit in fits
                ]
        return kept
