"""Psychometric functions against the reference optima, statsmodels, and the cases that go wrong elsewhere."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import rtfit
from rtfit.sigmoids import SIGMOIDS
from tests.helpers import hessian, quietly, shared
from tests.sigmoids.curves import SHAPES, counts, fit, real, table


def test_every_reference_optimum():
    reference = shared("reference/psychometric_optima.csv", dtype={"lapse": str})
    for _, rows in reference.groupby("case"):
        case = rows.iloc[0]
        groups, lapse = case.groups.split() if pd.notna(case.groups) else [], "free" if case.lapse == "free" else 0
        options = {"guess": case.guess, "lapse": lapse, "log": bool(case.log), "prob": case.prob}
        result = fit(real(case.data), case.x, case.k, case.n if pd.notna(case.n) else None, groups, case.fun, **options)
        labels = ["|".join(map(str, row)) or "all" for row in result.stats[groups].to_numpy(object)]
        ours = result.stats.assign(threshold=result.thresholds.threshold, lapse=result.params.lapse)
        ours = ours.set_axis(labels).loc[rows.group]
        for name in ("loglik", "deviance", "df", "p_chi2", "aic"):
            np.testing.assert_allclose(ours[name], rows[name], atol=1e-3, err_msg=f"{case.case} {name}")
        np.testing.assert_allclose(ours.threshold, rows.threshold, rtol=1e-4, atol=1e-4, err_msg=case.case)
        np.testing.assert_allclose(ours.lapse, rows.lapse_estimate, atol=1e-4, err_msg=case.case)
        assert (ours.lapse >= 0).all()


def test_the_cases_that_quickpsy_misses_in_real_data():
    ecc2 = fit(real("ecc2"), "Contr", "Correct", "n", ["task", "Size"], "weibull", guess=0.25)
    assert ecc2.thresholds.query("task == 'DET' and Size == 83").threshold.item() == pytest.approx(0.01956, abs=1e-5)
    vernier = fit(real("vernier"), "Phaseshift", "NumUpward", "N", ["WaveForm", "TempFreq", "Direction"])
    flagged = vernier.stats.query("status != 'ok'")
    assert flagged[["WaveForm", "TempFreq", "Direction", "status"]].to_numpy().tolist() == [
        ["Square", 2, "Downward", "separated"]
    ]
    intervals = quietly(vernier.bootstrap, 200, seed=0).thresholds
    assert intervals.ci_low.isna().tolist() == (vernier.stats.status == "separated").tolist()


@pytest.mark.parametrize(
    ("fun", "link"), [("normal", "Probit"), ("logistic", "Logit"), ("log_weibull", "CLogLog"), ("weibull", "CLogLog")]
)
def test_against_a_glm(fun, link):
    frame = counts(1)
    result = frame.rt.fit_psychometric("x", "k", "n", fun=fun, prob=0.75)
    x, link = np.log(frame.x) if fun == "weibull" else frame.x, getattr(sm.families.links, link)()
    glm = sm.GLM(np.c_[frame.k, frame.n - frame.k], sm.add_constant(x), sm.families.Binomial(link)).fit(tol=1e-13)
    assert result.stats.loc[0, ["loglik", "deviance", "aic"]].tolist() == pytest.approx(
        [glm.llf, glm.deviance, glm.aic]
    )
    np.testing.assert_allclose(result.proportions.fitted, glm.fittedvalues, atol=1e-7)
    np.testing.assert_allclose(result.proportions.residual, glm.resid_deviance, atol=1e-5)
    threshold = (link(0.75) - glm.params.iloc[0]) / glm.params.iloc[1]
    assert result.thresholds.threshold[0] == pytest.approx(np.exp(threshold) if fun == "weibull" else threshold)


@pytest.mark.parametrize("fun", SIGMOIDS)
def test_free_rates_curvature_and_slope(fun):
    frame = counts(1, n=400, guess=0.2, lapse=0.08)
    result = frame.rt.fit_psychometric("x", "k", "n", fun=fun, guess="free", lapse="free", prob=[0.5, 0.8])

    def psi(x, p):
        return p[2] + (1 - p[2] - p[3]) * SHAPES[fun](x, *p[:2])

    def loglik(p):
        return stats.binom.logpmf(frame.k, frame.n, psi(frame.x, p)).sum()

    params, se = result.params.to_numpy()[0], result.se.to_numpy()[0]
    assert loglik(params) == pytest.approx(result.stats.loglik[0])
    assert -optimize.minimize(lambda step: -loglik(params + step * se), np.zeros(4)).fun < loglik(params) + 1e-7
    np.testing.assert_allclose(result.cov["cov"], np.linalg.inv(-hessian(loglik, params, 3e-3 * se)).ravel(), rtol=5e-3)
    at = result.thresholds.threshold.to_numpy()
    np.testing.assert_allclose(psi(at, params), [0.5, 0.8])
    np.testing.assert_allclose(
        result.thresholds.slope, (psi(at + 1e-6, params) - psi(at - 1e-6, params)) / 2e-6, rtol=1e-6
    )
    np.testing.assert_allclose(result.curves().prob, psi(result.curves().x, params))


@pytest.mark.parametrize("fun", SIGMOIDS)
@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_the_unit_of_x_does_not_matter(fun, unit):
    frame = counts(30, n=15, guess=0.5, lapse=0.03)
    first, second = (
        fit(frame.assign(x=frame.x * u), "x", "k", "n", "g", fun, guess=0.5, lapse="free") for u in (1, unit)
    )
    np.testing.assert_allclose(second.stats.loglik, first.stats.loglik, atol=1e-6)
    regular = first.stats.status != "separated"
    np.testing.assert_allclose(
        second.thresholds.threshold[regular] / unit, first.thresholds.threshold[regular], rtol=1e-4
    )


def test_no_grid_point_beats_the_fit():
    frame = counts(60, n=8, guess=0.5, lapse=0.05, seed=3)
    result = fit(frame, "x", "k", "n", "g", guess=0.5, lapse="free", direction="rising")
    mu, sigma, lapse = np.meshgrid(np.linspace(0, 10, 81), np.geomspace(0.02, 20, 30), np.linspace(0, 0.3, 16))
    p = 0.5 + (0.5 - lapse.ravel()) * special.ndtr((np.arange(1.0, 10)[:, None] - mu.ravel()) / sigma.ravel())
    k = frame.k.to_numpy().reshape(60, 9)
    grid = (
        k @ np.log(p) + (8 - k) @ np.log(np.maximum(1 - p, 1e-300)) + np.log(special.comb(8, k)).sum(1, keepdims=True)
    )
    assert (result.stats.loglik > grid.max(axis=1) - 1e-6).all()


@pytest.mark.parametrize("fun", SIGMOIDS)
def test_a_falling_curve(fun):
    k = np.array([19, 16, 10, 4, 1])
    result = table(k, fun=fun)
    assert result.stats.loc[0, ["direction", "status"]].tolist() == ["falling", "ok"]
    # The "no" responses rise as F does, so they follow a GLM.
    link = getattr(sm.families.links, {"normal": "Probit", "logistic": "Logit"}.get(fun, "CLogLog"))()
    x = np.log(np.arange(1, 6)) if fun == "weibull" else np.arange(1.0, 6)
    intercept, slope = sm.GLM(np.c_[20 - k, k], sm.add_constant(x), sm.families.Binomial(link)).fit(tol=1e-13).params
    threshold = (link(0.5) - intercept) / slope
    assert result.thresholds.threshold[0] == pytest.approx(np.exp(threshold) if fun == "weibull" else threshold)
    assert result.thresholds.slope[0] < 0
    assert result.stats.loglik[0] == pytest.approx(table([1, 4, 10, 16, 19], fun=fun).stats.loglik[0])
    assert (
        table([19, 16, 10, 4, 1], fun=fun, direction="rising").stats.status[0]
        == "at_bound,singular_hessian,unidentified"
    )


@pytest.mark.parametrize("fun", SIGMOIDS)
@pytest.mark.parametrize("rates", [{}, {"lapse": "free"}])
def test_separation(fun, rates):
    for k, low, high in (([0, 0, 10, 10], 2, 3), ([0, 0, 4, 10], 2.8, 3.2)):
        result = table(k, 10, fun=fun, **rates)
        assert result.stats.status[0].endswith("separated")
        assert low < result.thresholds.threshold[0] < high
        assert quietly(result.tidy)[["se", "ci_low", "ci_high"]].isna().all(axis=None)
        assert result.thresholds.ci_low.isna().all()
    for k in ([0] * 4, [10] * 4):
        result = table(k, 10, fun=fun, **rates)
        assert "separated" in result.stats.status[0]
        assert np.isnan(result.thresholds.threshold[0])


def test_bootstrap_of_only_separated_groups_has_no_intervals():
    with pytest.warns(rtfit.FitWarning, match="separated"):
        boot = table([0, 0, 10, 10], 10).bootstrap(50, seed=0)
    assert boot.thresholds.ci_low.isna().all()


def test_too_few_levels():
    assert table([5], 10).stats.status[0] == table([2, 8], 10, lapse="free").stats.status[0] == "too_few"


def test_a_probability_outside_the_asymptotes():
    with pytest.warns(rtfit.FitWarning, match="In 1 group prob lies outside"):
        result = counts(1, guess=0.5).rt.fit_psychometric("x", "k", "n", guess=0.5, prob=[0.4, 0.75])
    assert result.thresholds.threshold.isna().tolist() == [True, False]
    near = counts(1, lapse=0.05).rt.fit_psychometric("x", "k", "n", lapse="free", prob=0.93)
    with pytest.warns(rtfit.FitWarning, match=r"In \d+ replicates prob lies outside"):
        assert near.bootstrap(300, seed=0).thresholds.ci_high.notna().all()


def test_zero_on_a_log_axis():
    x, k = [0, 1, 2, 4, 8], [0, 2, 8, 15, 19]
    np.testing.assert_allclose(table(k, x=x, log=True).params, table(k[1:], x=x[1:], log=True).params)
    false_alarms = table([4, 4, 8, 15, 19], x=x, log=True, guess="free")
    assert false_alarms.proportions.fitted[0] == pytest.approx(false_alarms.params.guess[0])
    with pytest.warns(rtfit.FitWarning, match="responses at x = 0 are impossible"):
        pd.DataFrame({"x": x, "k": [4, 4, 8, 15, 19]}).rt.fit_psychometric("x", "k", 20, log=True, direction="rising")
    with pytest.raises(ValueError, match=r"'x' is below 0 in 1 row \(first: row 0, -1\)"):
        table(k, x=[-1, 1, 2, 4, 8], log=True)


def test_single_trials_with_fixed_rates():
    responses = np.array([0, 0, 1, 0, 1, 0, 1, 1])
    result = table(responses, None, guess=0.1, lapse=0.1)
    best = optimize.minimize(
        lambda p: -stats.bernoulli.logpmf(responses, 0.1 + 0.8 * stats.norm.cdf(np.arange(1, 9), *p)).sum(), [4, 2]
    )
    assert result.stats.status[0] == "ok"
    assert result.stats.loglik[0] == pytest.approx(-best.fun)


@pytest.mark.parametrize(
    ("no", "yes", "keywords"),
    [(0, 1, {}), (-1, 1, {}), (False, True, {}), ("0", "1", {}), ("left", "right", {"yes": "right"})],
)
def test_one_row_a_trial(no, yes, keywords):
    frame = counts(2, n=10)
    rows = frame.loc[frame.index.repeat(10)]
    answers = pd.Series([yes, no], dtype=object)[1 - (np.tile(range(10), len(frame)) < rows.k)].to_numpy()
    rows = pd.concat([rows.assign(k=answers), pd.DataFrame({"g": 1, "x": [2.0, np.nan], "k": [None, yes]})])
    with pytest.warns(rtfit.FitWarning, match="2 of 182 trials .1 with no response, 1 with no x"):
        result = rows.sample(frac=1, random_state=0).rt.fit_psychometric("x", "k", groups="g", **keywords)
    expected = frame.rt.fit_psychometric("x", "k", "n", "g").stats
    pd.testing.assert_frame_equal(result.stats, expected.assign(n_dropped=[0, 2]))


@pytest.mark.parametrize(
    ("k", "n", "keywords", "message"),
    [
        ([1, 5, 21], 20, {}, r"'k' is more than n=20 in 1 row \(first: row 2, 21\)"),
        ([0.1, 0.5, 0.9], 20, {}, "not a count"),
        ([1, 5, 9], None, {}, "if these are counts give n="),
        ([0, 1, -1], None, {}, "yes="),
        (["a", "b", "c"], None, {"yes": "a"}, "more than two responses"),
        (["left", "right"], None, {"yes": "Right"}, "Did you mean 'right'"),
        ([1, 5, 9], 20, {"fun": "logisitc"}, "Did you mean 'logistic'"),
        ([1, 5, 9], 20, {"lapse": True}, "must be 'free'"),
        ([1, 5, 9], 20, {"guess": 0.6, "lapse": 0.4}, "no room to rise"),
        ([1, 5, 9], 20, {"bounds": {"lapse": (0, 0.1)}}, "lapse='free'"),
        ([1, 5, 9], 20, {"prob": 75}, "below 1"),
        ([1, 5, 9], 20, {"fun": SHAPES["normal"]}, "start= for mu, sigma"),
    ],
)
def test_errors(k, n, keywords, message):
    with pytest.raises(ValueError, match=message):
        table(k, n, **keywords)


def test_tied_rates_bounds_and_nested_tests():
    frame = counts(1, n=500, guess=0.06, lapse=0.06)
    tied, both, none = (
        fit(frame, "x", "k", "n", **rates) for rates in ({"guess": "lapse"}, {"guess": "free", "lapse": "free"}, {})
    )
    rate = tied.params.lapse[0]
    assert rate == pytest.approx(0.06, abs=0.015)
    assert fit(frame, "x", "k", "n", guess=rate, lapse=rate).stats.loglik[0] == pytest.approx(tied.stats.loglik[0])
    test = rtfit.lr_test(tied, both).iloc[0]
    assert (test.df, test.p_chi2) == (1, pytest.approx(stats.chi2.sf(test.statistic, 1)))
    assert rtfit.lr_test(none, tied).p[0] < 1e-10
    assert fit(frame, "x", "k", "n", lapse="free", bounds={"lapse": (0, 0.02)}).params.lapse[0] == 0.02


def test_a_function_of_ones_own():
    frame, options = counts(guess=0.5, lapse=0.03), {"guess": 0.5, "lapse": "free", "prob": [0.6, 0.9]}
    own = fit(
        frame,
        "x",
        "k",
        "n",
        "g",
        lambda x, mu, sigma: special.ndtr((x - mu) / sigma),
        start={"mu": 4, "sigma": 2},
        **options,
    )
    builtin = fit(frame, "x", "k", "n", "g", **options)
    np.testing.assert_allclose([own.params, own.se], [builtin.params, builtin.se], rtol=1e-4)
    np.testing.assert_allclose(own.thresholds, builtin.thresholds, rtol=1e-4)


@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
def test_threshold_intervals_cover_and_comparisons_hold_their_size(kind):
    frame = counts(1000, n=40, seed=1).eval("subj = g // 2").eval("cond = g % 2")
    boot = fit(frame, "x", "k", "n", ["subj", "cond"], prob=0.75).bootstrap(300, kind=kind, seed=0, progress=False)
    truth, found = stats.norm.ppf(0.75, 5, 1.2), boot.thresholds
    assert 0.92 < ((found.ci_low < truth) & (truth < found.ci_high)).mean() < 0.975
    assert 0.02 < (boot.compare("cond", params="threshold").p < 0.05).mean() < 0.08
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(boot)).thresholds, found)


def test_the_bootstrap_p_of_the_deviance_holds_its_size():
    result = fit(counts(600, n=10, seed=2), "x", "k", "n", "g")
    found = quietly(result.goodness_of_fit, 99, seed=0)
    np.testing.assert_allclose(found.statistic, result.stats.deviance)
    assert 0.025 < (found.p <= 0.05).mean() < 0.08
    assert table([1, 15, 3, 16, 19]).goodness_of_fit(99, seed=0).p[0] == 0.01


def test_a_shared_lapse_rate_and_slope():
    frame = counts(3, lapse=0.06).eval("x = x + 0.5 * g")
    result = frame.rt.fit_psychometric("x", "k", "n", "g", lapse="free", shared={"lapse": [], "sigma": []})

    def loglik(p):
        return stats.binom.logpmf(frame.k, frame.n, (1 - p[4]) * stats.norm.cdf(frame.x, p[frame.g], p[3])).sum()

    params, se = (np.r_[t.mu, t.sigma[0], t.lapse[0]] for t in (result.params, result.se))
    assert loglik(params) == pytest.approx(result.stats.loglik.sum())
    assert -optimize.minimize(lambda step: -loglik(params + step * se), np.zeros(5)).fun < loglik(params) + 1e-6
    np.testing.assert_allclose(se, np.sqrt(np.diag(np.linalg.inv(-hessian(loglik, params, 3e-3 * se)))), rtol=2e-3)
    assert rtfit.lr_test(result, fit(frame, "x", "k", "n", "g", lapse="free"), n=0).df.tolist() == [4]
    assert (result.bootstrap(20, seed=0).samples.groupby("replicate").lapse.nunique() == 1).all()


def test_plots():
    frame = counts(2).assign(n=lambda f: f.n + 100 * (f.x == 9), k=lambda f: f.k + 100 * (f.x == 9))
    boot = frame.rt.fit_psychometric("x", "k", "n", "g", log=True).bootstrap(50, seed=0)
    panel = boot.plot_curves(band=True).axes[0]
    dots = next(each for each in panel.collections if len(each.get_offsets()) == 9)
    assert panel.get_xscale() == "log"
    np.testing.assert_allclose(dots.get_offsets(), boot.proportions[["x", "proportion"]][:9])
    assert dots.get_sizes()[-1] > 2 * dots.get_sizes()[0]
    np.testing.assert_allclose(panel.lines[2].get_xdata(), boot.thresholds.loc[0, ["ci_low", "ci_high"]].astype(float))
    assert [axes.get_ylabel() for axes in boot.plot_params().axes + boot.plot_thresholds().axes] == [
        "mu",
        "sigma",
        "threshold",
    ]
    assert "threshold" in boot.plot_comparisons("g").axes[0].get_ylabel()


def test_resampling_a_staircases_single_trials():
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, 300 * 150)
    frame = pd.DataFrame({"g": np.repeat(range(300), 150), "x": x, "k": rng.random(len(x)) < stats.norm.cdf(x)})
    found = fit(frame, "x", "k", groups="g").bootstrap(100, kind="nonparametric", seed=1, progress=False).thresholds
    assert 0.89 < ((found.ci_low < 0) & (found.ci_high > 0)).mean() < 0.98


def test_the_trace_has_the_binomial_log_likelihood():
    frame = pd.DataFrame({"x": [1, 2, 3, 4, 5], "k": [1, 4, 10, 16, 19]})
    steps = frame.rt.fit_psychometric("x", "k", 20).trace()
    for step in steps.itertuples():
        expected = stats.binom.logpmf(frame.k, 20, stats.norm.cdf(frame.x, step.mu, step.sigma)).sum()
        assert step.loglik == pytest.approx(expected)
    assert len(steps) > 1
