"""Tests at unequal numbers of trials."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rtfit
from rtfit.inference.matching import common_sizes
from tests.helpers import fit, quietly, rejected, shared, studies

GROUPS = ["subj", "cond"]
STUDIES = ["study", *GROUPS]


def across(result, **keywords):
    return quietly(result.compare_across, "cond", "subj", n=200, seed=0, **keywords)


@pytest.mark.parametrize(("dist", "between"), [("exgauss", False), ("weibull", True), ("gamma", False)])
def test_matching_brings_the_false_alarms_down(dist, between):
    """With 400 studies, a rate of 5% has a standard error of 1.1."""
    result = fit(studies(dist, (120, 30), 400, between=between), STUDIES, dist, progress=False)
    assert rejected(across(result)).between(0.02, 0.085).all()
    assert rejected(across(result, match=False)).max() > 0.12


def test_matching_keeps_the_power():
    result = fit(studies("exgauss", (120, 30), 100, tau=1.3), STUDIES, progress=False)
    assert rejected(across(result))["tau"] > 0.9


def test_a_matched_estimate_is_the_mean_over_all_subsamples():
    """With a fixed sigma, the Gumbel's mu has a closed form."""
    frame = studies("gumbel", (9, 4), people=10)
    found = quietly(fit(frame, GROUPS, "gumbel", fixed={"sigma": 75}).matched, "subj")
    rng = np.random.default_rng(0)
    for (_, x), mu in zip(frame.groupby(GROUPS).rt, found.mu, strict=True):
        parts = rng.permuted(np.tile(x, (20_000, 1)), axis=1)[:, :4]
        assert mu == pytest.approx(np.mean(-75 * np.log(np.exp(-parts / 75).mean(axis=1))), abs=1.5)


def test_the_tables_agree_whatever_the_order_of_the_rows_and_the_threads():
    frame = studies("exgauss", (70, 30), people=12)
    result = fit(frame, GROUPS, n_jobs=1)
    matched = result.matched("subj")
    assert list(matched) == list(result.params)
    pd.testing.assert_frame_equal(matched[matched.cond == 1], result.params.query("cond == 1"))
    pd.testing.assert_frame_equal(fit(frame.sample(frac=1, random_state=0), GROUPS, n_jobs=2).matched("subj"), matched)
    assert not matched.equals(result.matched("subj", seed=1))
    row = result.compare_across("cond", "subj", params="tau").iloc[0]
    means = matched.groupby("cond").tau.mean()
    assert [row.mean1, row.mean2] == pytest.approx(means) == result.averages("subj", params="tau")["mean"].tolist()
    assert row.t**2 == pytest.approx(result.anova("subj", params="tau").F[0])
    assert row.matched


def test_equal_counts_are_left_alone():
    result = fit(studies("exgauss", (40, 40)), GROUPS)
    pd.testing.assert_frame_equal(across(result), across(result, match=False))
    pd.testing.assert_frame_equal(result.matched("subj"), result.params)
    assert not across(result).matched.any()


def test_one_small_cell_costs_one_participant_of_each_sample():
    found = common_sizes([np.array([100, 5, 90, 110]), np.array([40, 50, 45, 41]), np.array([], int)])
    assert [each.tolist() for each in found] == [[45, 5, 41, 50], [5, 50, 45, 41], []]


@pytest.mark.parametrize("keywords", [{"penalty": True}, {"pool": "subj"}])
def test_tests_go_back_to_plain_fits(keywords):
    frame = studies("weibull", (60, 30), people=12, shape=1.3)
    steadied, plain = (fit(frame, GROUPS, "weibull", **options) for options in (keywords, {}))
    pd.testing.assert_frame_equal(across(steadied), across(plain))
    for method in ("anova", "averages", "matched"):
        pd.testing.assert_frame_equal(*(quietly(getattr(each, method), "subj") for each in (steadied, plain)))


def test_shared_parameters_are_fitted_jointly_in_the_subsamples():
    matched = fit(studies("exgauss", (80, 30), people=6), GROUPS, shared={"sigma": ["subj"]}).matched("subj")
    assert matched.groupby("subj").sigma.nunique().eq(1).all()
    assert matched.sigma.between(20, 70).all()


def test_psychometric_functions_are_matched():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(60), range(30), [0, 1], range(-3, 4)], names=[*STUDIES, "x"])
    counts = index.to_frame(index=False).assign(n=lambda rows: np.where(rows.cond, 6, 30))
    counts["k"] = rng.binomial(counts.n, stats.norm.cdf(counts.x / 1.5))
    result = quietly(counts.rt.fit_psychometric, "x", "k", "n", STUDIES, progress=False)
    matched, plain = (
        stats.ttest_1samp(across(result, params="sigma", match=match).difference, 0) for match in (True, False)
    )
    assert plain.pvalue < 1e-4
    assert matched.pvalue > 0.05


def test_counts_that_cannot_be_matched_are_warned_of():
    frame = studies("exgauss", (90, 30), people=10)
    remote = fit(dd.from_pandas(frame, npartitions=2), GROUPS, penalty=True)
    with pytest.warns(rtfit.FitWarning, match="(?s)penalty can erase.*cannot be matched because the trials stay"):
        assert not remote.compare_across("cond", "subj", n=100).matched.any()
    with pytest.raises(ValueError, match="needs the trials"):
        remote.matched("subj")


def test_an_effect_that_a_change_of_shape_could_give_is_warned_of():
    result = fit(studies("exgauss", (30, 30), people=600, tau=1.6), GROUPS)
    with pytest.warns(rtfit.FitWarning, match="An effect on .*sigma is only just significant"):
        assert result.compare_across("cond", "subj", n=200, seed=0).set_index("param").p["sigma"] < 0.05


def test_shuffled_labels_in_real_data():
    frame = shared("data/rt/stroop.csv.gz").query("condition == 'control' and rt > 0")
    frame["cond"] = frame.groupby("pno").congruency.transform(np.random.default_rng(0).permutation)
    result = fit(frame.rename(columns={"pno": "subj"}), GROUPS, "weibull", penalty=True)
    assert across(result).t.abs().max() < 3


@pytest.mark.parametrize(("counts", "kind"), [((120, 30), "parametric"), ((20, 20), "nonparametric")])
def test_one_participants_comparison_holds_its_level(counts, kind):
    boot = fit(studies("exgauss", counts, people=400), GROUPS).bootstrap(120, kind=kind, seed=0, progress=False)
    assert rejected(quietly(boot.compare, "cond")).between(0.02, 0.085).all()
    plain = rejected(quietly(boot.compare, "cond", match=False, interval="percentile"))
    assert not 0.02 < plain["sigma"] < 0.15


def test_one_participants_interval_covers_an_effect():
    frame = studies("exgauss", (120, 30), people=300)
    frame["rt"] += 80 * frame.cond
    boot = fit(frame, GROUPS).bootstrap(120, seed=0, progress=False)
    table = quietly(boot.compare, "cond", params=["mu", "sigma", "tau", "mean"])
    truth = 80 * table.param.isin(["mu", "mean"])
    assert ((table.ci_low < truth) & (truth < table.ci_high)).groupby(table.param).mean().between(0.9, 0.98).all()
    assert table.matched.mean() > 0.98  # In the rest, chance rejects the common fit.


@pytest.mark.parametrize("keywords", [{"truncate": (50, 9000)}, {"trim": {"by": GROUPS, "mad": 3}}])
def test_limits_and_a_large_shift_do_not_widen_one_participants_interval(keywords):
    frame = studies("exgauss", (150, 100), people=12).eval("rt = rt + 300 * cond")
    boot = fit(frame, GROUPS, **keywords).bootstrap(100, seed=0, progress=False)
    common, own = (quietly(boot.compare, "cond", params=["mu", "tau"], match=match) for match in (True, False))
    assert common.matched.all()
    assert (common.ci_high - common.ci_low).mean() == pytest.approx((own.ci_high - own.ci_low).mean(), rel=0.15)


def test_curves_that_lie_apart_keep_their_own_replicates():
    counts = pd.DataFrame({"cond": np.repeat([0, 1], 17), "x": np.tile(np.linspace(-4, 4, 17), 2)}).eval(
        "n = 20 - 6 * cond"
    )
    counts["k"] = np.random.default_rng(0).binomial(counts.n, stats.norm.cdf(counts.x, 3 * counts.cond - 1.5, 0.7))
    boot = counts.rt.fit_psychometric("x", "k", "n", "cond").bootstrap(100, seed=0)
    pd.testing.assert_frame_equal(boot.compare("cond"), boot.compare("cond", match=False))
