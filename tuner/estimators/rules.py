"""The imputer's `rules`, `find_rules` and `predictors`, and the `shift` of its draws."""

from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from tuner.errors import InputError
from tuner.multiview.rules.syntax import name_in_rule
from tuner.multiview.settings import RuleSettings


def rule_settings(rules: object, find_rules: object, predictors: object) -> RuleSettings:
    """A pipeline may need every cell, so a found "only if" is only suggested."""
    if not isinstance(find_rules, bool | np.bool_):
        raise InputError(f"find_rules must be True or False, not {find_rules!r}")
    columns = [column_name(each) for each in _listed(predictors)]
    given = _texts("rules", rules, "start <= end")
    return RuleSettings(given, bool(find_rules), leaves_skipped=False, predictors=columns)


def shift_texts(shift: object) -> list[str]:
    """A dict gives the number to add to each column."""
    if not isinstance(shift, Mapping):
        return _texts("shift", shift, "score -= 2 if arm == 1")
    if not all(isinstance(amount, Real) and np.isfinite(float(amount)) for amount in shift.values()):
        raise InputError(f"shift must give a number for each column, as in {{'score': -2}}, not {shift!r}")
    return [f"{name_in_rule(column_name(key))} += {float(amount)!r}" for key, amount in shift.items()]


def column_name(key: object) -> str:
    """As rules name it. A pair is a view and a column."""
    return ".".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _texts(parameter: str, given: object, example: str) -> list[str]:
    """One text, several, or None."""
    items = _listed(given)
    if isinstance(given, Mapping) or not all(isinstance(each, str) for each in items):
        raise InputError(f"{parameter} must be a list of texts such as [{example!r}], not {given!r}")
    return list(map(str, items))


def _listed(given: object) -> list[object]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]
