"""The coefficients of fitted analyses, such as statsmodels' and lifelines', whose libraries are never imported."""

from collections.abc import Iterable, Sized
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError


def read_fits(fits: Iterable[Any]) -> tuple[list[pd.Series], list[pd.Series], float]:
    """Each fit's estimates and variances, and the least of their residual degrees of freedom."""
    if not isinstance(fits, Iterable):
        raise InputError("pool needs a list of fits, one for each completion")
    estimates, variances, freedoms = [], [], [np.inf]
    for fit in fits:
        own, errors = _coefficients(fit)
        estimates.append(_flat(own))
        variances.append(pd.Series(_flat(errors).to_numpy() ** 2, estimates[-1].index))
        # With clustered errors, statsmodels counts the clusters instead of the rows.
        freedom = getattr(fit, "df_resid_inference", None) or getattr(fit, "df_resid", None)
        freedoms.append(np.inf if freedom is None else float(freedom))
    if isinstance(fits, Sized) and len(set(map(id, fits))) < len(fits):
        raise InputError(
            "the fits are one object, which holds only its last result; make one for each completion"
        )
    return estimates, variances, min(freedoms)


def _coefficients(fit: Any) -> tuple[Any, Any]:
    for estimates, errors in [("params", "bse"), ("params_", "standard_errors_")]:
        if hasattr(fit, estimates) and hasattr(fit, errors):
            return getattr(fit, estimates), getattr(fit, errors)
    if hasattr(fit, "params") and hasattr(fit, "cov_params"):
        return fit.params, np.sqrt(np.diag(fit.cov_params()))
    raise InputError(
        "pool needs estimates and variances, or fits that have params and bse, as statsmodels' do; "
        f"a {type(fit).__name__} is not one"
    )


def _flat(coefficients: Any) -> pd.Series:
    """A copy. A multinomial model has a column of them for each outcome."""
    if np.ndim(coefficients) == 2:
        return pd.Series(pd.DataFrame(coefficients).unstack(), dtype=float)
    return pd.Series(coefficients, dtype=float, copy=True)
