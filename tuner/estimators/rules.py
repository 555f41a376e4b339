"""The imputer's `rules`, `find_rules` and `predictors`."""

from collections.abc import Iterable, Mapping

import numpy as np

from tuner.errors import InputError
from tuner.multiview.settings import RuleSettings


def rule_settings(rules: object, find_rules: object, predictors: object) -> RuleSettings:
    """A pipeline may need every cell, so a found "only if" is only suggested."""
    if not isinstance(find_rules, bool | np.bool_):
        raise InputError(f"find_rules must be True or False, not {find_rules!r}")
    columns = [
        ".".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in _listed(predictors)
    ]
    given = texts("rules", rules, "start <= end")
    return RuleSettings(given, bool(find_rules), leaves_skipped=False, predictors=columns)


def texts(parameter: str, given: object, example: str) -> list[str]:
    """One text, several, or None."""
    items = _listed(given)
    if isinstance(given, Mapping) or not all(isinstance(each, str) for each in items):
        raise InputError(f"{parameter} must be a list of texts such as [{example!r}], not {given!r}")
    return list(map(str, items))


def _listed(given: object) -> list[object]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]
