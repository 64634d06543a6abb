"""pse, jnd and width, their profile intervals, and curves that have none."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import rtfit
from tests.helpers import quietly
from tests.sigmoids.curves import SHAPES, counts, fit, table

NAMED = ["pse", "jnd", "width"]
X = np.arange(2.0, 8)
RISING = [2, 5, 9, 14, 19, 19]
CRITICAL = stats.chi2.ppf(0.95, 1)
SOA = np.arange(-400, 401, 100)
BUMP = {"fun": lambda x, centre, spread: np.exp(-0.5 * ((x - centre) / spread) ** 2), "lapse": "free"}
BUMP |= {"start": {"centre": 50, "spread": 150}}


def by_definition(fun, params, log):
    def point(share):
        u = optimize.brentq(lambda u: SHAPES[fun](u, *params) - share, -100, 100, xtol=1e-13)
        return np.exp(u) if log else u

    return {"pse": point(0.5), "jnd": (point(0.75) - point(0.25)) / 2, "width": point(0.95) - point(0.05)}


@pytest.mark.parametrize("fun", SHAPES)
@pytest.mark.parametrize(("log", "order"), [(False, 1), (True, -1)])
def test_definitions(fun, log, order):
    result = table(RISING[::order], x=X, fun=fun, log=log, guess=0.08, lapse=0.02, prob=0.7)
    expected = by_definition(fun, result.params.iloc[0, :2], log)
    found = result.tidy(params=NAMED)
    np.testing.assert_allclose(found.estimate, list(expected.values()), rtol=1e-9)
    assert ((found.ci_low > 0) & (found.ci_low < found.estimate) & (found.estimate < found.ci_high)).all()


def test_a_function_of_your_own_keeps_the_meaning_of_its_names():
    own = table(RISING, x=X, fun=lambda x, pse, width: stats.norm.cdf(x, pse + 1, width), start={"pse": 3, "width": 1})
    expected = table(RISING, x=X).tidy(params=["mu", "jnd", "sigma"])
    found = own.tidy(params=NAMED)
    np.testing.assert_allclose(found.estimate, expected.estimate - [1, 0, 0], rtol=1e-5)
    np.testing.assert_allclose(found.se, expected.se, rtol=1e-3)
    assert own._record.model.on_request == ["jnd"]
    with pytest.raises(ValueError, match="parameter to profile"):
        own.tidy(params="jnd", interval="profile")


def test_comparisons_give_them_only_by_name():
    frame = counts(16).assign(subj=lambda d: d.g // 2, cond=lambda d: d.g % 2)
    boot = fit(frame, "x", "k", "n", ["subj", "cond"]).bootstrap(20, seed=1)
    for compare in (boot.compare, lambda factor, **keywords: boot.compare_across(factor, "subj", seed=1, **keywords)):
        usual, named = compare("cond"), compare("cond", params=NAMED)
        assert list(usual.param.unique()) == ["mu", "sigma", "threshold", "slope"]
        expected = 2 * stats.norm.ppf(0.95) * usual.query("param == 'sigma'").difference
        np.testing.assert_allclose(named.query("param == 'width'").difference, expected)
    assert [panel.get_ylabel() for panel in boot.plot_params(NAMED).axes] == NAMED


def test_a_flat_curve_has_none():
    assert quietly(table([10] * 6).tidy, params=NAMED).estimate.isna().all()


def scipy_deviance(result, k, n, curves, starts):
    """Return the deviance of the best of the `curves`, which is a function of what is left free."""

    def misfit(free):
        with np.errstate(all="ignore"):
            return np.nan_to_num(-stats.binom.logpmf(k, n, curves(*free)).sum(), nan=1e9, posinf=1e9)

    best = min(optimize.minimize(misfit, start, method="Nelder-Mead", tol=1e-7).fun for start in starts)
    return 2 * (result.stats.loglik[0] + best)


def ends(result, name):
    return result.tidy(params=name, interval="profile").iloc[0][["ci_low", "ci_high"]].tolist()


@pytest.mark.parametrize("fun", ["normal", SHAPES["normal"]], ids=["built in", "own"])
def test_the_profile_of_a_threshold_with_a_free_lapse_rate(fun):
    k = [21, 22, 28, 35, 39, 38]
    result = table(k, 40, X, fun=fun, guess=0.5, lapse="free", log=True, start={"mu": 1.5, "sigma": 0.3})
    for end in ends(result, "threshold"):

        def curves(sigma, root, end=end):
            height = 0.5 - root**2
            return 0.5 + height * stats.norm.cdf(np.log(X / end) / sigma + stats.norm.ppf(0.25 / height))

        assert scipy_deviance(result, k, 40, curves, [(0.3, 0.1), (0.1, 0.3)]) == pytest.approx(CRITICAL, abs=2e-3)


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize(("fun", "log"), [("weibull", False), ("logistic", True)])
def test_profiles_of_a_falling_curve(name, fun, log):
    result = table(RISING[::-1], x=X, fun=fun, log=log)
    for end in ends(result, name):

        def curves(second, end=end):  # On these axes, each quantity is proportional to the curve's scale.
            scale = end / by_definition(fun, (1 - log, second), log)[name]
            return 1 - (SHAPES[fun](np.log(X / scale), 0, second) if log else SHAPES[fun](X, scale, second))

        found = scipy_deviance(result, RISING[::-1], 20, curves, [result.params.iloc[0, 1]])
        assert found == pytest.approx(CRITICAL, abs=2e-3)


def test_profiles_agree_with_those_of_the_parameters_under_overdispersion():
    result = table([3, 2, 19, 14, 37, 33], 40, overdispersion=True, prob=[0.5, 0.8])
    np.testing.assert_allclose(ends(result, "threshold_0.5"), ends(result, "mu"), rtol=1e-4)
    np.testing.assert_allclose(ends(result, "jnd"), stats.norm.ppf(0.75) * np.array(ends(result, "sigma")), rtol=1e-4)
    assert result.profile("threshold_0.8").deviance.agg(["min", "max"]).tolist() == pytest.approx([0, 9], abs=1e-3)


def test_profiles_at_the_edges():
    assert ends(table([0, 0, 0, 20, 20, 20]), "threshold") == pytest.approx([3, 4], abs=0.01)
    assert np.isnan(ends(table(RISING, fixed={"sigma": 1}), "jnd")).all()
    # These responses fit a curve that levels off at 75%, and its threshold could be anywhere above.
    assert ends(table([6, 9, 4, 9, 9, 9], 10, guess=0.5, lapse="free"), "threshold")[1] == np.inf


@pytest.mark.parametrize("k", [[1, 5, 16, 30, 37, 30, 16, 5, 1], [17, 31, 38, 33, 17, 5, 1, 0, 0]])
def test_a_bump_is_fitted_as_written_and_has_no_threshold(k):
    result = rtfit.fit_psychometric(pd.DataFrame({"x": SOA, "k": k}), "x", "k", 40, **BUMP)  # With no warning.
    assert result.stats.loc[0, ["status", "direction"]].tolist() == ["ok", "rising"]

    def curves(centre, spread, lapse):
        return (1 - lapse) * BUMP["fun"](SOA, centre, spread)

    assert scipy_deviance(result, k, 40, curves, [(-100, 150, 0.1)]) == pytest.approx(0, abs=1e-4)
    assert result.se[["centre", "spread"]].notna().all(axis=None)
    assert result.tidy(params=["threshold", "slope", *NAMED]).iloc[:, 1:].isna().all(axis=None)
    with pytest.warns(rtfit.FitWarning, match="your function falls"):
        assert result.thresholds.threshold.isna().all()
    assert "Thresholds" not in result.plot_curves().get_supxlabel()


def test_a_low_bump_is_told_from_noise():
    keywords = BUMP | {"bounds": {"lapse": (0, 0.95)}}
    assert table([0, 1, 4, 9, 12, 9, 4, 1, 0], 40, SOA, **keywords).stats.status[0] == "ok"
    assert "unidentified" in table([9, 11, 9, 12, 10, 12, 9, 11, 9], 40, SOA, **keywords).stats.status[0]


def test_asking_for_the_threshold_of_a_bump_warns():
    frame = pd.DataFrame({"x": SOA, "k": [1, 5, 16, 30, 37, 30, 16, 5, 1]})
    with pytest.warns(rtfit.FitWarning, match="your function falls"):
        result = rtfit.fit_psychometric(frame, "x", "k", 40, prob=0.5, **BUMP)
    assert quietly(result.plot_thresholds).axes


def test_a_users_parameters_called_threshold_and_slope_keep_their_meaning():
    def own(x, threshold, slope):
        return 1 / (1 + np.exp(-slope * (x - threshold)))

    counts = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "k": [2, 5, 14, 27, 35, 39]})
    result = rtfit.fit_psychometric(counts, "x", "k", 40, fun=own, start={"threshold": 3, "slope": 1}, prob=0.75)
    threshold, slope = result.params.loc[0, ["threshold", "slope"]]
    assert result.tidy(params=["threshold", "slope"]).estimate.tolist() == [threshold, slope]
    at_75 = pytest.approx([threshold + np.log(3) / slope, slope * 0.75 * 0.25], rel=1e-4)
    assert result.tidy(params=["threshold_", "slope_"]).estimate.tolist() == at_75
    assert result.thresholds.loc[0, ["threshold", "slope"]].tolist() == at_75
