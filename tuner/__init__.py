"""Derivative-free tuning of any objective, and tuned multi-view matrix completion."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optuna import TrialPruned as TrialPruned

    from tuner.engine.manual import Study
    from tuner.engine.optimize import optimize
    from tuner.errors import InputError, RunError
    from tuner.estimators.completer import MatrixCompleter
    from tuner.estimators.imputer import MultiViewImputer
    from tuner.estimators.pooling import pool
    from tuner.estimators.search import SearchCV
    from tuner.optimizers import Optimizer
    from tuner.optimizers.auto.sampler import AutoSampler
    from tuner.optimizers.snobfit.sampler import SnobfitSampler
    from tuner.results import Result
    from tuner.space import Budget, Choice, Float, Int, Space
    from tuner.trials import Trial
    from tuner.workers.context import current_trial

__all__ = [
    "AutoSampler",
    "Budget",
    "Choice",
    "Float",
    "InputError",
    "Int",
    "MatrixCompleter",
    "MultiViewImputer",
    "Optimizer",
    "Result",
    "RunError",
    "SearchCV",
    "SnobfitSampler",
    "Space",
    "Study",
    "Trial",
    "current_trial",
    "optimize",
    "pool",
]

# Loaded on first use, so that `tuner --help` and worker processes start fast.
_HOMES = {
    "errors": ["InputError", "RunError"],
    "estimators.completer": ["MatrixCompleter"],
    "estimators.imputer": ["MultiViewImputer"],
    "estimators.pooling": ["pool"],
    "optimizers": ["Optimizer"],
    "optimizers.auto.sampler": ["AutoSampler"],
    "optimizers.snobfit.sampler": ["SnobfitSampler"],
    "space": ["Budget", "Choice", "Float", "Int", "Space"],
    "engine.optimize": ["optimize"],
    "engine.manual": ["Study"],
    "estimators.search": ["SearchCV"],
    "results": ["Result"],
    "trials": ["Trial"],
    "workers.context": ["current_trial"],
}


def __getattr__(name: str) -> Any:
    if name == "TrialPruned":  # Optuna's own, for objectives that do not import it
        return import_module("optuna").TrialPruned
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"tuner.{module}"), name)
    raise AttributeError(f"module 'tuner' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
