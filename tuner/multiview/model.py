"""A fitted model: all that completing samples needs, and nothing of the search."""

import warnings
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Rounding
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.constraints.bounds import Bounds
from tuner.multiview.constraints.relations import Relations
from tuner.multiview.constraints.within_groups import WithinGroups
from tuner.multiview.dropout.hints import Hints
from tuner.multiview.dropout.selection import Selection
from tuner.multiview.history import History
from tuner.multiview.rules import writing
from tuner.multiview.rules.finishing import Finishing
from tuner.multiview.rules.planning import broken_rows
from tuner.multiview.rules.rows import Rows
from tuner.multiview.rules.rule import Rule
from tuner.multiview.rules.rule_set import AppliedRules, RuleSet
from tuner.multiview.series.spikes import Spikes
from tuner.multiview.stages.pipeline import Pipeline
from tuner.multiview.threads import threads_for
from tuner.multiview.uncertainty.cautions import reused_label_warnings, sample_warnings
from tuner.multiview.uncertainty.forecast import Constraint, Forecast
from tuner.multiview.uncertainty.intervals import Intervals
from tuner.runtime.progress import tracked
from tuner.views import Frames

_CHUNK_CELLS = 1_000_000  # bounds the memory of a prediction


@dataclass(frozen=True)
class OutputTransform:
    """From the stages' predictions, on the model's scale, to a forecast in the user's units."""

    encoding: Encoding
    intervals: Intervals
    relations: Relations | None = None
    within_groups: WithinGroups | None = None
    rules: RuleSet | None = None

    @property
    def constraints(self) -> list[Constraint]:
        """A relation starts from possible values, and must not lead out of them. A rule may outrank a usual range."""
        within: list[Constraint] = [self.within_groups] if self.within_groups else []
        constraints: list[Constraint] = [Bounds, *within]
        constraints += [self.relations, Bounds, *within] if self.relations else []
        return constraints + ([self.rules, *within] if self.rules else [])

    def forecast(
        self, data: Data, centres: Array, hints: Hints | None = None, spreads: Array | None = None
    ) -> Forecast:
        forecast = Forecast.of(self.encoding, self.intervals, data, centres, hints, spreads).under(
            self.constraints
        )
        return (
            replace(forecast, finish=cache(partial(self._as_written, forecast))) if self.rules else forecast
        )

    def finished(self, forecast: Forecast, values: Array, frames: Frames | None, rounding: Rounding) -> Rows:
        """The columns that the rules name. What is constant within groups stays so."""
        applied = next(each for each in forecast.adjustments if isinstance(each, AppliedRules))
        pinned, within = {}, self.within_groups
        if within:
            low, high = within.ranges(forecast.data)
            spans = {index: span for index, span in enumerate(self.encoding.spans) if span.stop > span.start}
            pinned = {
                k: (low == high)[:, span.start] for k, span in spans.items() if span.start in within.constant
            }
        return Finishing(applied, writing.rounded_columns(self.encoding, frames, rounding), pinned).of(values)

    def _as_written(self, forecast: Forecast, rounded: bool) -> Forecast:
        rows, values = (
            self.finished(forecast, forecast.values, None, "all" if rounded else "none"),
            forecast.values.copy(),
        )
        rows.write(values, forecast.unknown & forecast.data.layout.numbers)
        return replace(
            forecast,
            values=values,
            encoding=writing.unbounded(rows),
            data=replace(forecast.data, applies=rows.applies(forecast.data)),
        )


@dataclass(frozen=True)
class Model:
    name: str
    pipeline: Pipeline
    output: OutputTransform
    selection: Selection | None = None  # for cells that are censored, or missing for being low
    history: History | None = None  # None for independent rows
    spikes: Spikes | None = None

    @property
    def encoding(self) -> Encoding:
        return self.output.encoding

    def encode(self, frames: Frames) -> Data:
        data, rules = self.encoding.encode(frames).compact(), self.output.rules
        return rules.attached(self.encoding, frames, data) if rules else data

    def decode(
        self, frames: Frames, forecast: Forecast, values: Array, rounding: Rounding
    ) -> dict[str, pd.DataFrame]:
        """Copies of the frames, filled from the forecast's values or from a draw."""
        if not self.output.rules:
            return self.encoding.decode(frames, values, rounding)
        rows = self.output.finished(forecast, values, frames, rounding)
        if rounding == "draw":  # the fills have `unmet_rules`
            for rule, _ in self._unmet(forecast, rows):
                warnings.warn(f"in some draws, a few rows cannot meet the rule {rule.text}", stacklevel=2)
        return writing.decode(rows, frames, values, forecast.unknown, rounding)

    def forecast(self, data: Data) -> Forecast:
        """`data` is in the user's units."""
        data = self.with_history(data)
        if self.spikes and data.panel and not data.panel.past_only:  # a spike shows only in the row after it
            data = self.spikes.set_aside(data)
        scaled, related = self.encoding.to_model(data), self.pipeline.related
        centres, spreads = self.centres(scaled), related.means_and_spreads(scaled)[1] if related else None
        return self.output.forecast(data, centres, self._hints(scaled, centres, spreads), spreads)

    def warnings(self, frames: Frames, forecast: Forecast) -> list[str]:
        """About samples that were not fitted."""
        reused = self.history.reused_labels(forecast.data).tolist() if self.history else []
        found = sample_warnings(frames, self.encoding, forecast.data) + reused_label_warnings(
            self.encoding, reused
        )
        if rules := self.output.rules:
            given = rules.given_rows(self.encoding, forecast.data)
            found += [each for rule in rules.rules for each in broken_rows(rule, rule.broken(given), frames)]
        return found + self.unmet_rules(frames, forecast)

    def unmet_rules(self, frames: Frames, forecast: Forecast) -> list[str]:
        """Warnings of the rows whose holes no value can fill in keeping with a rule."""
        if not self.output.rules:
            return []
        unmet = self._unmet(forecast, self.output.finished(forecast, forecast.values, frames, "all"))
        return [each for rule, rows in unmet for each in broken_rows(rule, rows, frames, "cannot meet")]

    def _unmet(self, forecast: Forecast, filled: Rows) -> list[tuple[Rule, Array]]:
        rules = cast(RuleSet, self.output.rules)
        given = rules.given_rows(self.encoding, forecast.data)
        return [
            (rule, rows) for rule in rules.rules if (rows := rule.broken(filled) & ~rule.broken(given)).any()
        ]

    def with_history(self, data: Data) -> Data:
        return self.history.added_to(data) if self.history else replace(data, panel=None)

    def _hints(self, scaled: Data, centres: Array, spreads: Array | None) -> Hints | None:
        if self.selection:
            with threads_for(scaled.values.size):
                return self.selection.hints(scaled)
        if scaled.limits is None:
            return None
        # The fitted data had no limits, so these cells were predicted as holes.
        rows, columns = np.nonzero(scaled.censored)
        limits, (flat, one) = scaled.limits[rows, columns], (np.zeros(len(rows)), np.ones(len(rows)))
        centre, spread = centres[rows, columns], self.output.intervals.deviations[columns]
        spread = spread if spreads is None else spread * spreads[rows, columns]
        hints = Hints(rows, columns, flat, flat, flat, flat, one)
        return hints.with_limits(limits.sides, (limits.values - centre) / spread).in_units(centre, spread)

    def centres(self, scaled: Data) -> Array:
        """The matrix on the model's scale, with its missing cells predicted; probabilities for labels."""
        if self.pipeline.reads_other_rows:
            with threads_for(scaled.values.size):
                return self.pipeline.predict(scaled)
        predicted = scaled.values.copy()
        rows = np.flatnonzero(~scaled.observed.all(axis=1))
        step = max(_CHUNK_CELLS // scaled.values.shape[1], 1)
        for start in tracked(range(0, len(rows), step), "filling"):
            chunk = rows[start : start + step]
            with threads_for(len(rows) * scaled.values.shape[1]):
                predicted[chunk] = self.pipeline.predict(scaled.rows(chunk))
        return predicted
