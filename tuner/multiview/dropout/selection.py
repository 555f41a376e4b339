"""A factor model of the complete data, together with the curves by which its low values go missing.

The stages learn from observed cells, which are the high ones. This model also learns from each hole that it is one, by
expectation propagation: Minka, "Expectation Propagation for Approximate Bayesian Inference", UAI 2001.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array, moments, stored_as
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.curves import Curve, Evidence
from tuner.multiview.dropout.hints import Hints
from tuner.multiview.latent import posterior
from tuner.multiview.latent.posterior import Messages, Side

_MOST_FACTORS, _MOST_SAMPLES = 30, 3000
_ITERATIONS, _CURVE_EVERY = 40, 3
_CURVE_CELLS, _CURVE_SAMPLES = 200_000, 100  # the most cells, unless they are fewer samples than this
_ROUNDS = 12  # for new samples
_DAMPING = 0.7
_FEW_CELLS = 20  # a column with fewer borrows its deviation from its view
_FARTHEST = 6.0  # deviations; an outlier must not lead its row
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Selection:
    """All but `centre` and `scale` are in standardised units."""

    centre: Array
    scale: Array
    loadings: Array  # columns × (factors, and the intercept)
    loading_variance: Array  # their posterior variances
    noise: Array
    # Each column's curve. A slope of zero means that its holes are taken as random.
    offsets: Array
    slopes: Array
    at_random: Array

    stored = stored_as(
        "centre",
        "scale",
        "loadings",
        "noise",
        "offsets",
        "slopes",
        doubt="loading_variance",
        random="at_random",
    )

    @classmethod
    def fit(cls, data: Data, low_views: list[int]) -> Self:
        """`data` is on the model's scale."""
        layout, (centre, scale) = data.layout, _standardisation(data)
        data = data.rows(np.random.default_rng(0).permutation(len(data.values))[:_MOST_SAMPLES])
        none, views = np.zeros(len(centre)), layout.slices
        model = cls(centre, scale, none, none, np.ones(len(centre)), none, none, none)
        values, droppable = model._values(data), _droppable(data)
        rank = max(min(_MOST_FACTORS, len(values) // 2, values.shape[1] - 1), 1)
        scores, variances = posterior.first_scores(values, rank), np.ones((len(centre), rank))
        places = [_place_of(data, view) for view in low_views]
        curves = [
            Curve.candidates(droppable[place], centre[place[1][0]], scale[place[1][0]]) for place in places
        ]
        sites = Messages(np.zeros_like(values), np.zeros_like(values))
        for iteration in range(_ITERATIONS):
            messages = _with_sites(values, model.noise, sites)
            loadings = posterior.loadings_given(scores, messages, variances)
            scores, loadings = posterior.tidied(posterior.scores_given(loadings, messages), loadings, views)
            variances = posterior.relevance(loadings, views)
            means, mean_variance = posterior.noiseless(scores, loadings)
            errors = np.square(values - means) + mean_variance
            means, mean_variance = _cavity(means, mean_variance, sites)
            if iteration % _CURVE_EVERY == 0:
                seen = np.where(droppable, means, values), np.where(droppable, mean_variance + model.noise, 0)
                curves = [
                    _refitted(each, droppable, *seen, place)
                    for each, place in zip(curves, places, strict=True)
                ]
                model = model._with_curves([each[0] for each in curves], places)
            hints = model._hints(data, means, mean_variance)
            sites, errors[hints.rows, hints.columns] = _updated(sites, hints, model.noise)
            model = replace(model, noise=posterior.noise_from(errors, ~np.isnan(errors), views))
        return replace(
            model, loadings=loadings.means, loading_variance=np.einsum("jkk->jk", loadings.covariances)
        )

    def hints(self, data: Data) -> Hints:
        """Of the samples' low and censored cells, on the model's scale. Samples are independent."""
        loadings = Side(
            self.loadings, self.loading_variance[:, :, None] * np.eye(self.loading_variance.shape[1])
        )
        step, parts = min(max(_CELLS_AT_ONCE // len(self.noise), 1), _MOST_SAMPLES), []
        for start in range(0, len(data.values), step):
            chunk = data.rows(slice(start, start + step))
            values, sites = self._values(chunk), Messages(*np.zeros((2, *chunk.values.shape)))
            for _ in range(_ROUNDS):
                scores = posterior.scores_given(loadings, _with_sites(values, self.noise, sites))
                hints = self._hints(chunk, *_cavity(*posterior.noiseless(scores, loadings), sites))
                sites = _updated(sites, hints, self.noise)[0]
            centre, scale = self.centre[hints.columns], self.scale[hints.columns]
            parts.append(replace(hints.in_units(centre, scale), rows=hints.rows + start))
        return Hints.joined(parts)

    def _values(self, data: Data) -> Array:
        values = np.clip((data.values - self.centre) / self.scale, -_FARTHEST, _FARTHEST)
        return np.where(data.exact, values, np.nan)

    def _hints(self, data: Data, means: Array, mean_variance: Array) -> Hints:
        """A sample that lacks a whole low view was not measured, so its hints are flat."""
        rows, columns = np.nonzero(data.censored | (~data.exact & (self.slopes > 0)))
        slopes = self.slopes[columns] * _droppable(data)[rows, columns]
        guess = means[rows, columns], mean_variance[rows, columns] + self.noise[columns]
        hints = Hints(
            rows, columns, self.offsets[columns] * (slopes > 0), slopes, self.at_random[columns], *guess
        )
        if data.limits is None:
            return hints
        limits = data.limits[rows, columns]
        return hints.with_limits(limits.sides, (limits.values - self.centre[columns]) / self.scale[columns])

    def _with_curves(self, curves: list[Curve], places: list[tuple[Array, ...]]) -> Self:
        offsets, slopes, at_random = np.zeros((3, len(self.noise)))
        for curve, (_, columns) in zip(curves, places, strict=True):
            offsets[columns] = curve.offsets
            slopes[columns] = curve.slopes
            at_random[columns] = curve.at_random
        return replace(self, offsets=offsets, slopes=slopes, at_random=at_random)


def _standardisation(data: Data) -> tuple[Array, Array]:
    (centre, scale), counts = moments(data.values), data.observed.sum(axis=0)
    for group in data.layout.groups:
        own, trust = scale[group.columns], np.minimum(counts[group.columns] / _FEW_CELLS, 1)
        scale[group.columns] = np.maximum(
            own, own**trust * np.minimum(np.median(own), 10 * own) ** (1 - trust)
        )
    return centre, scale


def _droppable(data: Data) -> Array:
    return ~data.observed & ~data.censored & ~data.lacks_view()[:, data.layout.view]


def _place_of(data: Data, view: int) -> tuple[Array, ...]:
    columns = np.flatnonzero(data.layout.on_line & (data.layout.view == view))
    return np.ix_(
        np.flatnonzero(~data.lacks_view()[:, view])[: max(_CURVE_CELLS // len(columns), _CURVE_SAMPLES)],
        columns,
    )


def _refitted(
    curves: list[Curve], missing: Array, means: Array, variances: Array, place: tuple[Array, ...]
) -> list[Curve]:
    """The best first. A censored cell counts as an observed one at its column's mean."""
    evidence = Evidence(missing[place], np.nan_to_num(means[place]), variances[place])
    return sorted((curve.refitted(evidence) for curve in curves), key=lambda curve: curve.loss)


def _with_sites(values: Array, noise: Array, sites: Messages) -> Messages:
    observed = Messages.of(values, noise)
    return Messages(observed.precision + sites.precision, observed.shift + sites.shift)


def _cavity(means: Array, variances: Array, sites: Messages) -> tuple[Array, Array]:
    """Each hole's noiseless value without its own hint."""
    without = variances / np.maximum(1 - variances * sites.precision, 0.1)
    return means + without * (sites.precision * means - sites.shift), without


def _updated(sites: Messages, hints: Hints, noise: Array) -> tuple[Messages, Array]:
    """The Gaussian messages that move each cell as its hint does, and each hint's expected squared noise."""
    (first, second), own = hints.pull(), noise[hints.columns]
    mean_variance, bend = hints.variances - own, np.maximum(second, 0)
    precision = bend / (1 - bend * mean_variance)
    cells, updated = (hints.rows, hints.columns), Messages(sites.precision.copy(), sites.shift.copy())
    updated.precision[cells] += _DAMPING * (precision - sites.precision[cells])
    updated.shift[cells] += _DAMPING * (
        first * (1 + precision * mean_variance) + precision * hints.means - sites.shift[cells]
    )
    return updated, own + own**2 * (first**2 - second)
