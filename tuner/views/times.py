"""Reads a column of times."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def read_times(cells: pd.Series) -> tuple[NDArray[np.float64], bool]:
    """Numbers, with NaN for a blank or unreadable cell; and whether they are dates, in days since 1970."""
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(np.float64, na_value=np.nan), False
    dates = pd.to_datetime(cells, utc=True, errors="coerce", format="ISO8601")
    return ((dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)).to_numpy(np.float64), True
