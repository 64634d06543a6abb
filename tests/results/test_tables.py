"""The frames of a fit, and what it says about itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import rtfit
from tests.helpers import fit, oracle, trials

GROUPS = ["subj", "cond"]


@pytest.fixture(scope="module")
def result():
    return trials().rt.fit(GROUPS)


def test_columns(result):
    expected = {
        "params": "mu sigma tau",
        "se": "mu sigma tau",
        "corr": "param1 param2 corr",
        "cov": "param1 param2 cov",
        "stats": "n n_dropped loglik aic bic iterations status exit_code note",
        "moments": "mean sd skew",
        "tidy": "param estimate se ci_low ci_high",
        "quantiles": "prob observed expected loglik",
        "curves": "rt pdf cdf sf hazard",
    }
    for name, columns in expected.items():
        table = getattr(result, name)
        table = table() if callable(table) else table
        assert type(table) is pd.DataFrame
        assert list(table) == GROUPS + columns.split()
        assert table.index.equals(pd.RangeIndex(len(table)))
    assert smf.ols("tau ~ cond", result.params).fit().nobs == 6


def test_frames_agree_with_scipy_and_each_other(result):
    model = oracle("exgauss", *result.params.iloc[3, 2:])
    mean, variance, skew = model.stats("mvs")
    assert result.moments.iloc[3, 2:].tolist() == pytest.approx([mean, variance**0.5, skew])
    curves = result.curves().query("subj == 1 and cond == 'hard'")
    np.testing.assert_allclose([curves.pdf, curves.cdf], [model.pdf(curves["rt"]), model.cdf(curves["rt"])])
    assert result.curves([500]).sf[3] == pytest.approx(model.sf(500))
    covariance = result.cov["cov"].to_numpy().reshape(6, 3, 3)[3]
    se = result.se.iloc[3, 2:].to_numpy(float)
    np.testing.assert_allclose(result.corr["corr"][9:12], (covariance / np.outer(se, se))[np.triu_indices(3, 1)])
    np.testing.assert_allclose(result.stats.bic - result.stats.aic, 3 * np.log(80) - 6)
    tidy = result.tidy(0.9)
    np.testing.assert_allclose([tidy.ci_low, tidy.ci_high], stats.norm.interval(0.9, tidy.estimate, tidy.se))
    means = result.tidy(params="mean")
    assert means.se[3] == pytest.approx(np.sqrt([1, 0, 1] @ covariance @ [1, 0, 1]))


def test_choosing_one_group(result):
    expected = result.params.iloc[3, 2:].to_dict()
    assert result.distribution(subj=1, cond="hard").params == expected
    assert result.distribution((1, "hard")).params == expected
    assert result.distribution({"subj": 1, "cond": "hard"}).params == expected
    with pytest.raises(ValueError, match="leaves 2 groups"):
        result.distribution(subj=1)
    with pytest.raises(ValueError, match="no cond 'hadr'. Did you mean 'hard'"):
        result.distribution(subj=1, cond="hadr")
    with pytest.raises(ValueError, match="too_few"):
        fit([500]).distribution()


def test_trace_starts_where_asked_and_climbs():
    result = trials(subjects=1).rt.fit(start={"mu": 300, "sigma": 100, "tau": 300})
    steps = result.trace().query("attempt == 1")
    assert steps.iloc[0][["mu", "sigma", "tau"]].tolist() == pytest.approx([300, 100, 300])
    assert steps.loglik.is_monotonic_increasing
    assert steps.loglik.iloc[-1] == pytest.approx(result.stats.loglik[0])
    assert steps.iteration.iloc[-1] == result.stats.iterations[0]


def test_limits_on_the_search():
    frame = trials("gumbel")
    with pytest.warns(rtfit.FitWarning, match="1 max_iterations: .*Raise max_iterations"):
        stopped = frame.rt.fit(dist="gumbel", max_iterations=1)
    assert stopped.stats.loc[0, ["iterations", "status", "exit_code"]].tolist() == [1, "max_iterations", 64]
    full = frame.rt.fit(dist="gumbel").stats
    for keywords, code in (({"tolerance": 0.1}, 1), ({"step_tolerance": 0.05}, 2)):
        loose = frame.rt.fit(dist="gumbel", **keywords).stats
        assert loose.iterations[0] < full.iterations[0]
        assert loose.exit_code[0] == code


def test_a_shift_fixed_above_some_groups_fails_only_those():
    frame = trials("wald")
    fastest = frame.groupby(GROUPS).rt.min().to_numpy()
    stats = fit(frame, GROUPS, "wald", fixed={"shift": np.median(fastest)}).stats
    assert ((stats.status == "failed") & (stats.exit_code == 128)).tolist() == list(fastest <= np.median(fastest))


def test_exgauss_limits_are_flagged():
    rng = np.random.default_rng(0)
    left_skewed, exponential = 1000 - rng.gamma(9, 30, 200), 300 + rng.exponential(100, 30)
    normal, sharp = fit(left_skewed), fit(exponential)
    assert normal.stats.loglik[0] == pytest.approx(stats.norm.logpdf(left_skewed, *stats.norm.fit(left_skewed)).sum())
    assert sharp.stats.loglik[0] == pytest.approx(stats.expon.logpdf(exponential, *stats.expon.fit(exponential)).sum())
    assert (normal.stats.exit_code[0] & ~3, sharp.stats.exit_code[0] & ~3) == (16 + 32, 8 + 32)
    assert normal.se.isna().all(axis=None)


def test_a_fit_is_immutable_and_picklable():
    frame = trials()
    result = frame.rt.fit(GROUPS, method="qmp", quantiles=[0.1, 0.3, 0.5, 0.9])
    params, quantiles = result.params, result.quantiles()
    frame.loc[:, ["subj", "rt"]] = 7
    mine = result.params
    mine.loc[:, ["subj", "mu"]] = 0
    with pytest.raises(AttributeError, match="cannot be changed"):
        result.params = None
    stored = pickle.dumps(result)
    assert b"rtfit." not in stored, "an internal module would become part of the stored format"
    for version in (result, pickle.loads(stored)):
        pd.testing.assert_frame_equal(version.params, params)
        pd.testing.assert_frame_equal(version.quantiles(), quantiles)


def test_repr_is_short_and_labels_stay_text():
    frame = trials(subjects=30).rename(columns={"cond": "<i>c</i>"}).replace("easy", "<script>x</script>")
    result = fit(frame, ["subj", "<i>c</i>"])
    assert "60 groups" in repr(result)
    assert len(repr(result).splitlines()) <= 15
    page = result._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<i>" not in page
