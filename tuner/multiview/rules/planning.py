"""A fit's rules: the user's, and those that the data shows; and what the user is told of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tuner.errors import InputError, listing
from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.rules.binding import column_in_rule, find_column
from tuner.multiview.rules.finding.formulas import find_formulas
from tuner.multiview.rules.finding.found import Found
from tuner.multiview.rules.finding.skips import find_skips
from tuner.multiview.rules.rule import OnlyIf, Rule, read_rule
from tuner.multiview.rules.rule_set import RuleSet
from tuner.multiview.settings import RuleSettings
from tuner.views import Frames, samples_of

_SAMPLES_SHOWN, _SAMPLES_LISTED = 20, 1000


@dataclass
class PlannedRules:
    rule_set: RuleSet | None = None
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    facts: list[dict[str, Any]] = field(default_factory=list)  # for the summary


def plan_rules(
    frames: Frames, encoding: Encoding, data: Data, settings: RuleSettings, formulas: bool
) -> PlannedRules:
    """`formulas` says whether to look for those, beside blanks that are no holes."""
    planned, given = PlannedRules(), [read_rule(text, encoding) for text in dict.fromkeys(settings.given)]
    predictors = _places(encoding, settings.predictors, "predictor")
    always_filled = _places(encoding, settings.always_filled, "column to fill")
    rules = list(RuleSet.of(given).rules)
    if settings.finds:
        decided = [index for rule in given if isinstance(rule, OnlyIf) for index in rule.targets]
        taken = [*predictors, *always_filled, *decided]
        for found in find_skips(frames, encoding, data):
            if (rule := _without_targets(found, taken, encoding)) and _fits_among(rule, rules):
                rules += _announced_skip(rule, found, encoding, settings, planned)
        for found in find_formulas(frames, encoding, data) if formulas else ():
            rule = read_rule(found.text, encoding)
            if not found.doubt and not _repeats(rule, rules) and _fits_among(rule, rules):
                rules.append(rule)
                planned.notices.append(
                    f"fills follow {rule.text}, since {found.evidence}; "
                    "--no-find-rules, or find_rules=False in Python, turns this off"
                )
    if not rules and not predictors:
        return planned

    rule_set = RuleSet.of(rules, predictors)
    observed = rule_set.given_rows(encoding, rule_set.attached(encoding, frames, data))
    planned.rule_set = RuleSet(
        tuple(rule.learned_from(observed) for rule in rule_set.rules), rule_set.predictors
    )
    for rule in planned.rule_set.rules:
        broken, is_found = rule.broken(observed), rule.text not in settings.given
        samples = samples_of(frames)[broken][:_SAMPLES_LISTED]
        planned.facts.append(
            {
                "text": rule.text,
                "found": is_found,
                "broken": int(broken.sum()),
                "samples": list(map(str, samples)),
            }
        )
        (planned.notices if is_found else planned.warnings).extend(broken_rows(rule, broken, frames))
    return planned


def broken_rows(rule: Rule, broken: Array, frames: Frames, how: str = "break") -> list[str]:
    if not broken.any():
        return []
    samples = listing(samples_of(frames)[broken], _SAMPLES_SHOWN)
    count = np.count_nonzero(broken)
    return [f"{count} row(s) {how} the rule {rule.text}; their given cells are left as they are: {samples}"]


def _places(encoding: Encoding, names: Sequence[str], role: str) -> list[int]:
    try:
        return [find_column(encoding, name) for name in names]
    except InputError as error:
        raise InputError(f"{role}: {error}") from None


def _without_targets(found: Found, taken: Iterable[int], encoding: Encoding) -> Rule | None:
    rule = read_rule(found.text, encoding)
    if len(left := [index for index in rule.targets if index not in taken]) == len(rule.targets):
        return rule
    names = ", ".join(column_in_rule(encoding, index) for index in left)
    return read_rule(f"{names} only if {rule.text.partition(' only if ')[2]}", encoding) if left else None


def _announced_skip(
    rule: Rule, found: Found, encoding: Encoding, settings: RuleSettings, planned: PlannedRules
) -> list[Rule]:
    """The rule, if it is to be applied."""
    names = [encoding.columns[index].name for index in rule.targets]
    if settings.leaves_skipped and not found.doubt:
        planned.notices.append(
            f"cells that do not apply stay blank, by the rule {rule.text}, since {found.evidence}; "
            f'to fill them, pass --fill "{",".join(names)}"'
        )
        return [rule]
    option = f'--rule "{rule.text}"' if settings.leaves_skipped else f"rules=[{rule.text!r}]"
    doubt = f", but {found.doubt}" if found.doubt else ""
    planned.warnings.append(
        f"blanks in {listing(names)} may be no holes, since {found.evidence}{doubt}. They are filled; "
        f"if they do not apply, pass {option}"
    )
    return []


def _repeats(rule: Rule, rules: list[Rule]) -> bool:
    """A user's formula outranks a found one for the same columns, or the same target."""
    formulas = [each for each in rules if not isinstance(each, OnlyIf) and each.tied_columns]
    return any(
        set(each.columns) == set(rule.columns) or set(each.targets) & set(rule.targets) for each in formulas
    )


def _fits_among(rule: Rule, rules: list[Rule]) -> bool:
    try:
        RuleSet.of([*rules, rule])
    except InputError:  # a circle
        return False
    return True
