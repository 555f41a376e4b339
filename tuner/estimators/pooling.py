"""Rubin's rules."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tuner.errors import InputError
from tuner.estimators.analyses import read_fits

_LEAST_SHARE = 1e-4  # of the variance that the holes cause; it keeps the degrees of freedom finite


def pool(
    estimates: Iterable[Any],
    variances: Iterable[Any] | None = None,
    df: float | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Combine one analysis of several completions, by Rubin's rules.

    Args:
        estimates: One entry for each completion: a number, an array or a Series of coefficients. A DataFrame
            or a 2-D array has a row for each. Or, without `variances`, the fitted results of statsmodels or lifelines.
        variances: Likewise their squared standard errors, or their covariance matrices.
        df: The residual degrees of freedom of the analysis on complete data, such as samples minus
            coefficients. By default the results' `df_resid`, or else infinite, which suits large samples.
        level: The share of true values that the intervals should cover.

    Returns:
        A row for each coefficient, with the columns estimate, std_error, df (by Barnard and Rubin), lower,
        upper, p_value (against zero) and fmi, the fraction of information that the holes have cost.

    Raises:
        InputError: There are fewer than two completions, the two arguments do not match, or a value is not finite.

    References:
        Barnard and Rubin, "Small-Sample Degrees of Freedom with Multiple Imputation", Biometrika 86 (1999).

    Example:
        >>> import tuner
        >>> pooled = tuner.pool([0.48, 0.52, 0.50], [0.010, 0.012, 0.011], df=98)
        >>> pooled[["estimate", "std_error"]].round(3).to_numpy().tolist()
        [[0.5, 0.107]]
    """
    residual_df = np.inf
    if variances is None:
        estimates, variances, residual_df = read_fits(estimates)
    df = residual_df if df is None else df
    values, squares = (
        _by_completion("estimates", estimates),
        _by_completion("variances", variances, diagonal=True),
    )
    if isinstance(squares.columns, pd.RangeIndex) and values.shape == squares.shape:
        squares.columns = values.columns
    elif isinstance(values.columns, pd.RangeIndex) and values.shape == squares.shape:
        values.columns = squares.columns
    if values.shape != squares.shape or set(values.columns) != set(squares.columns):
        raise InputError("estimates and variances must have the same completions and the same coefficients")
    if (squares < 0).any(axis=None):
        raise InputError("variances cannot be negative")
    if not (df > 0 and 0 < level < 1):
        raise InputError(f"df must be positive and level between 0 and 1, not {df!r} and {level!r}")
    count, estimate = len(values), values.mean()
    between = (1 + 1 / count) * values.var()
    total = squares.mean()[values.columns] + between
    share = (between / total).fillna(0)
    floored = share.clip(_LEAST_SHARE, 1 - 1e-12)
    observed = np.inf if df == np.inf else (df + 1) / (df + 3) * df * (1 - floored)
    freedom, error = 1 / (floored**2 / (count - 1) + 1 / observed), np.sqrt(total)
    margin = stats.t.ppf((1 + level) / 2, freedom) * error
    return pd.DataFrame(
        {
            "estimate": estimate,
            "std_error": error,
            "df": freedom,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "p_value": 2 * stats.t.sf(np.abs(estimate / error), freedom),
            "fmi": share + (1 - share) * 2 / (freedom + 3),
        }
    )


def _by_completion(name: str, given: Iterable[Any], diagonal: bool = False) -> pd.DataFrame:
    if not isinstance(given, Iterable):
        raise InputError(f"{name} must have an entry for each completion, not be {given!r}")
    entries = [row for _, row in given.iterrows()] if isinstance(given, pd.DataFrame) else list(given)
    if len(entries) < 2:
        raise InputError(f"{name} must come from at least two completions, not {len(entries)}")
    rows = []
    for entry in entries:
        if diagonal and np.ndim(entry) == 2 and len(entry) == np.shape(entry)[1]:
            entry = pd.Series(np.diag(entry), getattr(entry, "index", None))
        if np.ndim(entry) > 1:
            raise InputError(
                f"each entry of {name} must be a number or a list of them, not of shape {np.shape(entry)}"
            )
        rows.append(pd.Series(entry, dtype=float))
    table = pd.concat(rows, axis=1, ignore_index=True).T
    if not np.isfinite(table).all(axis=None):
        raise InputError(f"{name} must be finite, with the same coefficients in every completion")
    return table
