"""Known results, and other studies' trials, on their way into a study."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from tuner.errors import InputError, listing
from tuner.results import Result, directions_of
from tuner.space import Space
from tuner.space.points import checked_point
from tuner.trials import IMPORTED, State, Trial, with_full_budget

if TYPE_CHECKING:
    import optuna


class _HasResult(Protocol):
    @property
    def result(self) -> Result: ...


Source: TypeAlias = (
    "Result | _HasResult | optuna.Study | Iterable[Trial | optuna.trial.FrozenTrial] | str | os.PathLike[str]"
)


def importable(source: Source, space: Space | None, directions: list[str]) -> list[Trial]:
    """The source's complete and pruned trials that lie in the space."""
    trials, theirs = _trials_of(source)
    if theirs not in (None, directions):
        raise InputError(
            f"the trials to start from have the direction {listing(theirs or ())}, not {listing(directions)}"
        )
    kept, reasons = [], []
    for trial in trials:
        if trial.state not in (State.COMPLETE, State.PRUNED):
            continue
        if trial.values and len(trial.values) != len(directions):
            raise InputError(
                f"trial {trial.number} to start from has {len(trial.values)} values, not {len(directions)}"
            )
        try:
            params = trial.params if space is None else checked_point(space, trial.params)
        except InputError as error:
            reasons.append(str(error))
            continue
        if not params.keys() <= (ranges := space or trial.ranges).keys():
            reasons.append("the range of a parameter is unknown")
            continue
        rungs = {key: value for key, value in trial.marks.items() if key.startswith("completed_rung")}
        copy = replace(trial, params=params, ranges=ranges, marks=rungs | {IMPORTED: True})
        kept.append(with_full_budget(copy, space or {}))
    if reasons:
        message = f"{len(reasons)} of the trials to start from lie outside the space: {reasons[0]}"
        if not kept:
            raise InputError(message)
        warnings.warn(f"{message}; the other {len(kept)} are used", stacklevel=4)
    return kept


def _trials_of(source: Any) -> tuple[list[Trial], list[str] | None]:
    from tuner.store.browsing import load_studies
    from tuner.trials.as_optuna import from_frozen

    if isinstance(source, str | os.PathLike):
        place, mark, name = os.fspath(source).rpartition("#")
        is_named = mark and not Path(source).exists()
        studies = load_studies(place, name) if is_named else load_studies(os.fspath(source))
        if len(studies) != 1:
            raise InputError(
                f"name one of the studies to start from, as PLACE#NAME: {listing(each.name for each in studies)}"
            )
        source = studies[0]
    source = getattr(source, "result", source)
    if isinstance(source, Result):
        return source.trials, directions_of(source.direction)
    directions = [each.name.lower() for each in source.directions] if hasattr(source, "directions") else None
    try:
        return [
            each if isinstance(each, Trial) else from_frozen(each)
            for each in getattr(source, "trials", source)
        ], directions
    except (TypeError, AttributeError):
        raise InputError(
            f"start from a study, a result, a list of trials or a storage, not {source!r}"
        ) from None
