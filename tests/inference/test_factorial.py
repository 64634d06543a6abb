"""Analysis of variance, tables of means, and the design."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import AnovaRM, anova_lm

import rtfit
from rtfit.inference import anova
from tests.helpers import fit, quietly, shared, studies

GROUPS = ["subj", "cond"]


def test_a_mixed_design_equals_afex():
    """The answers are those of afex 1.2.1's aov_ez, with correction="GG" and es="pes"."""
    person, column = np.ogrid[:11, :6]
    values = (person * 7 + column**2 * 3 + person * column**2) % 13 + column * (person > 3) / 2
    found = anova.effects(values, (person[:, 0] > 3).astype(int), [2], [2, 3], np.zeros((2, 6)))
    answers = [
        (3.860092639, 1, 9, 0.081028311, 0.3001605624),
        (0.025721443, 1, 9, 0.876124473, 0.0028497936),
        (0.825944119, 1, 9, 0.387137240, 0.0840574818),
        (0.833397222, 1.4892997, 13.403698, 0.423309673, 0.0847517092),
        (0.816884381, 1.4892997, 13.403698, 0.429106695, 0.0832121831),
        (0.274522349, 1.9260069, 17.334062, 0.755163004, 0.0295996212),
        (0.775597093, 1.9260069, 17.334062, 0.471249633, 0.0793401248),
    ]
    np.testing.assert_allclose(np.array(found)[:, :5], answers, rtol=1e-6)


def test_a_within_design_equals_statsmodels():
    frame = studies("gumbel", [30] * 6, people=12, sigma=1.3).eval("a = cond // 3").eval("b = cond % 3")
    result = fit(frame, ["a", "subj", "b"], "gumbel")
    ours = result.anova("subj", params="sigma")
    theirs = AnovaRM(result.params, "sigma", "subj", ["a", "b"]).fit().anova_table
    assert list(ours)[:7] == ["param", "effect", "F", "df1", "df2", "p", "eta2"]
    assert ours.effect.tolist() == theirs.index.tolist()
    np.testing.assert_allclose(np.c_[ours.F, ours.df1 / ours.epsilon, ours.df2 / ours.epsilon], theirs.iloc[:, :3])
    assert result.anova("subj", params="skew").F.isna().all()  # The Gumbel's is a constant.


def test_an_unbalanced_between_design_has_type_three_sums():
    frame = studies("gumbel", [30], people=40).eval("age = subj % 5 % 3").eval("sex = subj < 13")
    result = fit(frame, ["subj", "age", "sex"], "gumbel")
    theirs = anova_lm(smf.ols("mu ~ C(age, Sum) * C(sex, Sum)", result.params).fit(), typ=3)[1:-1]
    np.testing.assert_allclose(result.anova("subj", params="mu")[["F", "p"]], theirs[["F", "PR(>F)"]])


def test_averages_have_within_participant_intervals():
    result = fit(studies("exgauss", (50, 50), people=15), GROUPS)
    table = result.averages("subj", params="mu", level=0.9)
    assert list(table)[:7] == ["cond", "param", "mean", "se", "ci_low", "ci_high", "n"]
    mu = result.params.pivot(index="subj", columns="cond", values="mu")
    np.testing.assert_allclose(table["mean"], mu.mean())
    # With two conditions, each interval is that of the paired difference over the root of 2.
    width = np.ptp(stats.ttest_rel(mu[0], mu[1]).confidence_interval(0.9)) / np.sqrt(2)
    np.testing.assert_allclose(table.ci_high - table.ci_low, width)
    apart = result.averages("subj", between="cond", params="mu")
    np.testing.assert_allclose(apart[["ci_low", "ci_high"]].T, stats.ttest_1samp(mu, 0).confidence_interval())


@pytest.mark.parametrize("paired", [True, False])
def test_compare_across_has_what_a_paper_reports(paired):
    result = fit(studies("exgauss", (50, 50), people=15, tau=1.2), GROUPS)
    row = result.compare_across("cond", "subj", params="tau", paired=paired).iloc[0]
    a, b = result.params.pivot(index="cond", columns="subj", values="tau").to_numpy()
    test = stats.ttest_rel(b, a) if paired else stats.ttest_ind(b, a, equal_var=False)
    sd = (b - a).std(ddof=1) if paired else np.sqrt((a.var(ddof=1) + b.var(ddof=1)) / 2)
    assert [row.mean1, row.mean2, row.t, row.df] == pytest.approx([a.mean(), b.mean(), test.statistic, test.df])
    assert (row.d, row.design) == (pytest.approx((b - a).mean() / sd), "paired" if paired else "unpaired")


def test_ids_that_start_again_are_warned_of():
    frame = studies("exgauss", (60, 60), between=True, seed=1)
    restarted = fit(frame.assign(subj=frame.subj % 30), GROUPS)
    with pytest.warns(rtfit.FitWarning, match="hardly correlate.*paired=False"):
        restarted.compare_across("cond", "subj", n=100)
    with pytest.warns(rtfit.FitWarning, match=r"hardly correlate.*between=\['cond'\]"):
        restarted.anova("subj")
    unique = fit(frame, GROUPS)
    pd.testing.assert_frame_equal(restarted.anova("subj", between="cond"), unique.anova("subj"))
    with pytest.raises(ValueError, match="paired=True, but no 'subj' has both"):
        unique.compare_across("cond", "subj", paired=True)


def test_the_design_is_seldom_doubted_wrongly_and_mostly_doubted_rightly():
    def doubted(between):
        frame = studies("exgauss", (40, 40), 100, people=16, between=between).eval("subj = subj % 16")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for _, study in frame.groupby("study"):
                study.rt.fit(GROUPS).averages("subj", params="mu")
        return sum("hardly correlate" in str(each.message) for each in caught)

    assert doubted(between=False) <= 1
    assert doubted(between=True) >= 75


def test_unfitted_cells_are_left_out_and_named():
    frame = studies("exgauss", (40, 40), people=12)
    result = fit(frame.query("subj != 3 or cond != 1 or trial <= 2"), GROUPS)
    rest = fit(frame.query("subj != 3"), GROUPS)
    for method in ("anova", "averages"):
        with pytest.warns(rtfit.FitWarning, match="(?s)no estimates: subj=3, cond=1.*1 participant .*: subj=3"):
            pd.testing.assert_frame_equal(getattr(result, method)("subj"), getattr(rest, method)("subj"))
    with pytest.warns(rtfit.FitWarning, match="(?s)no estimates: subj=3, cond=1.*no partner.*: subj=3, cond=0"):
        assert set(result.compare_across("cond", "subj", n=100).n1) == {11}


def test_a_small_sample_that_varies_more_is_warned_of():
    frame = studies("gumbel", [60], people=70).eval("patient = subj < 15")
    frame["rt"] *= np.random.default_rng(0).lognormal(0, 0.3, 70)[frame.subj] ** frame.patient
    with pytest.warns(rtfit.FitWarning, match="smaller samples of participants vary more in mu"):
        fit(frame, ["subj", "patient"], "gumbel").anova("subj", params="mu")


def test_designs_that_cannot_be_analysed():
    frame = studies("gumbel", [20] * 4, people=6).eval("a = cond // 2").eval("b = cond % 2")
    for rows, groups, keywords, message in [
        ("cond < 3", ["subj", "a", "b"], {}, "no group has a=1, b=1"),
        ("cond < 4", ["subj"], {}, "a group column besides 'subj'"),
        ("subj % 4 != cond", GROUPS, {}, "Too few participants"),
        ("cond < 4", GROUPS, {"between": "subj"}, "cannot be in between="),
        ("cond < 4", GROUPS, {"between": "cnod"}, "Did you mean 'cond'"),
    ]:
        with pytest.raises(ValueError, match=message):
            quietly(fit(frame.query(rows), groups, "gumbel").anova, "subj", **keywords)


def test_a_real_mixed_design_is_recognised():
    result = fit(shared("data/rt/fhch2010.csv"), ["id", "task", "stimulus"])
    table = quietly(result.anova, "id", params="mu")
    assert (table.effect.tolist(), set(table.df2)) == (["task", "stimulus", "task:stimulus"], {43})


def test_a_missing_label_is_no_silent_level():
    frame = studies("gumbel", [40] * 2, people=10)
    result = fit(frame.assign(cond=frame.cond.mask(frame.trial <= 10)), GROUPS, "gumbel")
    with pytest.raises(ValueError, match="missing 'cond'"):
        result.anova("subj")
    with pytest.warns(rtfit.FitWarning, match="missing 'cond' count as a level"):
        result.averages("subj")


def test_a_rare_condition_that_shrinks_the_others_is_warned_of():
    with pytest.warns(rtfit.FitWarning, match="cond=2.*20 groups of about 60 trials had to be cut to about 5"):
        fit(studies("gumbel", [60, 60, 5], people=10), GROUPS, "gumbel").averages("subj")


def test_ids_that_start_again_are_followed_into_trimming_and_the_matched_frame():
    result = fit(studies("gumbel", [40] * 2, people=10), GROUPS, "gumbel", trim={"by": "subj", "mad": 3})
    with pytest.warns(rtfit.FitWarning, match="(?s)took them for one. Add 'cond'.*an id of their own"):
        result.matched("subj", between="cond")
    with pytest.warns(rtfit.FitWarning, match="took them for one"):
        result.compare_across("cond", "subj", paired=False, n=100)
