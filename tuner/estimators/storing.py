"""What an imputer's file holds beside the model."""

from pathlib import Path
from typing import Any

import numpy as np

from tuner.estimators.containers.keys import fitted_keys
from tuner.estimators.containers.split_table import table_columns
from tuner.estimators.rules import column_name, rule_settings
from tuner.multiview.saving import load_model, save_model


def save_imputer(imputer: Any, path: Path) -> None:
    notes = {
        "summary": imputer.summary_,
        "groups": imputer._groups,
        "features": getattr(imputer, "feature_names_in_", np.array([])).tolist(),
        "parameters": _parameters(imputer),
        "indicated": imputer._indicated,
    }
    if keys := fitted_keys(imputer._model.encoding):
        asked = {role: getattr(imputer, role) for role in keys}
        positions = {role: int(key) for role, key in asked.items() if isinstance(key, int | np.integer)}
        notes["related"] = positions | {
            "add_times": "all" if imputer.add_times == "all" else bool(imputer.add_times)
        }
    save_model(imputer._model, path, notes)


def _parameters(imputer: Any) -> dict[str, Any]:
    rules = rule_settings(imputer.rules, imputer.find_rules, imputer.predictors)
    return {
        "rules": list(rules.given) or None,
        "find_rules": rules.finds,
        "predictors": list(rules.predictors) or None,
        "colour_by": None if imputer.colour_by is None else column_name(imputer.colour_by),
        "size_factors": "auto" if imputer.size_factors == "auto" else bool(imputer.size_factors),
    }


def load_imputer(cls: type[Any], path: Path) -> Any:
    model, notes = load_model(path)
    time = model.encoding.time
    imputer = cls(model.name, views=notes.get("groups"), past_only=bool(time and time.past_only))
    names: dict[Any, str] = {role: key.name for role, key in fitted_keys(model.encoding).items()}
    imputer.set_params(**names | notes.get("related", {}) | notes.get("parameters", {}))
    imputer._model, imputer.summary_, imputer._groups = model, notes["summary"], notes.get("groups")
    imputer._indicated = notes.get("indicated")
    imputer.add_indicator = imputer._indicated is not None
    if imputer._groups:
        imputer.n_features_in_ = len(table_columns(model.encoding, imputer._groups))
    if notes.get("features"):
        imputer.feature_names_in_ = np.array(notes["features"], dtype=object)
    return imputer
