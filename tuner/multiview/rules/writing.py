"""The user's tables, filled so that the rules hold in them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Rounding
from tuner.multiview.columns.domain import Domain
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.rules.rows import Rows
from tuner.views import Frames


def rounded_columns(encoding: Encoding, frames: Frames | None, rounding: Rounding) -> set[int]:
    """Those that get whole numbers or steps. Ordered labels always do."""

    def rounds(column: Numeric) -> bool:
        if column.levels or rounding in ("all", "draw"):
            return True
        return (
            rounding == "integer types"
            and frames is not None
            and frames[column.view].dtypes.iloc[column.position].kind in "iu"
        )

    return {k for k, column in enumerate(encoding.columns) if isinstance(column, Numeric) and rounds(column)}


def unbounded(rows: Rows) -> Encoding:
    """For finished rows, which no column's usual range may move again."""
    columns = list(rows.encoding.columns)
    for index in rows.numbers:
        if isinstance(column := columns[index], Numeric) and not column.levels:
            columns[index] = replace(column, domain=Domain(whole=column.domain.whole))
    return Encoding(columns)


def decode(
    rows: Rows, frames: Frames, values: Array, unknown: Array, rounding: Rounding
) -> dict[str, pd.DataFrame]:
    values, columns = values.copy(), rows.encoding.columns
    rows.write(values, unknown)
    decoded = unbounded(rows).decode(frames, values, rounding)
    for index, is_blank in rows.left_blank.items():
        column = columns[index]
        given, filled = (each[column.view].iloc[:, column.position] for each in (frames, decoded))
        is_computed = rows.is_hole[index] & rows.is_computed(index)
        if is_computed.any():  # such as a derived column that was empty
            filled = given.astype(np.float64).mask(is_computed, rows.numbers[index])
        if is_blank.any() or is_computed.any():
            is_blank = is_blank & rows.typed[index].is_blank
            decoded[column.view].isetitem(
                column.position, given.copy() if is_blank.all() else filled.mask(is_blank)
            )
    return decoded
