"""A features × samples sheet with its samples as rows, and the way back."""

from dataclasses import replace

import numpy as np

from tuner.errors import InputError
from tuner.files.names import normal
from tuner.files.samples.annotations import Affix
from tuner.files.sheet import Margin, Sheet, as_text, text_column


def turn(sheet: Sheet, samples: list[int], names: int | None, affix: Affix) -> Sheet:
    """`samples` are the columns to turn, and `names` is the one that names the features. The others pass through."""
    if not samples:
        raise InputError(
            f"{sheet.label}: cannot be transposed, since no column looks like a sample; pass --samples"
        )
    header = sheet.header or []
    ids = [affix.strip(normal(header[index])) or header[index] for index in samples]
    features = (
        [f"row {row + 1}" for row in range(sheet.height)] if names is None else as_text(sheet.columns[names])
    )

    turned = set(samples)
    # The way back holds none of the samples' cells, so that they can be freed.
    rest = replace(
        sheet, columns=[np.empty(0) if k in turned else each for k, each in enumerate(sheet.columns)]
    )

    def restore(completed: Sheet) -> Sheet:
        rows, columns = np.column_stack(completed.columns[1:]), list(rest.columns)
        for index, row in zip(samples, rows, strict=False):
            columns[index] = row
        added = [affix.prefix + name + affix.suffix for name in completed.columns[0][len(samples) :]]
        margins = [_widened(each, len(header), len(added)) for each in rest.margins]
        return replace(
            rest, columns=[*columns, *rows[len(samples) :]], header=header + added, margins=margins
        )

    return sheet.reshaped(
        [text_column(ids), *np.column_stack([as_text(sheet.columns[index]) for index in samples])],
        [header[names] if names is not None else "", *features],
        restore,
        transposed=True,
        annotations=[normal(header[index]) for index in sorted(set(range(len(header))) - {*samples, names})],
    )


def turn_array(sheet: Sheet) -> Sheet:
    """For a sheet with no header, and so no names."""

    def restore(completed: Sheet) -> Sheet:
        return replace(sheet, columns=list(np.column_stack(completed.columns)))

    return sheet.reshaped(list(np.column_stack(sheet.columns)), None, restore, transposed=True)


def _widened(margin: Margin, width: int, added: int) -> Margin:
    return (
        Margin(margin.line, margin.cells + [""] * added) if added and len(margin.cells) == width else margin
    )
