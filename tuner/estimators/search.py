"""Hyperparameter search for scikit-learn's estimators."""

import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Self

import joblib
import numpy as np
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import RandomizedSearchCV, check_cv
from sklearn.utils import get_tags, indexable
from sklearn.utils.metadata_routing import process_routing

from tuner.engine import pruners
from tuner.engine.study import Search, Task, run_study
from tuner.errors import InputError, RunError
from tuner.estimators.searching.candidates import Candidates
from tuner.estimators.searching.folds import CrossValidation, Hopeless, searched_key
from tuner.estimators.searching.table import cv_results
from tuner.estimators.seeds import seed_of
from tuner.optimizers import DEFAULT, OptimizerLike
from tuner.results import Result
from tuner.space.ranges import stable_repr
from tuner.trials import State, Trial

Distributions = Mapping[str, Any] | Sequence[Mapping[str, Any]]


class SearchCV(RandomizedSearchCV):
    """A drop-in for scikit-learn's `RandomizedSearchCV` that learns from its trials, and drops hopeless ones early.

    Args:
        estimator: Any scikit-learn estimator or pipeline.
        space: By parameter: a `Float`, `Int` or `Choice`, a list of any objects, or a SciPy distribution.
            A list of such dicts chooses among them.
        n_trials: The number of candidates in all, those in `storage` included.
        cv: As in scikit-learn.
        scoring: As in scikit-learn. Of several scorers, the search follows `refit`'s, or else the first.
        n_jobs: Candidates at once.
        random_state: The seed of the search.
        refit: As in scikit-learn: True, False, a scorer's name, or a function of `cv_results_`.
        optimizer: As in `optimize`.
        pruner: "folds" drops a candidate that is clearly behind the best on the folds so far, unless `refit` is
            a function. Or as in `optimize`; None drops nothing.
        storage: A SQLite file, a `.journal` or a PostgreSQL URL. With it, a repeated `fit` on the same data and
            folds resumes.
        name: The study's name in `storage`.
        error_score: The score of a fit that fails, or "raise".
        return_train_score: As in scikit-learn.
        verbose: Above 0, show a progress bar.
        param_distributions: scikit-learn's name for `space`.
        n_iter: scikit-learn's name for `n_trials`, which it overrides.
        pre_dispatch: Has no effect: no candidate is chosen before a worker is free.

    Attributes:
        cv_results_: As in scikit-learn, with each candidate's "state". A pruned one has NaN in its later splits,
            an estimate as its mean, and a rank after all complete ones.
        result_: The study's `Result`. All attributes of `RandomizedSearchCV` are there too.

    Example:
        >>> import tuner
        >>> from sklearn.datasets import load_iris
        >>> from sklearn.svm import SVC
        >>> space = {"C": tuner.Float(1e-2, 1e2, log=True), "kernel": ["linear", "rbf"]}
        >>> search = tuner.SearchCV(SVC(), space, n_trials=10, random_state=0).fit(*load_iris(return_X_y=True))
        >>> bool(search.best_score_ > 0.95)
        True
    """

    def __init__(
        self,
        estimator: Any,
        space: Distributions | None = None,
        n_trials: int = 40,
        *,
        cv: Any = 5,
        scoring: Any = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        optimizer: OptimizerLike = DEFAULT,
        pruner: pruners.PrunerLike = "folds",
        storage: str | os.PathLike[str] | None = None,
        name: str = "study",
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        verbose: int = 0,
        param_distributions: Distributions | None = None,
        n_iter: int | None = None,
        pre_dispatch: int | str = "2*n_jobs",
    ) -> None:
        self.estimator = estimator
        self.space = space
        self.n_trials = n_trials
        self.cv = cv
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.refit = refit
        self.optimizer = optimizer
        self.pruner = pruner
        self.storage = storage
        self.name = name
        self.error_score = error_score
        self.return_train_score = return_train_score
        self.verbose = verbose
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.pre_dispatch = pre_dispatch

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, and refit the best candidate on all the data.

        Args:
            X: The samples.
            y: Their targets, if any.
            **params: `groups` for the splitter, and anything for the estimator's `fit`.

        Raises:
            InputError: An argument is invalid, or the stored study has other data, folds or another space.
                If every candidate fails, the first one's own error is raised.
        """
        X, y = indexable(X, y)
        objective, for_refit = self._objective(X, y, params)
        self.result_ = self._run(objective)
        trials, leader = [trial for trial in self.result_.trials if trial.finished], self.result_.best_trial
        error_score = np.nan if isinstance(self.error_score, str) else self.error_score
        self.n_splits_ = len(objective.splits)
        self.cv_results_ = cv_results(trials, leader, objective.candidates, self.n_splits_, error_score)
        key = searched_key(leader.details["folds"][0], objective.metric)
        self.multimetric_, self.scorer_ = (
            key != "test_score" or isinstance(self.scoring, Mapping),
            self._scorer(),
        )
        if self.multimetric_ and self.refit and not callable(self.refit) and key != f"test_{self.refit}":
            raise InputError(
                f"with several scorers, refit must name one of them, or be False, not {self.refit!r}"
            )
        if self.refit or not self.multimetric_:
            self._choose(trials.index(leader), key)
        if self.refit:
            self._refit(X, y, for_refit)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = get_tags(self.estimator).target_tags.multi_output
        return tags

    def _objective(self, X: Any, y: Any, params: dict[str, Any]) -> tuple[CrossValidation, dict[str, Any]]:
        """And the keywords of the estimator's own `fit`."""
        given = [each for each in (self.space, self.param_distributions) if each is not None]
        if len(given) != 1:
            raise InputError("give either space or param_distributions")
        if self.error_score != "raise" and not isinstance(self.error_score, Real):
            raise InputError(f'error_score must be "raise" or a number, not {self.error_score!r}')
        is_several = isinstance(self.scoring, Mapping | list | tuple | set)
        if is_several and self.refit and not callable(self.refit) and self.refit not in self.scoring:
            raise InputError(
                f"with several scorers, refit must name one of them, or be False, not {self.refit!r}"
            )
        self._scorer()
        for_folds = for_refit = {name: value for name, value in params.items() if name != "groups"}
        for_splitter = {"groups": params.get("groups")}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            for_refit, for_splitter = routed.estimator.fit, routed.splitter.split
            used = [*for_refit.values(), *routed.scorer.score.values()]
            for_folds = {name: value for name, value in params.items() if any(value is each for each in used)}
        splits = list(
            check_cv(self.cv, y, classifier=is_classifier(self.estimator)).split(X, y, **for_splitter)
        )
        if not splits:
            raise InputError("the splitter gave no fold")
        options = {"scoring": self.scoring, "return_train_score": self.return_train_score}
        metric = self.refit if isinstance(self.refit, str) else None
        return CrossValidation(
            clone(self.estimator), Candidates(given[0]), X, y, splits, for_folds, options, metric
        ), for_refit

    def _scorer(self) -> Any:
        if not isinstance(self.scoring, Mapping | list | tuple | set):
            return check_scoring(self.estimator, self.scoring)
        named = self.scoring if isinstance(self.scoring, Mapping) else {name: name for name in self.scoring}
        return {name: check_scoring(self.estimator, each) for name, each in named.items()}

    def _run(self, objective: CrossValidation) -> Result:
        failures: list[Trial] = []

        def note_failure(trial: Trial) -> bool:
            failures.extend([trial] if trial.state is State.FAILED else [])
            return self.error_score == "raise" and bool(failures)

        def raise_as_it_was() -> None:
            for index in range(len(objective.splits)) if failures and "error" in failures[0].details else ():
                objective.scores(failures[0].params, index)

        pruner = (None if callable(self.refit) else Hopeless()) if self.pruner == "folds" else self.pruner
        task = Task(
            objective, objective.candidates.space, "maximize", (), self._fingerprint(objective), pruner=pruner
        )
        n_trials = self.n_trials if self.n_iter is None else self.n_iter
        options: dict[str, Any] = {"callbacks": [note_failure], "progress": self.verbose > 0}
        search = Search(
            self.optimizer,
            n_trials,
            self.n_jobs,
            seed_of(self.random_state),
            self.storage,
            self.name,
            **options,
        )
        try:
            result = run_study(task, search)
        except RunError:
            raise_as_it_was()
            raise
        if self.error_score == "raise":
            raise_as_it_was()
        if failures:
            reason = failures[0].details.get("error", failures[0].details["reason"])
            warnings.warn(
                f"{len(failures)} candidates failed, the first with {reason}", FitFailedWarning, stacklevel=3
            )
        return result

    def _fingerprint(self, objective: CrossValidation) -> dict[str, Any]:
        if self.storage is None:
            return {}
        settings = stable_repr([type(self.estimator), self.estimator.get_params()])
        return {
            "the data": joblib.hash([objective.X, objective.y, objective.fit_params]),
            "the folds": joblib.hash(objective.splits),
            "the estimator": joblib.hash(settings),
            "the scoring": stable_repr(
                [sorted(self.scoring) if isinstance(self.scoring, set) else self.scoring, objective.metric]
            ),
            "the training scores": self.return_train_score,
        }

    def _choose(self, leader: int, key: str) -> None:
        self.best_index_ = self.refit(self.cv_results_) if callable(self.refit) else leader
        if not isinstance(self.best_index_, Integral) or not 0 <= self.best_index_ < len(
            self.cv_results_["params"]
        ):
            raise InputError(f"refit returned {self.best_index_!r}, which is no candidate's index")
        self.best_params_: dict[str, Any] = self.cv_results_["params"][self.best_index_]
        if not callable(self.refit):
            self.best_score_ = self.cv_results_[f"mean_{key}"][leader]

    def _refit(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        began = time.monotonic()
        self.best_estimator_ = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        self.best_estimator_.fit(*([X] if y is None else [X, y]), **params)
        self.refit_time_ = time.monotonic() - began
        if hasattr(self.best_estimator_, "feature_names_in_"):
            self.feature_names_in_ = self.best_estimator_.feature_names_in_
