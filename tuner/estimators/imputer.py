"""The scikit-learn transformer."""

import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Protocol, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from narwhals.typing import IntoDataFrame, IntoSeries
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from tuner.engine.study import Search
from tuner.errors import InputError, whole_number
from tuner.estimators import related
from tuner.estimators.containers.keyed_views import KeyedViews
from tuner.estimators.containers.keys import fitted_keys
from tuner.estimators.containers.split_table import table_columns
from tuner.estimators.containers.view_list import ViewList
from tuner.estimators.kinds import declared_kinds
from tuner.estimators.output import as_configured
from tuner.estimators.rules import rule_settings
from tuner.estimators.seeds import seed_of
from tuner.estimators.unpacking import Given, unpack_to_fill, unpack_to_fit
from tuner.multiview import tables
from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Rounding
from tuner.multiview.columns.encoding import Declared, Encoding
from tuner.multiview.draws.completions import completions
from tuner.multiview.factor_tables import factor_tables
from tuner.multiview.fitting import fit_views
from tuner.multiview.saving import as_record, from_record, load_model, save_model
from tuner.multiview.settings import DEFAULT_OPTIMIZER, FitSettings
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.optimizers import OptimizerLike
from tuner.runtime.progress import showing_progress
from tuner.views import Frames, samples_of


class _Annotated(Protocol):
    """An AnnData or a MuData, whose libraries are optional."""

    @property
    def obs_names(self) -> Any: ...


Table: TypeAlias = pd.DataFrame | pd.Series | IntoDataFrame | IntoSeries | _Annotated | ArrayLike
Tables: TypeAlias = Table | Sequence[Table | None] | Mapping[Any, Table | None]
ColumnGroup: TypeAlias = Sequence[Hashable] | slice | str | int
SameKind = TypeVar("SameKind", bound=Tables)


class MultiViewImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills missing cells in several tables about the same samples, and returns the kind that it was given.

    Each table is a view: samples as rows, with NaN or None in a missing cell. `X` is a list or dict of views,
    a MuData, or one table. A table is a pandas, polars or Arrow table or column, an AnnData, or an array; null
    and masked cells are missing too. Rows are matched on a pandas index or on `obs_names`, and otherwise by
    position, which is refused if an ID column shows another order. Columns that have names are matched by them.

    Args:
        model: "auto", or one of the paper's convex models: I00, I0R, J00, J0R, JL0 and JLR.
        views: Cuts one table into views: a dict or list of groups of columns, by name or position.
        group: What says which rows belong together, such as a patient or a school: a column's name or position,
            a level of a pandas index ("index" if that has no name), or a column of `obs`. It comes back unchanged.
        time: Likewise, each row's time: numbers, dates, labels such as "week 3", or ordered categories. Views
            that have group and time are matched on them, and a view with one row a group joins each of its rows.
        past_only: Predict a cell only from rows up to its own time, as a backtest must.
        add_times: Also return, after the given rows, one for each time that a group skips. "all" adds those
            before its first row and after its last too, such as a dropout's visits.
        kinds: Overrides the inferred kind of a column, or of a view's columns, by name or as (view, column):
            "numeric", "positive", "count", "ordinal", "proportion", "angle" or "categorical".
        missing: Why cells are missing: "random", "low" for values that are lost because they are low, or a
            dict of those by view. Cells such as "<0.05" among numbers are censored, whatever this says.
        rules: What every fill and draw obeys, such as "bmi = weight / height**2", "3 <= gcs <= 15", "start <= end"
            or "cigarettes only if smoker == 'Yes'". Cells that an "only if" rules out stay blank.
        find_rules: Also look for rules in the data. A found "only if" is not applied, but given in a warning.
        predictors: Columns that are used but not filled, by name or as (view, column).
        expected_values: Fill integer-typed columns with expected values too, which makes them float.
        n_trials: The convex model's trials: by default 40, or for auto up to 24, until they no longer pay. From a
            million cells, a search on a sample comes first, and by default at most 3 trials confirm it.
        optimizer: What searches the penalties: a name, an `Optimizer` or an Optuna sampler.
        folds: The folds of held-out cells. By default five, of which large data uses fewer.
        test_fraction: The share of observed cells to keep from all tuning. Their error is `summary_["test"]`;
            the convex and Gaussian stages are then refitted on every cell.
        n_jobs: Trials at once, or -1 for one a core. None runs them in this process, unless
            `joblib.parallel_config` says otherwise.
        random_state: The seed of the folds and the search.
        storage: A SQLite file, a `.journal` or a PostgreSQL URL for the trials. With it, a repeated `fit` resumes.
        name: The study's name in `storage`.
        progress: Show on standard error how far the search, and any other long step, has got.

    Attributes:
        summary_: Penalties, ranks, held-out errors and warnings, as in `summary.json`.
        outliers_: The suspected outliers among the fitted cells, most surprising first.
        factor_scores_: Samples × factors.
        factor_loadings_: Columns × factors.
        explained_variance_: Factors × views: the share of each view that a factor explains.

    References:
        Behmardi, Archambeau and Bouchard, "Overlapping Trace Norms in Multi-View Learning".

    Example:
        >>> import numpy as np
        >>> from tuner import MultiViewImputer
        >>> rng = np.random.default_rng(0)
        >>> size = rng.normal(size=(100, 1))
        >>> genes = size + 0.1 * rng.normal(size=(100, 6))
        >>> proteins = 50 + 10 * size + rng.normal(size=(100, 3))
        >>> truth, proteins[0, 0] = proteins[0, 0], np.nan
        >>> imputer = MultiViewImputer(n_trials=4, random_state=0)
        >>> genes, proteins = imputer.fit_transform([genes, proteins])
        >>> bool(abs(proteins[0, 0] - truth) < 3)
        True
    """

    def __init__(
        self,
        model: str = "auto",
        *,
        views: Mapping[str, ColumnGroup] | Sequence[ColumnGroup] | None = None,
        group: Hashable | None = None,
        time: Hashable | None = None,
        past_only: bool = False,
        add_times: bool | Literal["all"] = False,
        kinds: Mapping[Any, str] | None = None,
        missing: str | Mapping[Any, str] = "random",
        rules: str | Sequence[str] | None = None,
        find_rules: bool = True,
        predictors: Hashable | Sequence[Hashable] | None = None,
        expected_values: bool = False,
        n_trials: int | None = None,
        optimizer: OptimizerLike = DEFAULT_OPTIMIZER,
        folds: int | None = None,
        test_fraction: float = 0.0,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        storage: str | os.PathLike[str] | None = None,
        name: str = "study",
        progress: bool = False,
    ) -> None:
        self.model = model
        self.views = views
        self.group = group
        self.time = time
        self.past_only = past_only
        self.add_times = add_times
        self.kinds = kinds
        self.missing = missing
        self.rules = rules
        self.find_rules = find_rules
        self.predictors = predictors
        self.expected_values = expected_values
        self.n_trials = n_trials
        self.optimizer = optimizer
        self.folds = folds
        self.test_fraction = test_fraction
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.storage = storage
        self.name = name
        self.progress = progress

    def fit(self, X: Tables, y: object = None) -> Self:
        """Tune the model on held-out cells of `X`, then fit it on all of them.

        Args:
            X: A list or dict of views, or one table.
            y: Ignored. To use labels, pass them as a view.

        Returns:
            The imputer itself. What `summary_["warnings"]` lists is also issued as warnings.

        Raises:
            InputError: A parameter is wrong, the views cannot be aligned, or a column cannot be read.
            RunError: No trial succeeded, or the storage failed.
        """
        search = Search(
            optimizer=self.optimizer,
            n_trials=self.n_trials,
            n_jobs=self.n_jobs,
            seed=seed_of(self.random_state),
            storage=self.storage,
            name=self.name,
            progress=self.progress,
        )
        rules = rule_settings(self.rules, self.find_rules, self.predictors)
        settings = FitSettings(
            self.model, self.folds, self.test_fraction, search=search, missing=self.missing, rules=rules
        )
        keys = related.asked_keys(self.group, self.time, self.past_only, self.add_times)
        unpacked = unpack_to_fit(self, X, self.views, keys, self.add_times)
        given, frames, self._groups = unpacked.given, unpacked.given.frames, unpacked.groups
        kinds = {**declared_kinds(self.kinds, frames), **related.declared_keys(given)}
        encoding = related.with_order_of_times(_infer_encoding(frames, kinds), given)
        for message in (
            related.repeat_warnings(given, encoding) if keys else related.panel_hints(unpacked.tables)
        ):
            warnings.warn(message, stacklevel=2)
        fit = fit_views(frames, encoding, replace(settings, kinds=kinds, past_only=bool(self.past_only)))
        samples = samples_of(frames)
        factors = factor_tables(fit, samples)
        self._model, self.summary_, self.outliers_ = (
            fit.model,
            fit.summary,
            tables.outlier_table(fit, frames),
        )
        self.factor_scores_, self.factor_loadings_ = factors["scores"], factors["loadings"]
        self.explained_variance_ = factors["variance"]
        for message in fit.summary["warnings"]:
            warnings.warn(message, stacklevel=2)
        return self

    def transform(self, X: SameKind) -> SameKind:
        """Complete samples, new or fitted, without refitting.

        Args:
            X: As in `fit`. A view that is all NaN, None, or left out of a dict is predicted whole.
                Named columns that are not modelled, such as free text, may be left out.

        Returns:
            A copy of `X` with its holes filled. Observed cells are unchanged. Integer-typed columns get whole
            numbers and keep their type; float columns get expected values.

        Raises:
            InputError: The views or their columns are not the fitted ones.
        """
        given, forecast = self._predict(X)
        for message in self._model.warnings(given.frames, forecast):
            warnings.warn(message, stacklevel=2)
        rounding: Rounding = "none" if self.expected_values else "integer types"
        return self._filled(given, forecast, forecast.values, rounding)

    def draws(
        self, X: SameKind, n: int = 20, random_state: int | np.random.RandomState | None = None
    ) -> list[SameKind]:
        """Several completions, for multiple imputation. Run an analysis on each, and combine them with `pool`.

        They carry the noise, the dependence between a sample's holes, and the uncertainty of the model. Pass all
        the samples and columns of the analysis at once, its outcome too.

        Args:
            X: As in `transform`.
            n: How many.
            random_state: The seed.

        Returns:
            Copies of `X` whose holes, and censored cells, hold values that their columns could really have.

        Raises:
            InputError: `n` is not a whole number from 1 up, or `X` is not like the fitted data.
        """
        count, (given, forecast) = whole_number("the number of draws", n, 1), self._predict(X)
        for message in self._model.warnings(given.frames, forecast):
            warnings.warn(message, stacklevel=2)
        drawn = completions(self._model, forecast, count, self.summary_["samples"], seed_of(random_state))
        return [self._filled(given, forecast, values, "draw") for values in drawn]

    def _filled(self, given: Given, forecast: Forecast, values: Array, rounding: Rounding) -> Any:
        filled = given.restore(self._model.decode(given.frames, forecast, values, rounding))
        if isinstance(given, ViewList | KeyedViews) or self._groups is None:
            return filled
        names = [column.name for column in table_columns(self._model.encoding, self._groups)]
        return as_configured(self, filled, names)

    def probabilities(self, X: Tables) -> pd.DataFrame:
        """How likely each level of each missing label is.

        Args:
            X: As in `transform`.

        Returns:
            The columns sample, view, column, level and probability. A binary column has one row a cell, for
            its second level. Group and time follow, as in `intervals`.
        """
        given, forecast = self._predict(X)
        return related.named_cells(
            tables.probability_table(forecast, pd.RangeIndex(len(forecast.values))), given
        )

    def intervals(self, X: Tables, level: float = INTERVAL_LEVEL) -> pd.DataFrame:
        """An interval for each missing number, calibrated on held-out cells.

        Args:
            X: As in `transform`.
            level: The share of true values that the intervals should cover.

        Returns:
            A row a cell, with the columns sample, view, column, value, lower and upper; then group and time,
            if the model has them. A row that `add_times` added is named as `transform` names it.

        Raises:
            InputError: `level` is not between 0 and 1.
        """
        if not 0 < level < 1:
            raise InputError(f"level must be between 0 and 1, not {level!r}")
        given, forecast = self._predict(X)
        return related.named_cells(
            tables.interval_table(forecast, pd.RangeIndex(len(forecast.values)), level), given
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its summary to a file that later releases open, and that holds no code.

        Args:
            path: The file, by custom named *.npz. An earlier one is replaced whole.

        Raises:
            RunError: The file cannot be written.
        """
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", np.array([])).tolist()
        notes = {"summary": self.summary_, "groups": self._groups, "features": names}
        if keys := fitted_keys(self._model.encoding):
            asked = {role: getattr(self, role) for role in keys}
            positions = {role: int(key) for role, key in asked.items() if isinstance(key, int | np.integer)}
            notes["related"] = positions | {
                "add_times": "all" if self.add_times == "all" else bool(self.add_times)
            }
        save_model(self._model, Path(path), notes)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model from `save` or from `tuner fit`. No code in the file is run.

        Args:
            path: The file; `tuner fit` writes it as model.npz.

        Returns:
            A fitted imputer, with `summary_` but not the tables about the fitted samples.

        Raises:
            InputError: The file is absent, damaged, or from a later release.
        """
        model, notes = load_model(Path(path))
        time = model.encoding.time
        imputer = cls(model.name, views=notes.get("groups"), past_only=bool(time and time.past_only))
        names: dict[Any, str] = {role: key.name for role, key in fitted_keys(model.encoding).items()}
        imputer.set_params(**names | notes.get("related", {}))
        imputer._model, imputer.summary_, imputer._groups = model, notes["summary"], notes.get("groups")
        if imputer._groups:
            imputer.n_features_in_ = len(table_columns(model.encoding, imputer._groups))
        if notes.get("features"):
            imputer.feature_names_in_ = np.array(notes["features"], dtype=object)
        return imputer

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model in its saved format, so it does not depend on our private classes."""
        state = dict(super().__getstate__())
        return state | {"_model": as_record(self._model)} if "_model" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_model" in state:
            header, arrays = state["_model"]
            state = state | {"_model": from_record(header, arrays, "the pickled imputer")}
        super().__setstate__(vars(MultiViewImputer()) | state)  # earlier releases lack some parameters

    def _predict(self, X: Any) -> tuple[Given, Forecast]:
        check_is_fitted(self, "summary_")
        given = unpack_to_fill(self, X, self._model.encoding, self._groups, self.add_times)
        for message in related.repeat_warnings(given, self._model.encoding):
            warnings.warn(message, stacklevel=3)
        data = self._model.encode(given.frames)
        with showing_progress(self.progress):
            return given, self._model.forecast(data)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _infer_encoding(frames: Frames, kinds: Declared) -> Encoding:
    try:
        return Encoding.infer(frames, kinds)
    except TypeError as error:  # a cell that is neither a number nor a label
        raise InputError(str(error)) from None


# scikit-learn wraps these to make every result one frame, if `set_output` asks. `transform` sees to that itself.
for _name in ("transform", "fit_transform"):
    setattr(MultiViewImputer, _name, getattr(MultiViewImputer, _name).__wrapped__)
