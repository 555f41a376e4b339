import numpy as np
import pandas as pd
import pytest

from tuner.engine.study import Search
from tuner.errors import InputError
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.factor_tables import factor_tables
from tuner.multiview.fitting import fit_views
from tuner.multiview.latent.explanation import explain
from tuner.multiview.settings import FitSettings
from tuner.multiview.size_factors import find_size_factors, without_sizes

N = 120
GROUP = np.arange(N) % 2
DEPTH = np.geomspace(500, 50_000, N)


def reads(depth=DEPTH, n_taxa=60, effect=1.5, concentration=200):
    """Dirichlet-multinomial, with a fifth of the cells missing."""
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 2, n_taxa) + effect * np.outer(
        GROUP, rng.normal(size=n_taxa) * (rng.random(n_taxa) < 0.3)
    )
    shares = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    counts = rng.multinomial(depth.astype(int), [rng.dirichlet(concentration * each) for each in shares])
    return pd.DataFrame(counts).add_prefix("taxon").mask(rng.random(counts.shape) < 0.2)


def sizes_of(frame, asked="auto"):
    encoding = Encoding.infer({"reads": frame})
    data = encoding.encode({"reads": frame})
    return find_size_factors(data, encoding, asked), data, encoding


def correlation(first, second):
    return abs(pd.Series(np.asarray(first)).corr(pd.Series(second)))


def test_the_factors_of_a_fit_show_the_groups_and_the_sizes_show_the_depth():
    frames = {"reads": reads()}
    settings = FitSettings("J00", folds=2, search=Search("random", n_trials=2, seed=0))
    fit = fit_views(frames, Encoding.infer(frames), settings)
    tables = factor_tables(fit, frames["reads"].index)
    assert correlation(tables["scores"].iloc[:, 0], GROUP) > 0.85
    assert correlation(tables["scores"].iloc[:, 0], np.log(DEPTH)) < 0.2
    assert correlation(np.log(tables["sizes"]["reads"]), np.log(DEPTH)) > 0.98
    assert fit.summary["size_factors"] == ["reads"] and "--no-size-factors" in fit.summary["notices"][-1]


def test_depth_alone_leaves_no_factor():
    found, data, encoding = sizes_of(reads(n_taxa=300, effect=0, concentration=1e5))
    scaled = encoding.to_model(data)
    assert correlation(explain(scaled).scores[:, 0], np.log(DEPTH)) > 0.95
    assert explain(without_sizes(scaled, data, found)).scores.shape[1] == 0


def test_sizes_withstand_an_age_an_absent_sample_an_empty_one_and_a_lost_top_taxon():
    frame = reads()
    frame.loc[::2, frame.mean().idxmax()] = np.nan
    frame.iloc[0], frame.iloc[1] = np.nan, 0
    frame["age"] = np.r_[np.nan, np.random.default_rng(0).integers(20, 80, N - 1)]
    [found], data, _ = sizes_of(frame)
    assert data.values.shape[1] - 1 not in found.columns
    assert np.isnan(found.sizes[0]) and 0 < found.sizes[1] < found.sizes[2:].min()
    # A size is that of the typical taxon, so between groups of another composition it is not the total.
    assert pd.Series(np.log(found.sizes / DEPTH))[2:].groupby(GROUP[2:]).std().max() < 0.2


def test_rarefied_reads_and_alike_items_get_sizes_only_on_request():
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.poisson(rng.gamma(4, 3, (N, 1)), (N, 50))).add_prefix("item")
    for frame in (reads(np.full(N, 5000)), items):
        assert not sizes_of(frame)[0]
    assert sizes_of(items, True)[0] and not sizes_of(reads(), False)[0]


def test_a_request_without_counts_and_a_wrong_setting_are_refused():
    with pytest.raises(InputError, match="columns of counts"):
        sizes_of(pd.DataFrame(np.random.default_rng(0).normal(size=(N, 20))).add_prefix("x"), True)
    with pytest.raises(InputError, match="size_factors must be"):
        FitSettings(size_factors="yes")
