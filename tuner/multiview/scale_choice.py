"""Whether a column is better modelled on the scale that its kind suggests, or as it is.

A quick Gaussian model predicts held-out cells both ways. The suggested scale stays unless it is clearly worse in the
user's own units, for the column or for its view as a whole.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from tuner.multiview.arrays import Array, by_column, moments
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.scales import Scale
from tuner.multiview.stages.covariance import Covariance
from tuner.multiview.stages.factors import FactorModel
from tuner.multiview.validation.folds import Folds
from tuner.multiview.validation.scoring import Scorer
from tuner.multiview.validation.splitter import Splitter

_MOST_CELLS = 400_000  # of the matrix; more would not change the choice
_FEWEST_ROWS = 200
_CLEAR_FOR_A_COLUMN, _CLEAR_FOR_A_VIEW = 2.5, 1.0  # standard errors; the first is tried many times over
_IN_NO_DOUBT = 30  # times its least value; an amount that spans so much has errors that grow with it


def choose_scales(encoding: Encoding, known: Data, splitter: Splitter) -> Encoding:
    doubtful = [index for index in encoding.scales if not _spans_magnitudes(known.values[:, index])]
    if not doubtful:
        return encoding
    n_rows = max(_MOST_CELLS // known.values.shape[1], _FEWEST_ROWS)
    sample = replace(splitter.shuffled_sample(known, n_rows), limits=None, panel=None)
    folds = replace(splitter, n_folds=None, coarse=False).folds(sample)
    plain = encoding.with_scales(
        {index: scale for index, scale in encoding.scales.items() if index not in doubtful}
    )
    gains, cells = _losses(plain, folds) - _losses(encoding, folds), folds.cells
    in_doubt, places = np.isin(cells.columns, doubtful), by_column(cells.columns)
    views = known.layout.view
    worse = {
        view
        for view in set(views[doubtful])
        if _is_clearly_negative(gains[in_doubt & (views[cells.columns] == view)], _CLEAR_FOR_A_VIEW)
    }

    def keeps_its_scale(index: int) -> bool:
        own = gains[places.get(index, [])]
        if views[index] in worse:
            return _is_clearly_negative(-own, _CLEAR_FOR_A_COLUMN)
        return not _is_clearly_negative(own, _CLEAR_FOR_A_COLUMN)

    return encoding.with_scales(
        {k: scale for k, scale in encoding.scales.items() if k not in doubtful or keeps_its_scale(k)}
    )


def with_one_scale_a_series(encoding: Encoding, known: Data) -> Encoding:
    """The columns of a wide series take the scale that most of them have, as its column with the least value has it."""
    scales, least = dict(encoding.scales), np.fmin.reduce(known.values, initial=np.inf)
    for series in known.layout.wide_series:
        own = {column: scales.pop(column, Scale()) for column in series.columns.tolist()}
        name = Counter(scale.name for scale in own.values()).most_common(1)[0][0]
        lowest = min((column for column in own if own[column].name == name), key=least.__getitem__)
        floor = least[series.columns].min() + own[lowest].shift
        if (name == "root" and floor >= 0) or (
            name == "logit" and all(each.name == name for each in own.values())
        ):
            scales |= dict.fromkeys(own, own[lowest])
        elif name == "log" and floor > 0:
            scales |= dict.fromkeys(own, replace(own[lowest], size=float(floor)))
    return encoding.with_scales(scales) if known.layout.wide_series else encoding


def _spans_magnitudes(values: Array) -> bool:
    low, high = np.nanquantile(values, [0.02, 0.98])
    return bool(0 < _IN_NO_DOUBT * low < high)


def _losses(encoding: Encoding, folds: Folds) -> Array:
    stage = Covariance if Covariance.suits(folds.data) else FactorModel
    matrices = []
    for fold in range(len(folds)):
        data = encoding.to_model(folds.training(fold))
        start = np.where(data.observed, data.values, moments(data.values)[0])
        matrices.append(
            data.layout.as_probabilities(
                stage.fit(data, start, stage.ladder[0]).conditional_means(data, rough=True)
            )
        )
    cells, centres = folds.cells, folds.pick(matrices)
    residuals = encoding.to_model(folds.data).values[cells.rows, cells.columns] - centres
    spread = np.sqrt(np.bincount(cells.columns, residuals**2) / np.maximum(np.bincount(cells.columns), 1))[
        cells.columns
    ]
    # The mean of the values one deviation either side stands for the expected value.
    expected = encoding.from_model(cells.columns, centres[:, None] + np.outer(spread, [-1, 1])).mean(axis=1)
    return Scorer(folds.data).cell_losses(cells, expected)


def _is_clearly_negative(gains: Array, standard_errors: float) -> bool:
    return len(gains) > 1 and gains.mean() < -standard_errors * gains.std() / len(gains) ** 0.5
