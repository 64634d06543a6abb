"""The bootstrap, and comparisons within and across participants."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import rtfit
from rtfit.core.runtime import runner
from rtfit.families import FAMILIES
from tests.helpers import METHODS, TYPICAL, fit, quietly, trials

GROUPS = ["subj", "cond"]
KINDS = ["parametric", "nonparametric"]


@pytest.fixture(scope="module")
def boot():
    return trials().rt.fit(GROUPS).bootstrap(400, seed=1)


def test_intervals_are_percentiles_of_the_samples(boot):
    assert list(boot.samples) == [*GROUPS, "replicate", "mu", "sigma", "tau", "status"]
    expected = boot.samples.groupby(GROUPS).tau.quantile([0.05, 0.95]).unstack()
    np.testing.assert_allclose(boot.tidy(0.9, params="tau")[["ci_low", "ci_high"]], expected)
    draws, estimate = boot.samples.tau[:400], boot.params.tau[0]
    bias = stats.norm.ppf(((draws < estimate).sum() + 0.5) / 401)
    corrected = draws.quantile(stats.norm.cdf(2 * bias + stats.norm.ppf([0.025, 0.975])))
    np.testing.assert_allclose(boot.tidy(interval="bc").loc[2, ["ci_low", "ci_high"]].astype(float), corrected)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(boot)).tidy(), boot.tidy())
    assert "400 parametric replicates, seed 1" in repr(boot)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_decides_everything(kind, monkeypatch):
    monkeypatch.setattr(runner, "_PIECE_ROWS", 3000)
    frame = trials()
    first = frame.rt.fit(GROUPS).bootstrap(40, kind=kind, seed=7, n_jobs=1).samples
    again = frame[::-1].rt.fit(GROUPS).bootstrap(40, kind=kind, seed=7, n_jobs=3).samples
    pd.testing.assert_frame_equal(first, again, rtol=1e-6)
    assert first.tau.nunique() > 230
    assert not np.allclose(first.tau, frame.rt.fit(GROUPS).bootstrap(40, kind=kind, seed=8).samples.tau)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_spread_matches_the_standard_errors(method, kind):
    x = rtfit.distribution("exgauss", **TYPICAL["exgauss"]).rvs(600, seed=2)  # Unrounded: only resampling makes ties.
    boot = rtfit.fit(x, method=method).bootstrap(300, kind=kind, seed=0)
    draws = boot.samples[["mu", "sigma", "tau"]]
    assert boot.stats.n_failed[0] == 0
    np.testing.assert_allclose(draws.std(), boot.se.iloc[0], rtol=0.2)
    assert (np.abs(draws.mean() - boot.params.iloc[0]) < 0.35 * draws.std()).all()


@pytest.mark.parametrize("dist", FAMILIES)
def test_replicates_keep_the_options(dist):
    first, second = list(TYPICAL[dist].items())[:2]
    options = {"fixed": dict([first]), "bounds": {second[0]: (None, second[1])}, "method": "qmp", "per_bin": 4}
    boot = fit(trials(dist), dist=dist, **options).bootstrap(30, seed=0)
    assert (boot.samples[first[0]] == first[1]).all()
    assert boot.samples[second[0]].max() == second[1]
    assert boot.tidy().loc[0, ["ci_low", "ci_high"]].isna().all()


def test_simulated_times_are_on_the_datas_timer():
    record = fit(trials().eval("rt = rt // 20 * 20 + 3"))._record
    drawn = record.model.simulate(
        record.model.template(record.data.batch), record.estimates.params, np.random.default_rng(0)
    )
    assert set(drawn.x % 20) == {3}


def test_a_fit_to_quantiles_is_simulated_with_its_n():
    result = rtfit.fit_quantiles([412, 468, 519, 590, 742], prob=[0.1, 0.3, 0.5, 0.7, 0.9], n=2000)
    np.testing.assert_allclose(
        result.bootstrap(300, seed=0).samples[["mu", "sigma", "tau"]].std(), result.se.iloc[0], rtol=0.15
    )
    with pytest.raises(ValueError, match="no trials to resample"):
        result.bootstrap(kind="nonparametric")


def test_failed_replicates_are_counted():
    result = fit(pd.DataFrame({"g": [1] * 4 + [2], "rt": [400, 400, 400, 500, 450]}), "g", "gumbel")
    with pytest.warns(rtfit.FitWarning, match="1 group had no estimates.*\n.* of 200 replicates, in 1 group") as caught:
        boot = result.bootstrap(200, kind="nonparametric", seed=0)
    assert len(caught) == 1
    assert boot.stats.n_failed.tolist() == boot.samples.mu.isna().groupby(boot.samples.g).sum().tolist()
    assert 40 < boot.stats.n_failed[0] < 90  # All four draws are alike with probability 0.32.


def test_memory_follows_the_estimates():
    result = trials(subjects=1, n=5000).rt.fit()
    result.bootstrap(2)
    tracemalloc.start()
    result.bootstrap(500, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.3 * 500 * 10_000 * 8


def test_compare(boot):
    table = boot.compare("cond", adjust="holm")
    assert list(table)[:4] == ["subj", "level1", "level2", "param"]
    assert list(table)[4:] == ["difference", "ci_low", "ci_high", "p", "p_adjusted", "matched"]
    assert table.param[:6].tolist() == ["mu", "sigma", "tau", "mean", "sd", "skew"]
    row = table.query("subj == 1 and param == 'mean'").iloc[0]
    draws = boot.samples.query("subj == 1").eval("m = mu + tau").pivot(index="replicate", columns="cond", values="m")
    differences = draws.hard - draws.easy
    assert (row.level1, row.level2) == ("easy", "hard")
    assert row.difference == pytest.approx(boot.moments["mean"][3] - boot.moments["mean"][2])
    assert [row.ci_low, row.ci_high] == pytest.approx(differences.quantile([0.025, 0.975]).tolist())
    assert row.p == pytest.approx(2 * (min((differences < 0).sum(), (differences > 0).sum()) + 1) / 401)
    for ours, theirs in (("holm", "holm"), ("fdr", "fdr_bh")):
        table = boot.compare(params="mu", adjust=ours)
        assert len(table) == 15
        np.testing.assert_allclose(table.p_adjusted, multipletests(table.p, method=theirs)[1])


@pytest.mark.parametrize("interval", ["percentile", "bc"])
def test_p_agrees_with_the_interval(boot, interval):
    table = boot.compare(level=0.6, interval=interval)
    clear = (table.p - 0.4).abs() > 0.02
    assert ((table.ci_low * table.ci_high > 0) == (table.p < 0.4))[clear].all()


def test_refusals(boot):
    with pytest.raises(ValueError, match=r"fit\.bootstrap"):
        trials().rt.fit(GROUPS).compare("cond")
    with pytest.raises(ValueError, match="Did you mean 'cond'"):
        boot.compare("cnod")
    with pytest.raises(ValueError, match="limit of 50,000,000"):
        boot.bootstrap(10**8)
    many = quietly(fit(trials(subjects=51, n=20), GROUPS).bootstrap, 5)
    with pytest.raises(ValueError, match="5,151 pairs, and the limit is 5,000"):
        many.compare()
    between = trials(subjects=4).query("(subj < 2) == (cond == 'easy')").rt.fit(GROUPS).bootstrap(5)
    with pytest.raises(ValueError, match="compare_across"):
        between.compare("cond")


def test_across_participants_is_close_to_the_t_test():
    result = fit(trials(subjects=60), GROUPS)
    tau = result.params.pivot(index="subj", columns="cond", values="tau")
    ours, theirs = (
        quietly(result.compare_across, "cond", over="subj", params="tau", seed=0).iloc[0],
        stats.ttest_rel(tau.hard, tau.easy),
    )
    assert (ours.design, ours.n1, ours.n2) == ("paired", 60, 60)
    assert ours.p == pytest.approx(theirs.pvalue, abs=0.02)
    assert [ours.ci_low, ours.ci_high] == pytest.approx(theirs.confidence_interval(), abs=0.3)

    split = fit(trials(subjects=60).query("(subj < 25) == (cond == 'easy')"), GROUPS)
    ours = quietly(split.compare_across, "cond", over="subj", params="tau", seed=0).iloc[0]
    assert (ours.design, ours.n1, ours.n2) == ("unpaired", 25, 35)
    assert ours.p == pytest.approx(stats.ttest_ind(tau.hard[25:], tau.easy[:25], equal_var=False).pvalue, abs=0.02)


def test_a_participant_without_a_partner_is_reported():
    result = fit(trials(subjects=10)[80:], GROUPS)
    with pytest.warns(rtfit.FitWarning, match="Left out 1 group"):
        assert set(result.compare_across("cond", "subj").n1) == {9}


@pytest.mark.parametrize("kind", KINDS)
def test_coverage_and_false_alarms(kind):
    """With 1,000 samples and 500 pairs, the rates have standard errors of 0.7 and 1 percentage points."""
    boot = fit(trials(subjects=500, n=160, seed=11), GROUPS).bootstrap(250, kind=kind, seed=0, progress=False)
    for interval in ("percentile", "bc", "wald"):
        table = boot.tidy(interval=interval)
        truth = table.param.map(TYPICAL["exgauss"])
        coverage = ((table.ci_low < truth) & (truth < table.ci_high)).groupby(table.param).mean()
        assert coverage.between(0.92, 0.975).all(), (interval, coverage)
    table = boot.compare("cond")
    rejected = (table.p < 0.05).groupby(table.param).mean()
    assert rejected.between(0.02, 0.08).all(), rejected


@pytest.mark.parametrize("paired", [True, False])
def test_false_alarms_across_participants(paired):
    frame = trials(subjects=500 * 20, n=160, seed=12).eval("study = subj // 20")
    frame["rt"] *= np.random.default_rng(0).lognormal(0, 0.15, 10_000)[frame.subj]
    frame = frame if paired else frame[(frame.subj % 2 == 0) == (frame.cond == "easy")]
    table = quietly(fit(frame, ["study", *GROUPS]).compare_across, "cond", "subj", n=500, seed=0)
    rejected = (table.p < 0.05).groupby(table.param).mean()
    assert rejected.between(0.02, 0.08).all(), rejected


def test_too_few_replicates_for_an_adjustment_are_warned_of():
    frame = trials(subjects=10).eval("rt = rt + 200 * (cond == 'hard')")
    with pytest.warns(rtfit.FitWarning, match="no p can be below 0.02"):
        fit(frame, GROUPS, "gumbel").bootstrap(99, seed=0).compare("cond", adjust="holm")
