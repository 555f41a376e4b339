"""The folds that every trial is scored on."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import optuna

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.validation.holdout import assign_folds
from tuner.multiview.validation.proxies import find_proxies, pattern_weights, patterns
from tuner.multiview.validation.scoring import Cells, Scorer

_DEFAULT_FOLDS = 5
_ENOUGH_CELLS = 30_000  # in every view; more folds would cost time and change no choice
_ENOUGH_CELLS_IN_HASTE = 3000  # where a fold of the other views is costly
# Large data is scored on only so many cells in all folds, or on those of so many rows if they are more.
_MOST_CELLS, _FEWEST_ROWS = 600_000, 250


@dataclass
class _ClearlyBehind(optuna.pruners.BasePruner):
    """Drops a trial whose remaining folds are unlikely to make up its distance from the best."""

    fold_noise: float
    n_folds: int

    def prune(self, study: optuna.Study, trial: optuna.trial.FrozenTrial) -> bool:
        done, best = trial.last_step or 1, _best_of(study)
        margin = self.fold_noise * math.sqrt(1 / done - 1 / self.n_folds)
        return bool(best and best.value and trial.intermediate_values[done] > best.value * (1 + margin))


def _best_of(study: optuna.Study) -> optuna.trial.FrozenTrial | None:
    complete = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
    scored = [trial for trial in complete if "fold_losses" in trial.user_attrs]
    return min(scored, key=lambda trial: trial.value or 0, default=None)


class Validation:
    """`n_folds=None` splits in five, and uses only as many of the five as large data needs.

    Large data is `hasty` unless told otherwise: it makes do with fewer held-out cells in its narrowest view, and
    with looser solves.
    """

    def __init__(
        self,
        data: Data,
        n_folds: int | None,
        seed: int,
        most_folds: int | None = None,
        weights: Array | None = None,
        hasty: bool | None = None,
    ) -> None:
        self.data, self.scorer = data, Scorer(data)
        self.n_splits = n_folds or _DEFAULT_FOLDS
        self.training_share = 1 - 1 / self.n_splits
        self._assignment, self._numbers = assign_folds(data, self.n_splits, seed), list[int]()
        self.is_hasty = data.is_large if hasty is None else hasty
        enough = _ENOUGH_CELLS_IN_HASTE if self.is_hasty else _ENOUGH_CELLS
        fewest = min(int(data.observed[:, view].sum()) for view in data.layout.slices)
        likely_folds = n_folds or min(math.ceil(enough * self.n_splits / max(fewest, 1)), self.n_splits)
        self.folds: list[Cells] = []
        counts = np.zeros(len(data.layout.names))
        for fold in range(self.n_splits)[:most_folds]:
            if (n_folds or counts.min() < enough) and (held_out := self._assignment == fold).any():
                scored = (
                    _thinned(held_out, data, likely_folds, [seed, 5, fold]) if data.is_large else held_out
                )
                self.folds.append(Cells.of(data, scored, weights, hidden=held_out))
                self._numbers.append(fold)
                counts += np.bincount(data.layout.view[self.folds[-1].columns], minlength=len(counts))
        if not self.folds:
            raise InputError(f"too few observed cells to hold any out, in {len(data.values)} samples")
        self.baselines = np.array([self.scorer.view_losses(cells, cells.baseline) for cells in self.folds])
        self.shares = self.scorer.shares(self.baselines.sum(axis=0))
        # About how far chance moves the relative difference between two similar models, on one fold:
        # 1/√cells, halved because the two models err on much the same cells.
        importance = self.shares * self.baselines.sum(axis=0)
        self.fold_noise = 0.5 * float(
            np.sqrt(np.sum(importance**2 * len(self.folds) / np.maximum(counts, 1)))
        )
        self.noise = self.fold_noise / math.sqrt(len(self.folds))

    def score(self, predict: Callable[[int], Array], trial: optuna.Trial) -> float:
        """Reports, fold by fold, the score that it is heading for: the best trial's, times the ratio on those folds."""
        losses, rival = np.zeros((0, len(self.shares))), _best_of(trial.study)
        for fold, cells in enumerate(self.folds):
            losses = np.vstack([losses, self.scorer.view_losses(cells, predict(fold))])
            value, done = float(losses.sum(axis=0) @ self.shares), fold + 1
            trial.set_user_attr(
                "view_losses", self._by_view(losses.sum(axis=0), self.baselines[:done].sum(axis=0))
            )
            trial.set_user_attr("fold_losses", (losses @ self.shares).tolist())
            so_far = rival.user_attrs["fold_losses"] if rival else [1.0] * len(self.folds)
            trial.report(value * sum(so_far) / max(sum(so_far[:done]), 1e-300), done)
            if done < len(self.folds) and trial.should_prune():
                raise optuna.TrialPruned
        return value

    @property
    def pruner(self) -> optuna.pruners.BasePruner:
        return _ClearlyBehind(self.fold_noise, len(self.folds))

    def relative_losses(self, predicted: Array) -> dict[str, float]:
        """Each view's loss over the column means', for predictions of `cells`."""
        return self._by_view(self.scorer.view_losses(self.cells, predicted), self.baselines.sum(axis=0))

    def _by_view(self, losses: Array, baselines: Array) -> dict[str, float]:
        triples = zip(self.data.layout.names, losses, baselines, strict=True)
        return {name: float(loss / baseline) for name, loss, baseline in triples if baseline > 0}

    @cached_property
    def cells(self) -> Cells:
        return Cells.joined(self.folds)

    def pick(self, predictions: Iterable[Array]) -> Array:
        """The predictions of `cells`, out of each fold's matrix."""
        return np.concatenate([cells.pick(each) for cells, each in zip(self.folds, predictions, strict=True)])

    @property
    def fold_of_cells(self) -> Array:
        return np.repeat(np.arange(len(self.folds), dtype=np.int8), [len(cells.rows) for cells in self.folds])

    @cached_property
    def lacked_view(self) -> Array:
        """For each of `cells`, whether its sample had nothing else of that view in the fold."""
        view = self.data.layout.view
        return np.concatenate(
            [
                self.training(k).lacks_view()[cells.rows, view[cells.columns]]
                for k, cells in enumerate(self.folds)
            ]
        )

    @cached_property
    def proxies(self) -> tuple[Array, Array]:
        return find_proxies(self.data)

    @cached_property
    def pattern_weights(self) -> Array:
        """For each of `cells`, how much its row, as its fold had it, resembles the rows of the real holes."""
        found = [
            patterns(self.training(k).observed, c.rows, c.columns, *self.proxies)
            for k, c in enumerate(self.folds)
        ]
        return pattern_weights(self.data, np.concatenate(found), *self.proxies)

    def hidden(self, fold: int) -> Array:
        """A mask of the fold's cells, scored or not."""
        return self._assignment == self._numbers[fold]

    def training(self, fold: int) -> Data:
        return self.data.without(self.hidden(fold))

    def without_cells(self, chosen: Array) -> Data:
        if not chosen.any():
            return self.data
        values = self.data.values.copy()
        values[self.cells.rows[chosen], self.cells.columns[chosen]] = np.nan
        return replace(self.data, values=values)


def _thinned(held_out: Array, data: Data, n_folds: int, seed: list[int]) -> Array:
    """By whole rows of a view, which keeps a category's levels together. Small views and sparse columns lose none."""
    share = max(_MOST_CELLS / np.count_nonzero(held_out), _FEWEST_ROWS / len(held_out)) / n_folds
    if share >= 1:
        return held_out
    counts, view = held_out.sum(axis=0), data.layout.view
    by_view = np.maximum(np.bincount(view, counts), 1)
    # Views count alike in the score, so each may have an equal part of the cells.
    shares = np.maximum(share, _MOST_CELLS / n_folds / len(by_view) / by_view)[view]
    is_plentiful = 2 * counts > np.median(counts)
    tickets = np.random.default_rng(seed).random(len(held_out))
    return held_out & ((tickets[:, None] <= shares) | ~is_plentiful)
