"""`pool` on fitted analyses, against statsmodels' own rules."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tuner import InputError, pool


def tables(count=4, n=80):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    table = pd.DataFrame({"x": x, "y": x + rng.normal(size=n), "kind": rng.integers(3, size=n)})
    return [table.assign(x=x + rng.normal(0, 0.4, n)) for _ in range(count)]


def test_it_agrees_with_statsmodels():
    oracle = sm.MICE("y ~ x", sm.OLS, data=None)
    oracle.results_list = fits = [sm.OLS.from_formula("y ~ x", table).fit() for table in tables()]
    oracle.endog_names, oracle.exog_names = "y", ["Intercept", "x"]
    combined, pooled = oracle.combine(), pool(fits)
    assert pooled.index.tolist() == ["Intercept", "x"]
    assert np.allclose(pooled["estimate"], combined.params) and np.allclose(pooled["std_error"], combined.bse)
    pd.testing.assert_frame_equal(pooled, pool([f.params for f in fits], [f.cov_params() for f in fits], 78))
    assert (pool(fits, df=10)["df"] < 10).all()


@pytest.mark.parametrize(
    "analyse",
    [
        lambda table: sm.MNLogit.from_formula("kind ~ x", table).fit(disp=0),
        lambda table: sm.GLM(table["kind"].to_numpy(), table[["x"]].to_numpy(), sm.families.Poisson()).fit(),
        lambda table: sm.PHReg(np.exp(table["y"]), table[["x"]]).fit(),
    ],
)
def test_other_models_are_read(analyse):
    fits = [analyse(table) for table in tables()]
    mean = np.mean([fit.params for fit in fits], axis=0)
    assert np.allclose(pool(fits)["estimate"], mean.ravel("F"))


def test_clusters_limit_the_degrees_of_freedom():
    clusters = {"groups": np.arange(80) // 10}
    fits = (
        sm.OLS.from_formula("y ~ x", each).fit(cov_type="cluster", cov_kwds=clusters) for each in tables()
    )
    assert (pool(fits)["df"] < 7).all()


def test_lifelines_names_are_read_and_one_reused_fitter_is_refused():
    fits = [
        SimpleNamespace(params_=pd.Series({"x": x}), standard_errors_=pd.Series({"x": 2})) for x in (1, 3)
    ]
    assert pool(fits).loc["x", ["estimate", "std_error"]].tolist() == pytest.approx([2, 7**0.5])
    with pytest.raises(InputError, match="one object"):
        pool([fits[0], fits[0]])
    with pytest.raises(InputError, match="needs estimates and variances"):
        pool([0.1, 0.2])
