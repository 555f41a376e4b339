"""The scikit-learn transformer."""

import os
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from tuner.engine.study import Search
from tuner.errors import InputError, whole_number
from tuner.estimators import indicators, related
from tuner.estimators.aliases import ColumnGroup, SameKind, Tables
from tuner.estimators.colour import find_colour
from tuner.estimators.containers.split_table import Groups
from tuner.estimators.kinds import declared_kinds, infer_encoding
from tuner.estimators.packing import pack
from tuner.estimators.rules import rule_settings, shift_texts
from tuner.estimators.seeds import seed_of
from tuner.estimators.storing import load_imputer, save_imputer
from tuner.estimators.unpacking import Given, unpack_to_fill, unpack_to_fit
from tuner.multiview import tables
from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Rounding
from tuner.multiview.draws.completions import completions
from tuner.multiview.draws.shifting import Shifts
from tuner.multiview.factor_tables import factor_tables
from tuner.multiview.fitting import fit_views
from tuner.multiview.saving import as_record, from_record
from tuner.multiview.settings import DEFAULT_OPTIMIZER, FitSettings
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.optimizers import OptimizerLike
from tuner.report.evidence import evidence_of
from tuner.runtime.progress import showing_progress
from tuner.views import samples_of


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
            "numeric", "positive", "count", "ordinal", "proportion", "angle", "code" or "categorical".
        missing: Why cells are missing: "random", "low" for values that are lost because they are low, or a
            dict of those by view. Cells such as "<0.05" among numbers are censored, whatever this says.
        rules: What every fill and draw obeys, such as "bmi = weight / height**2", "3 <= gcs <= 15", "start <= end"
            or "cigarettes only if smoker == 'Yes'". Cells that an "only if" rules out stay blank.
        find_rules: Also look for rules in the data. A found "only if" is not applied, but given in a warning.
        predictors: Columns that are used but not filled, by name or as (view, column).
        colour_by: A column that only colours the report's plots, and is neither used nor filled; or a level of
            a pandas index, or a column of `obs`.
        size_factors: Take a size for each sample, such as a library size, out of views of counts. "auto" does
            so where the data shows one.
        add_indicator: Append a column of ones and zeros, `missingindicator_<name>`, for each column that had holes
            in `fit`. Each view gains its own, and an AnnData gains them in `obs`.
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
        summary_: Penalties, ranks, held-out errors, rules, notices and warnings, as in `summary.json`.
        outliers_: The suspected outliers among the fitted cells, most surprising first.
        factor_scores_: Samples × factors.
        factor_loadings_: Columns × factors.
        explained_variance_: Factors × views: the share of each view that a factor explains.
        size_factors_: Samples × views, for the views that had a size taken out; or None.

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

    _groups: Groups | None
    _indicated: indicators.Indicated | None = None
    _evidence: dict[str, Any] | None = None  # what the report draws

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
        colour_by: Hashable | None = None,
        size_factors: bool | Literal["auto"] = "auto",
        add_indicator: bool = False,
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
        self.colour_by = colour_by
        self.size_factors = size_factors
        self.add_indicator = add_indicator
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
            self.model,
            self.folds,
            self.test_fraction,
            search=search,
            missing=self.missing,
            rules=rules,
            size_factors=self.size_factors,
        )
        keys = related.asked_keys(self.group, self.time, self.past_only, self.add_times)
        if not isinstance(self.add_indicator, bool | np.bool_):
            raise InputError(f"add_indicator must be True or False, not {self.add_indicator!r}")
        unpacked = unpack_to_fit(self, X, self.views, keys, self.add_times)
        given, frames, self._groups = unpacked.given, unpacked.given.frames, unpacked.groups
        colour = find_colour(self.colour_by, unpacked)
        kinds = {**declared_kinds(self.kinds, frames), **related.declared_keys(given)}
        encoding = related.with_order_of_times(infer_encoding(frames, kinds, colour.place), given)
        _warn(related.repeat_warnings(given, encoding) if keys else related.panel_hints(unpacked.tables))
        fit = fit_views(frames, encoding, replace(settings, kinds=kinds, past_only=bool(self.past_only)))
        factors = factor_tables(fit, samples_of(frames))
        self._model, self.summary_, self.outliers_ = (
            fit.model,
            fit.summary,
            tables.outlier_table(fit, frames),
        )
        self.factor_scores_, self.factor_loadings_ = factors["scores"], factors["loadings"]
        self.explained_variance_ = factors["variance"]
        self.size_factors_ = factors.get("sizes")
        self._indicated = indicators.columns_with_holes(given, encoding) if self.add_indicator else None
        self._evidence = evidence_of(fit, self.outliers_, factors, colour=colour.cells)
        _warn(fit.summary["warnings"])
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
        _warn(self._model.warnings(given.frames, forecast))
        rounding: Rounding = "none" if self.expected_values else "integer types"
        return self._filled(given, forecast, forecast.values, rounding)

    def draws(
        self,
        X: SameKind,
        n: int = 20,
        random_state: int | np.random.RandomState | None = None,
        *,
        shift: str | Sequence[str] | Mapping[Any, float] | None = None,
    ) -> list[SameKind]:
        """Several completions, for multiple imputation. Run an analysis on each, and combine them with `pool`.

        They carry the noise, the dependence between a sample's holes, and the uncertainty of the model. Pass all
        the samples and columns of the analysis at once, its outcome too.

        Args:
            X: As in `transform`.
            n: How many.
            random_state: The seed.
            shift: Moves the drawn holes, for a sensitivity analysis: `{"score": -2}`, or texts such as
                "score -= 2 if arm == 'treated'", "cost *= 1.2" and "odds(cured == 'yes') *= 0.5".

        Returns:
            Copies of `X` whose holes, and censored cells, hold values that their columns could really have.

        Raises:
            InputError: `n` is not a whole number from 1 up, a shift cannot be read, or `X` is not like the fitted data.
        """
        count, (given, forecast) = whole_number("the number of draws", n, 1), self._predict(X)
        _warn(self._model.warnings(given.frames, forecast))
        shifts, seed = Shifts(shift_texts(shift), self._model, given.frames, forecast), seed_of(random_state)
        _warn(shifts.warnings())
        drawn = completions(self._model, forecast, count, self.summary_["samples"], seed)
        return [self._filled(given, forecast, values, "draw") for values in shifts.applied_to(drawn, seed)]

    def _filled(self, given: Given, forecast: Forecast, values: Array, rounding: Rounding) -> Any:
        completed = self._model.decode(given.frames, forecast, values, rounding)
        return pack(self, given, completed, self._model.encoding, self._groups, self._indicated)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The columns that `transform` returns for one table.

        Args:
            input_features: The fitted columns' names, for a table that had none.

        Returns:
            Those names, and then the indicators'.
        """
        names = super().get_feature_names_out(input_features).tolist()
        if self._indicated and self._groups:
            names += indicators.indicator_names(self._indicated, self._groups, names)
        return np.array(names, dtype=object)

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

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a page about the fit, as `tuner fit` does, but without the plots of the search.

        Args:
            path: The HTML file, which needs no other.

        Raises:
            InputError: The imputer came from `load`, whose file lacks what the report draws. A pickle has that.
            RunError: The file cannot be written.
        """
        check_is_fitted(self, "summary_")
        if self._evidence is None:
            raise InputError(
                "the report shows the fitted samples, which neither a saved model nor an earlier release's "
                "pickle describes; call report after fit, or run `tuner report` on the folder of `tuner fit`"
            )
        from tuner.report.page import write_page

        write_page(Path(path), self.summary_, self._evidence)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its summary to a file that later releases open, and that holds no code.

        Args:
            path: The file, by custom named *.npz. An earlier one is replaced whole.

        Raises:
            RunError: The file cannot be written.
        """
        check_is_fitted(self)
        save_imputer(self, Path(path))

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
        return cast(Self, load_imputer(cls, Path(path)))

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


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


# scikit-learn wraps these to make every result one frame, if `set_output` asks. `transform` sees to that itself.
for _name in ("transform", "fit_transform"):
    setattr(MultiViewImputer, _name, getattr(MultiViewImputer, _name).__wrapped__)
