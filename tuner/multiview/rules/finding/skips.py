"""Finds columns that are blank whenever another has some values, as a skipped question is."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column
from tuner.multiview.columns.constant import Constant
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.keys import Key
from tuner.multiview.columns.labels import Labels
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.tick import Tick
from tuner.multiview.columns.unused import Unused
from tuner.multiview.rules.binding import column_in_rule
from tuner.multiview.rules.finding.deciders import STRAY_SHARE, Decider, Split, surprise
from tuner.multiview.rules.finding.found import Found
from tuner.multiview.rules.finding.redcap import redcap_forms, redcap_keys
from tuner.multiview.rules.finding.screen import Screen
from tuner.multiview.rules.finding.skip_doubts import (
    NOT_MEASURED,
    NOT_RECORDED,
    are_repeats,
    doubt_about,
    is_plainly_unmeasured,
    share_a_stem,
)
from tuner.views import Frames

_CHANCE = 1e-3  # that holes at random give a table any rule
_FEWEST_BLANKS = 5
_CELLS_SEARCHED, _FEWEST_ROWS_SEARCHED = 2_000_000, 2_000
_MOST_STEPS = 2_000_000_000  # rows × targets × deciders
_MOST_DECIDERS, _MOST_LEVELS = 1_000, 300
_CLEAR_LEAD = 3.0  # in surprise
_MOST_CONDITIONS = 3  # on one column
_LEAST_ANSWERED = 0.4  # of the rows in which a question is asked
_MOST_SUGGESTIONS = 3


@dataclass(frozen=True)
class _Skip:
    target: int
    split: Split
    condition: str
    doubt: str | None


def find_skips(frames: Frames, encoding: Encoding, data: Data) -> list[Found]:
    """Rules such as "cigs, years only if smoker == 'Yes'". Large tables are judged by a sample of their rows."""
    n_samples, n_rows = len(data.values), max(_CELLS_SEARCHED // len(encoding.columns), _FEWEST_ROWS_SEARCHED)
    rows: Array | slice = slice(None)
    if n_rows < n_samples:
        rows = np.sort(np.random.default_rng(0).choice(n_samples, n_rows, replace=False))
    search = _Search({view: frames[view].iloc[rows] for view in encoding.by_view}, encoding, data.rows(rows))

    found, rest = [], set(search.targets)
    skips: list[_Skip] = []
    for form in redcap_forms(frames, encoding):
        if fields := [k for k in form.columns if _is_filled(encoding.columns[k])]:
            evidence = f"the other {np.sum(~form.rows):,} rows of this REDCap export belong to other forms"
            found.append(Found(_rule(encoding, fields, form.condition), evidence))
            skips += search.skips(sorted(rest.intersection(fields)), form.rows[rows])
            rest -= set(fields)
    skips += search.skips(sorted(rest), np.ones(len(search.answered), bool))

    alike = defaultdict(list)
    for skip in _nested(_without_circles(skips), search.answered):
        if not is_plainly_unmeasured(skip.split, skip.doubt):
            alike[skip.condition, skip.doubt].append(skip)
    for (condition, doubt), same in alike.items():
        targets = sorted(skip.target for skip in same)
        evidence = search.evidence(targets, same[0].split) + (" of a sample" if n_rows < n_samples else "")
        found.append(Found(_rule(encoding, targets, condition), evidence, doubt))
    suggestions = [each for each in found if each.doubt]
    return [each for each in found if not each.doubt] + suggestions[:_MOST_SUGGESTIONS]


def _is_filled(column: Column) -> bool:
    return column.width > 0 or isinstance(column, Constant)


def _rule(encoding: Encoding, targets: list[int], condition: str) -> str:
    return f"{', '.join(column_in_rule(encoding, k) for k in targets)} only if {condition}"


@dataclass
class _Search:
    frames: Frames
    encoding: Encoding
    data: Data

    @cached_property
    def answered(self) -> Array:
        """(n_samples, n_columns)."""
        return np.hstack([frame.notna().to_numpy(bool) for frame in self.frames.values()])

    @cached_property
    def targets(self) -> list[int]:
        has_blanks = np.sum(~self.answered, axis=0) >= _FEWEST_BLANKS
        return [k for k in np.flatnonzero(has_blanks).tolist() if _is_filled(self.encoding.columns[k])]

    @cached_property
    def deciders(self) -> list[Decider]:
        """Where not all can be tried, labels come before numbers, and small views before large ones."""
        columns, views, taken = self.encoding.columns, self.encoding.by_view, redcap_keys(self.encoding)
        places = [
            k for k, each in enumerate(columns) if isinstance(each, Labels | Numeric | Key | Tick | Unused)
        ]
        places.sort(key=lambda k: (isinstance(columns[k], Numeric), len(views[columns[k].view])))
        most = min(_MOST_STEPS // (len(self.answered) * len(self.targets)) + 1, _MOST_DECIDERS)
        deciders = (
            Decider.of(k, columns[k], self.frames[columns[k].view].iloc[:, columns[k].position])
            for k in places[:most]
            if k not in taken and columns[k].kind != "censored"
        )
        return [each for each in deciders if each.is_measure or 1 < len(each.levels) <= _MOST_LEVELS]

    @cached_property
    def least_score(self) -> float:
        """Bonferroni's bound over all pairs."""
        return float(np.log(len(self.targets) * len(self.deciders) / _CHANCE))

    def skips(self, targets: list[int], rows: Array, depth: int = 1) -> Iterator[_Skip]:
        """Each target's best condition, and then its further ones among the rows that meet that."""
        if not targets or not self.deciders or depth > _MOST_CONDITIONS:
            return
        alike = defaultdict(list)
        promising = self.screen.rivals(self.answered[:, targets], rows, self.least_score / 3)
        for target, rivals in zip(targets, promising, strict=True):
            if split := self._best(target, rivals, rows):
                condition = split.condition(column_in_rule(self.encoding, split.decider.index))
                alike[condition].append(_Skip(target, split, condition, self._doubt(target, split, rows)))
        for same in alike.values():
            asked = rows & same[0].split.asked
            further = list(self.skips([skip.target for skip in same], asked, depth + 1))
            for skip in same:
                narrowed = [asked, *(each.split.asked for each in further if each.target == skip.target)]
                if self.answered[np.all(narrowed, axis=0), skip.target].mean() < _LEAST_ANSWERED:
                    skip = replace(skip, doubt=skip.doubt or "most cells are blank in the other rows too")
                yield skip
            yield from further

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.deciders)

    def _best(self, target: int, rivals: list[Decider], rows: Array) -> Split | None:
        """Rivals meet on the rows that have both, so that a decider's holes do not favour its proxy."""
        answered, columns = self.answered[:, target], self.encoding.columns
        splits = (each.split(rows, answered) for each in rivals if each.index != target)
        best = None
        for split in (each for each in splits if each and self._is_beyond_chance(each, rows, answered)):
            if best is None:
                best = split
                continue
            shared = rows & (best.decider.codes >= 0) & (split.decider.codes >= 0)
            lead = _surprise_in(split.skipped[shared], answered[shared])
            lead -= _surprise_in(best.skipped[shared], answered[shared])
            # A question is named like the one that leads to it, and follows it closely.
            old, new = (
                (share_a_stem(each.column, columns[target]), each.index < target, -abs(each.index - target))
                for each in (best.decider, split.decider)
            )
            if lead > _CLEAR_LEAD or (lead > -_CLEAR_LEAD and new > old):
                best = split
        return best

    def _is_beyond_chance(self, split: Split, rows: Array, answered: Array) -> bool:
        """Rows of one group that agree count once, since a group may lack a column for reasons of its own."""
        if split.score < self.least_score:
            return False
        if not self.encoding.group or self.data.panel is None or isinstance(split.decider.column, Key):
            return True
        cases = (4 * self.data.panel.groups + 2 * split.skipped + answered)[rows & (split.decider.codes >= 0)]
        cases = np.unique(cases)
        return _surprise_in(cases & 2 > 0, cases & 1 > 0) >= self.least_score

    def _doubt(self, target: int, split: Split, rows: Array) -> str | None:
        columns, skipped = self.encoding.columns, rows & split.skipped
        column, first = columns[target], target - columns[target].position
        doubt = doubt_about(split, column, rows)
        if split.decider.column.view != column.view and self._lacks_view[column.view][skipped].mean() > 0.9:
            return f"these may instead be samples that lack the view {column.view}"
        is_doubtful = doubt == NOT_MEASURED or share_a_stem(split.decider.column, column)
        for earlier in range(max(first, target - 50), target):
            if not is_doubtful and are_repeats(column, columns[earlier]):
                doubt = NOT_RECORDED if self.answered[skipped, earlier].mean() > 0.5 else doubt
        return doubt

    @cached_property
    def _lacks_view(self) -> dict[str, Array]:
        return {
            view: self.frames[view]
            .iloc[:, [c.position for c in columns if _is_filled(c)]]
            .isna()
            .to_numpy()
            .all(axis=1)
            for view, columns in self.encoding.by_view.items()
        }

    def evidence(self, targets: list[int], split: Split) -> str:
        answered = self.answered[:, targets].any(axis=1)
        n_skipped, n_asked = split.skipped.sum(), split.asked.sum()
        n_blank = np.sum(~answered & split.skipped)
        share = f"all {n_skipped:,}" if n_blank == n_skipped else f"{n_blank:,} of the {n_skipped:,}"
        return (
            f"{'it is' if len(targets) == 1 else 'they are'} given in {np.sum(answered & split.asked):,} of the "
            f"{n_asked:,} rows that meet this, and blank in {share} other rows"
        )


def _surprise_in(skipped: Array, answered: Array) -> float:
    return float(surprise(skipped.sum(), np.sum(skipped & answered), len(skipped), answered.sum()))


def _without_circles(skips: list[_Skip]) -> list[_Skip]:
    """The strongest first."""
    kept: list[_Skip] = []
    deciders: dict[int, set[int]] = defaultdict(set)
    for skip in sorted(skips, key=lambda skip: (bool(skip.doubt), -skip.split.score)):
        above = latest = {skip.split.decider.index}
        while latest := set().union(*(deciders[k] for k in latest)) - above:
            above = above | latest
        if skip.target not in above:
            kept.append(skip)
            deciders[skip.target].add(skip.split.decider.index)
    return kept


def _nested(skips: list[_Skip], answered: Array) -> Iterator[_Skip]:
    """No condition holds on a skipped cell, so a column inherits the conditions of its decider."""
    sure = defaultdict(list)
    for skip in (skip for skip in skips if not skip.doubt):
        sure[skip.target].append(skip)
    for skip in skips:
        inherited = {above.condition for own in sure[skip.target] for above in sure[own.split.decider.index]}
        is_contradicted = any(
            answered[above.split.skipped, skip.target].mean() > 2 * STRAY_SHARE
            for above in sure[skip.split.decider.index]
        )
        if skip.condition not in inherited and not is_contradicted:
            yield skip
