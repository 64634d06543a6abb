"""Profiles, likelihood-ratio tests, ranking and goodness of fit."""

import numpy as np
import pytest
from scipy import optimize, stats

import rtfit
from rtfit.families import FAMILIES
from tests.helpers import TYPICAL, fit, objective, oracle, quietly, trials

GROUPS = ["subj", "cond"]


@pytest.mark.parametrize("dist", FAMILIES)
def test_profile_limits_are_where_scipy_finds_the_drop(dist):
    x = trials(dist, subjects=1, n=150, seed=3).rt.to_numpy()
    result = rtfit.fit(x, dist=dist)
    for index, row in result.tidy(interval="profile").iterrows():
        assert row.ci_low < row.estimate < row.ci_high
        for limit in (row.ci_low, row.ci_high):
            near = np.delete(fit(x, dist=dist, fixed={row.param: limit}).params.to_numpy()[0], index)
            best = optimize.minimize(
                lambda rest, i=index, v=limit, s=near: -objective(dist, "cml", x, np.insert(rest * s, i, v)),
                np.ones(len(near)),
                method="Nelder-Mead",
                options={"maxfev": 25, "initial_simplex": 1 + 1e-3 * np.eye(len(near) + 1, len(near))},
            )
            assert 2 * (result.stats.loglik[0] + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


def test_profile_intervals_cover_and_respect_bounds():
    table = fit(trials(subjects=300, n=160, seed=1), GROUPS).tidy(interval="profile")
    truth = table.param.map(TYPICAL["exgauss"])
    assert ((table.ci_low < truth) & (truth < table.ci_high)).groupby(table.param).mean().between(0.92, 0.975).all()
    symmetric = fit(np.random.default_rng(2).normal(500, 50, 100)).tidy(interval="profile").iloc[2]
    assert symmetric.ci_low == 0
    assert 10 < symmetric.ci_high < 50
    assert fit([301, 302, 304, 309, 320, 350, 430, 700], dist="gamma").tidy(interval="profile").ci_low.isna().all()


def test_profile_table():
    result = trials().rt.fit(GROUPS)
    with pytest.raises(ValueError, match="no free parameter"):
        trials().rt.fit(fixed=TYPICAL["exgauss"]).plot_profile()
    table = result.profile("tau", points=9, where={"subj": 1})
    assert list(table) == [*GROUPS, "param", "value", "loglik", "deviance"]
    np.testing.assert_allclose(table.groupby("cond").deviance.agg(["first", "min", "last"]), [[9, 0, 9]] * 2, atol=1e-3)


def test_the_wald_against_the_exwald_is_calibrated_by_simulation():
    frame = trials("wald", subjects=150, n=40, shift=0, drift=0.07, threshold=30)
    null, full = fit(frame, GROUPS, "wald", fixed={"shift": 0}, progress=False), fit(frame, GROUPS, "exwald")
    table = quietly(rtfit.lr_test, null, full, n=39)
    assert 0.02 < (table.p <= 0.05).mean() < 0.08 < (table.p_chi2 <= 0.05).mean()
    one = rtfit.lr_test(fit(frame[:40], dist="wald", fixed={"shift": 0}), fit(frame[:40], dist="exwald"))
    assert one.p[0] * 401 == pytest.approx(round(one.p[0] * 401))


def test_a_null_on_the_bound_is_rejected_at_the_right_rate():
    frame = trials("wald", subjects=500, n=160, shift=0, drift=0.07, threshold=30)
    null, full = fit(frame, GROUPS, "wald", fixed={"shift": 0}), fit(frame, GROUPS, "wald")
    table = rtfit.lr_test(full, null)
    gain = 2 * (full.stats.loglik - null.stats.loglik)
    np.testing.assert_allclose(table.statistic, gain, atol=1e-4)
    np.testing.assert_allclose(table.p_chi2, np.where(table.statistic > 0, stats.chi2.sf(table.statistic, 1) / 2, 1))
    assert 0.025 < (table.p < 0.05).mean() < 0.08
    pair = rtfit.lr_test(null, full, by="subj", n=0).query("statistic > 0")
    np.testing.assert_allclose(pair.p_chi2, stats.chi2.sf(pair.statistic, 1) / 2 + stats.chi2.sf(pair.statistic, 2) / 4)
    assert rtfit.lr_test(null, full, by=[], n=0).loc[0, ["n_groups", "df"]].tolist() == [1000, 1000]


def test_an_interior_null_has_the_plain_chi_square():
    frame = trials()
    table = rtfit.lr_test(frame.rt.fit(GROUPS, fixed={"tau": 100, "sigma": 50}), frame.rt.fit(GROUPS))
    np.testing.assert_allclose(table.p_chi2, stats.chi2.sf(table.statistic, 2))


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        (trials(seed=1), {}, "different data"),
        (trials().eval("rt = rt / 1000"), {}, "different data"),
        (trials(subjects=2), {}, "different data"),
        (trials(), {"groups": "subj"}, "different group columns"),
        (trials(), {"method": "cml"}, "different objectives: method"),
        (trials(), {"per_bin": 4}, "different objectives: per_bin"),
        (trials(), {"resolution": 0.5}, "different objectives: their resolution"),
    ],
)
def test_incomparable_fits_are_refused(frame, keywords, message):
    one, other = fit(trials(), GROUPS, method="qmp"), fit(frame, **{"groups": GROUPS, "method": "qmp"} | keywords)
    for call in (lambda: rtfit.lr_test(one, other), lambda: rtfit.rank_fits([one, other])):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ({"dist": "gumbel"}, {}),
        ({}, {}),
        ({"contaminant": (0, 3000), "fixed": {"tau": 100}}, {"contaminant": (0, 9000)}),
        (
            {"dist": rtfit.family(lambda x, a: stats.expon.logpdf(x, scale=a), {"a": (0, None)}, {"a": 500})},
            {
                "dist": rtfit.family(
                    lambda x, a, b: stats.norm.logpdf(x, a, b), {"a": (0, None), "b": (0, None)}, {"a": 500, "b": 99}
                )
            },
        ),
        ({"dist": "wald", "fixed": {"shift": 100}}, {"dist": "exwald"}),
        ({"fixed": {"mu": 400, "sigma": 50}}, {"fixed": {"tau": 100}}),
        ({"fixed": {"tau": 50}}, {"bounds": {"tau": (60, None)}}),
    ],
)
def test_fits_that_are_not_nested(small, large):
    with pytest.raises(ValueError, match="not nested"):
        rtfit.lr_test(fit(trials(), **small), fit(trials(), **large))


def test_ranking():
    frame = trials("weibull", n=300)
    fits = [fit(frame, GROUPS, dist) for dist in ("exgauss", "weibull", "gumbel")]
    table = rtfit.rank_fits(fits)
    aic = np.column_stack([each.stats.aic for each in fits])
    np.testing.assert_allclose(
        table.aic_weight, (np.exp(-aic / 2 + 1500) / np.exp(-aic / 2 + 1500).sum(1)[:, None]).ravel()
    )
    total = rtfit.rank_fits(dict(zip("abc", fits, strict=True)), by=[])
    np.testing.assert_allclose(total.bic, [each.stats.bic.sum() for each in fits])
    assert total.query("bic_rank == 1").model.tolist() == ["b"]


def test_goodness_of_fit_statistics_agree_with_scipy():
    x = trials(subjects=1, n=100).rt.to_numpy()
    result = rtfit.fit(x)
    table = result.goodness_of_fit(20, seed=0, bin_width=25).set_index("test")
    model = oracle("exgauss", *result.params.iloc[0])
    assert table.statistic.ks == pytest.approx(stats.kstest(x, model.cdf).statistic)
    known = dict(zip(["K", "loc", "scale"], model.args, strict=True))
    theirs = stats.goodness_of_fit(stats.exponnorm, x, known_params=known, statistic="ad", n_mc_samples=2)
    assert table.statistic.ad == pytest.approx(theirs.statistic)
    edges = [-np.inf]
    for edge in np.arange(0, 2000, 25) - 0.5:
        if 200 * min(model.cdf(edge) - model.cdf(edges[-1]), model.sf(edge)) >= 5:
            edges.append(edge)
    edges.append(np.inf)
    pearson = stats.chisquare(np.histogram(x, edges)[0], 200 * np.diff(model.cdf(edges)), ddof=3)
    assert table.loc["chi2", ["statistic", "p_chi2"]].tolist() == pytest.approx(list(pearson))


def test_goodness_of_fit_has_the_right_size_and_some_power():
    frame = trials(subjects=200, n=160, seed=2).eval("rt = rt // 10 * 10")
    table = fit(frame, GROUPS).goodness_of_fit(99, seed=0, progress=False)
    assert (table.p <= 0.05).groupby(table.test).mean().between(0.02, 0.08).all()
    bimodal = trials(n=160).eval("rt = rt + 500 * (trial > 100)")
    assert (quietly(fit(bimodal, GROUPS).goodness_of_fit, 99, seed=0).p == 0.01).all()


def test_a_profile_interval_goes_on_to_a_second_peak():
    """It ends at 0 exactly where the shifted exponential, whose maximum has a closed form, is not rejected."""
    frame = trials(subjects=150, n=40)
    result = fit(frame, GROUPS)
    rts = frame.groupby(GROUPS).rt
    exponential = -40 * (1 + np.log(rts.mean() - rts.min())).to_numpy()
    allowed = 2 * (result.stats.loglik - exponential) < stats.chi2.ppf(0.95, 1)
    assert 20 < (allowed & (result.stats.status == "ok")).sum() < 250
    assert (result.tidy(interval="profile", params="sigma").ci_low == 0).tolist() == allowed.tolist()


def test_anderson_darling_keeps_its_power_with_a_trial_on_a_limit():
    rng = np.random.default_rng(0)
    x = np.r_[300, 900, rng.normal(480, 15, 100), rng.normal(640, 60, 100)] // 10 * 10
    result = fit(x, truncate=(300, 900))
    found = quietly(result.goodness_of_fit, 99, seed=0).set_index("test").loc["ad"]
    cdf = oracle("exgauss", *result.params.iloc[0]).cdf
    below, u, above = ((cdf(np.sort(x) + step) - cdf(300)) / (cdf(900) - cdf(300)) for step in (-5, 0, 5))
    u = np.clip(u, above / 2, (1 + below) / 2)  # A tail is at least half of that which takes in the timer's step.
    expected = -len(x) - np.mean((2 * np.arange(len(x)) + 1) * (np.log(u) + np.log1p(-u[::-1])))
    assert (found.statistic, found.p) == (pytest.approx(expected, rel=1e-5), 0.01)


def test_anderson_darling_is_finite_with_a_trial_below_the_shift():
    result = fit([100, *trials("weibull").rt], dist="weibull", method="qmp", quantiles=9)
    assert result.params["shift"][0] > 100
    assert np.isfinite(quietly(result.goodness_of_fit, 5, seed=0).statistic).all()


def test_a_profile_is_drawn_as_far_as_its_interval_goes():
    result = fit(trials(subjects=20, n=40), GROUPS)
    open_ended = result.tidy(interval="profile", params="sigma").ci_low == 0
    lowest = result.profile("sigma").groupby(GROUPS).deviance.first().to_numpy()
    assert (open_ended & (result.stats.status == "ok")).any()
    assert (lowest[open_ended] < stats.chi2.ppf(0.95, 1) + 0.3).all()


def test_goodness_of_fit_says_where_it_rejects_too_seldom():
    with pytest.warns(rtfit.FitWarning, match="reject too seldom"):
        fit(trials(n=30), GROUPS).goodness_of_fit(10, seed=0)
