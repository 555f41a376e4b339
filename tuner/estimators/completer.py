"""The scikit-learn regressor for sparse entries."""

import os
import warnings
from copy import copy
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from tuner.engine.study import Search
from tuner.errors import InputError
from tuner.estimators.containers.kinds import named_table
from tuner.estimators.seeds import seed_of
from tuner.multiview.arrays import Array
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.optimizers import OptimizerLike
from tuner.runtime.progress import showing_progress
from tuner.sparse.extending import extended
from tuner.sparse.factor_tables import factor_tables
from tuner.sparse.fitting import fit_entries
from tuner.sparse.inputs import Observations, SideTable
from tuner.sparse.model import Predictions
from tuner.sparse.saving import as_record, from_record, load_model, save_model
from tuner.sparse.settings import DEFAULT_OPTIMIZER, SparseSettings


class MatrixCompleter(RegressorMixin, BaseEstimator):
    """Predicts the entries of a table in which almost all are missing, such as ratings or drug responses.

    It predicts the value that an entry would have. It is no ranker of clicks or purchases, where an entry's
    absence is what matters. If all values are 0 or 1, it predicts the probability of a 1.

    Args:
        model: "auto" goes on from the convex model to a Bayesian one, and blends them. "convex" stops at the first.
        n_trials: The convex model's trials, each a path over its strength. By default up to 30, and few for "auto"
            or on large data.
        optimizer: What searches its other penalties: a name, an `Optimizer` or an Optuna sampler.
        n_jobs: Trials at once, or -1 for one a core. None runs them in this process, on all cores, unless
            `joblib.parallel_config` says otherwise.
        random_state: The seed of the folds, the search and the sampler.
        storage: A SQLite file, a `.journal` or a PostgreSQL URL for the trials. With it, a repeated `fit` resumes.
        name: The study's name in `storage`.
        progress: Show on standard error how far the search and the sampler have got.

    Attributes:
        summary_: Penalties, held-out errors and warnings, as in `summary.json`.

    Example:
        >>> import numpy as np
        >>> from tuner import MatrixCompleter
        >>> rng = np.random.default_rng(0)
        >>> table = np.outer(rng.normal(size=200), rng.normal(size=100))
        >>> pairs = np.argwhere(rng.random(table.shape) < 0.2)
        >>> values = table[tuple(pairs.T)] + 0.1 * rng.normal(size=len(pairs))
        >>> model = MatrixCompleter(n_trials=1, random_state=0).fit(pairs, values)
        >>> bool(abs(model.predict([(3, 7)])[0] - table[3, 7]) < 0.2)
        True
        >>> model.top([3], n=2).columns.tolist()
        ['row', 'rank', 'column', 'predicted', 'lower', 'upper']
    """

    def __init__(
        self,
        model: str = "auto",
        *,
        n_trials: int | None = None,
        optimizer: OptimizerLike = DEFAULT_OPTIMIZER,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        storage: str | os.PathLike[str] | None = None,
        name: str = "study",
        progress: bool = False,
    ) -> None:
        self.model = model
        self.n_trials = n_trials
        self.optimizer = optimizer
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.storage = storage
        self.name = name
        self.progress = progress

    def fit(
        self,
        pairs: Any,
        values: Any = None,
        row_table: pd.DataFrame | None = None,
        column_table: pd.DataFrame | None = None,
    ) -> Self:
        """Tune the model on held-out entries, then fit it on all of them.

        Args:
            pairs: Two columns of IDs, the row's and the column's: a table, an array or a list of pairs. Or a
                scipy.sparse matrix, whose stored entries are the observed ones.
            values: A number for each pair. A sparse matrix has its own.
            row_table: What is known of the rows, indexed by their IDs or with a column of them that is
                named as in `pairs`. Other columns may be of any kind and have holes. IDs
                that have no entries are predicted from it alone.
            column_table: The same for the columns.

        Returns:
            The model itself. What `summary_["warnings"]` lists is also issued as warnings.

        Raises:
            InputError: A value is no finite number, a side table matches no ID, or the memory is too small.
            RunError: No trial succeeded, or the storage failed.
        """
        seed, storage = seed_of(self.random_state), self.storage
        search = Search(
            self.optimizer, self.n_trials, self.n_jobs, seed, storage, self.name, progress=self.progress
        )
        settings, pairs = (
            SparseSettings(self.model, search),
            pairs if sparse.issparse(pairs) else _as_frame(pairs),
        )
        self._pair_names = [] if sparse.issparse(pairs) else _names(pairs)
        tables = self._side_tables(row_table, column_table)
        with showing_progress(self.progress):
            fit = fit_entries(_observations(pairs, values), *tables, settings)
        self._model, self.summary_ = fit.model, fit.summary
        _warn(fit.summary["warnings"])
        return self

    def predict(self, pairs: Any) -> Array:
        """The expected value of each pair. An unknown ID counts as an average one, with a warning.

        Args:
            pairs: As in `fit`.

        Returns:
            (n_pairs,), within the range of the fitted values.
        """
        return self._predict(pairs, None).values

    def predict_interval(self, pairs: Any, level: float = INTERVAL_LEVEL) -> Array:
        """An interval for each pair's value, calibrated on held-out entries. It is wider for rarely seen IDs.

        Args:
            pairs: As in `fit`.
            level: The share of true values that the intervals should cover.

        Returns:
            (n_pairs, 2): the lower and the upper bounds.

        Raises:
            InputError: `level` is not between 0 and 1.
        """
        if level is None:
            raise InputError("level must be between 0 and 1, not None")
        predictions = self._predict(pairs, level)
        return np.column_stack([predictions.lower, predictions.upper])

    def top(self, rows: Any = None, n: int = 10) -> pd.DataFrame:
        """Each row's columns with the highest predictions, among those in which it has no entry.

        Args:
            rows: A row's ID, or a list of them. By default, all.
            n: How many columns for each.

        Returns:
            The columns row, rank, column, predicted, and the lower and upper bounds of a 90% interval.
        """
        check_is_fitted(self)
        with showing_progress(self.progress):
            ranking = self._model.top(rows if rows is None or pd.api.types.is_list_like(rows) else [rows], n)
        _warn(ranking.warnings)
        return ranking.table

    def extend(
        self,
        pairs: Any = None,
        values: Any = None,
        row_table: pd.DataFrame | None = None,
        column_table: pd.DataFrame | None = None,
    ) -> Self:
        """A copy that also knows new rows and columns, from a few entries or their side tables, without a refit.

        Args:
            pairs: As in `fit`. Entries count only for an ID that had none.
            values: As in `fit`.
            row_table: New rows, with the columns of the fitted row table.
            column_table: The same for new columns.

        Returns:
            The copy. This model stays as it is.
        """
        check_is_fitted(self)
        observations = None if pairs is None else _observations(self._in_fitted_order(pairs), values)
        grown = copy(self)
        grown._model, messages = extended(
            self._model, observations, self._side_tables(row_table, column_table)
        )
        _warn(messages)
        return grown

    def factors(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """For the rows and for the columns: each ID's number of entries, its intercept and its leading factors."""
        check_is_fitted(self)
        tables = factor_tables(self._model)
        return tables["rows"], tables["columns"]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its summary to a file that later releases open, and that holds no code.

        Args:
            path: The file, by custom named *.npz. An earlier one is replaced whole.
        """
        check_is_fitted(self)
        save_model(self._model, Path(path), {"summary": self.summary_, "pair_names": self._pair_names})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model from `save` or from `tuner fit --entries`. No code in the file is run.

        Args:
            path: The file; `tuner fit` writes it as model.npz.

        Raises:
            InputError: The file is absent, damaged, or from a later release.
        """
        model, notes = load_model(Path(path))
        loaded = cls(model.name)
        loaded._model, loaded.summary_, loaded._pair_names = (
            model,
            notes["summary"],
            notes.get("pair_names") or notes.get("names", [])[:2],
        )
        return loaded

    def _side_tables(self, row_table: Any, column_table: Any) -> tuple[SideTable | None, SideTable | None]:
        return _side_table(row_table, self._pair_names[:1]), _side_table(column_table, self._pair_names[1:])

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _predict(self, pairs: Any, level: float | None) -> Predictions:
        check_is_fitted(self)
        predictions = self._model.predict(*_two_columns(self._in_fitted_order(pairs)), level)
        _warn(predictions.warnings, stacklevel=4)
        return predictions

    def _in_fitted_order(self, pairs: Any) -> Any:
        """Named columns go by their names, so that swapped ones are not taken for unknown or wrong IDs."""
        if sparse.issparse(pairs):
            return pairs
        frame = _as_frame(pairs)
        is_swapped = len(set(self._pair_names)) == 2 and _names(frame)[::-1] == self._pair_names
        return frame.iloc[:, ::-1] if is_swapped else frame

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model in its saved format, so it does not depend on our private classes."""
        state = dict(super().__getstate__())
        return state | {"_model": as_record(self._model)} if "_model" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_model" in state:
            header, arrays = state["_model"]
            state = state | {"_model": from_record(header, arrays, "the pickled model")}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.sparse = True
        return tags


def _as_frame(pairs: Any) -> pd.DataFrame:
    table = None if isinstance(pairs, pd.DataFrame) else named_table("pairs", pairs)
    try:
        frame = pd.DataFrame(
            table.frame if table else pairs.to_frame() if isinstance(pairs, pd.MultiIndex) else pairs
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"pairs must be a table of two columns ({error})") from None
    if frame.shape[1] != 2 and len(frame):
        raise InputError(f"pairs must have two columns, a row's ID and a column's, not {frame.shape[1]}")
    return frame if len(frame) else pd.DataFrame(columns=range(2))


def _names(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if isinstance(name, str)]


def _stored(matrix: Any) -> Any:
    entries = sparse.coo_array(matrix)
    if matrix.format == "bsr":  # which pads its blocks with zeros
        entries.eliminate_zeros()
    return entries


def _two_columns(pairs: Any) -> tuple[Any, Any]:
    if sparse.issparse(pairs):
        entries = _stored(pairs)
        return entries.row, entries.col
    return pairs.iloc[:, 0], pairs.iloc[:, 1]


def _observations(pairs: Any, values: Any) -> Observations:
    if sparse.issparse(pairs) != (values is None):
        raise InputError("give pairs and their values, or a sparse matrix alone")
    return Observations(*_two_columns(pairs), _stored(pairs).data if values is None else values)


def _side_table(table: Any, key: list[str]) -> SideTable | None:
    """`key` has the name that the pairs give to these IDs, if any. A column of that name outranks the index."""
    if table is None:
        return None
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(
            f"a side table must be a pandas DataFrame that is indexed by ID, not a {type(table).__name__}"
        )
    frame = pd.DataFrame(table)
    frame = frame.set_index(key) if key and key[0] in frame.columns else frame.copy(deep=False)
    for place in np.flatnonzero(frame.dtypes == np.dtype(object)):
        cells = frame.iloc[:, place]
        if (is_list := cells.map(pd.api.types.is_list_like).astype(bool)).any():  # of tags, such as genres
            frame.isetitem(
                place, cells.mask(is_list, cells[is_list].map(lambda tags: "|".join(map(str, tags))))
            )
    return SideTable(frame)


def _warn(messages: list[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=stacklevel)
