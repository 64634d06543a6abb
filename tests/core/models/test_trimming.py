"""Trimming by participant, against limits from pandas and likelihoods from scipy. All trials here are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import rtfit
from tests.helpers import METHODS, TYPICAL, fit, oracle, quietly, shared, trials

GROUPS = ["subj", "cond"]
MAD = {"by": "subj", "mad": 3}
SLOW = {"by": "subj", "missing": "slow"}


def experiment(dist="exgauss", subjects=3, n=80, seed=0):
    """Return shuffled trials in which the hard condition is slower, with one fast guess."""
    frame = trials(dist, subjects, n, seed)
    frame["rt"] += 70 * (frame.cond == "hard") + 25 * frame.subj
    frame.loc[0, "rt"] = 90
    return frame.assign(block=frame.trial % 2).sample(frac=1, random_state=seed)


def by_hand(frame, by=("subj",), mad=None, sd=None):
    """Return the frame with each trial's limits, and with the trials beyond them marked and moved onto them."""
    units = frame.assign(everyone=0).groupby([*by, "everyone"], dropna=False).rt
    if mad:
        centre = units.transform("median")
        reach = mad * 1.4826 * units.transform(stats.median_abs_deviation)
    else:
        centre, reach = units.transform("mean"), sd * units.transform("std")
    low, high = centre - reach, centre + reach
    return frame.assign(low=low, high=high, fast=frame.rt < low, slow=frame.rt > high, rt=frame.rt.clip(low, high))


def loglik(params, cell, dist="exgauss"):
    model = oracle(dist, *params)
    exact = cell.rt[~cell.fast & ~cell.slow].to_numpy()
    tails = [model.sf(cell.rt[cell.slow].to_numpy()), model.cdf(cell.rt[cell.fast].to_numpy())]
    return model.logpdf(exact).sum() + np.log(np.concatenate(tails)).sum()


def assert_alike(ours, theirs):
    pd.testing.assert_frame_equal(ours.params, theirs.params, rtol=1e-5)
    pd.testing.assert_frame_equal(ours.se, theirs.se, rtol=1e-4)
    np.testing.assert_allclose(ours.stats.loglik, theirs.stats.loglik, rtol=1e-8)


@pytest.mark.parametrize("rule", [{"mad": 3}, {"sd": 2.5}], ids=str)
@pytest.mark.parametrize("by", [["subj"], GROUPS, ["subj", "block"], ["block"], []], ids=str)
def test_the_likelihood_and_the_counts_are_those_of_censoring_at_the_limits(by, rule):
    frame = experiment()
    result = fit(frame, GROUPS, trim={"by": by, **rule})
    marked = by_hand(frame, by, **rule)
    assert marked.slow.any()
    cells = [cell for _, cell in marked.groupby(GROUPS)]
    wanted = [loglik(*pair) for pair in zip(result.params.iloc[:, 2:].to_numpy(), cells, strict=True)]
    np.testing.assert_allclose(result.stats.loglik, wanted, rtol=1e-9)
    assert list(result.stats.n_trimmed) == [(cell.slow | cell.fast).sum() for cell in cells]
    assert (result.stats.n == 80).all()
    assert (result.stats.n_dropped == 0).all()


@pytest.mark.parametrize("dist", TYPICAL)
def test_every_family_reaches_the_peak_with_a_fast_guess_censored(dist):
    frame = experiment(dist, subjects=1, n=150)
    cell = by_hand(frame, mad=2).query("cond == 'easy'")
    assert cell.fast.any()
    result = fit(frame, GROUPS, dist, trim={"by": "subj", "mad": 2})
    found = result.params.iloc[0, 2:].to_numpy(float)
    assert result.stats.loglik[0] == pytest.approx(loglik(found, cell, dist), abs=1e-6)
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda p: -loglik(p, cell, dist), found, method="Nelder-Mead", bounds=[(0, None)] * len(found)
        )
    assert -best.fun < result.stats.loglik[0] + 1e-4


@pytest.mark.parametrize(
    "keywords",
    [
        *({"method": method} for method in METHODS),
        {"contaminant": True},
        {"shared": {"sigma": ["subj"]}},
        {"pool": "subj"},
        {"penalty": True},
    ],
    ids=str,
)
def test_with_other_options_trimming_is_censoring(keywords):
    frame = experiment(subjects=6)
    theirs = fit(by_hand(frame, mad=3), GROUPS, censored="slow", left_censored="fast", **keywords)
    ours = fit(frame, GROUPS, trim=MAD, **keywords)
    assert_alike(ours, theirs)
    pd.testing.assert_frame_equal(ours.quantiles(), theirs.quantiles(), rtol=1e-4, atol=1e-5)
    assert quietly(ours.bootstrap, 4, seed=0).samples.tau.notna().all()


@pytest.mark.parametrize("method", METHODS)
def test_missing_rts_are_censored_at_the_units_slowest(method):
    frame = experiment().query("rt > 100")
    frame = frame.assign(rt=frame.rt.mask(by_hand(frame, mad=2).slow))
    filled = frame.assign(slow=frame.rt.isna(), rt=frame.rt.fillna(frame.groupby("subj").rt.transform("max")))
    ours = fit(frame, GROUPS, trim=SLOW, method=method)
    assert_alike(ours, fit(filled, GROUPS, censored="slow", method=method))
    assert list(ours.stats.n_trimmed) == list(filled.groupby(GROUPS).slow.sum())
    assert ours.stats.n_dropped.sum() == 0
    assert ours.params.tau.between(40, 250).all()


def test_the_limits_are_set_by_the_trials_that_truncation_leaves():
    frame = experiment()
    ours = fit(frame, GROUPS, trim={"by": "subj", "sd": 2}, truncate=(380, 900))
    marked = by_hand(frame.query("380 <= rt <= 900"), sd=2)
    assert_alike(ours, fit(marked, GROUPS, censored="slow", left_censored="fast", truncate=(380, 900)))
    assert ours.stats.n_dropped.sum() == len(frame) - len(marked)


def test_a_timeout_is_trimmed_only_if_it_lies_beyond_the_limit():
    frame = experiment()
    deadline = np.where(frame.block == 0, 650, 950)
    timed = frame.assign(late=frame.rt > deadline, rt=np.minimum(frame.rt, deadline))
    marked = by_hand(timed, mad=2)
    assert (marked.late & marked.slow).any()
    assert (marked.late & ~marked.slow).any()
    ours = fit(timed, GROUPS, censored="late", trim={"by": "subj", "mad": 2})
    assert_alike(ours, fit(marked.eval("either = late | slow"), GROUPS, censored="either", left_censored="fast"))
    assert ours.stats.n_trimmed.sum() == (marked.slow | marked.fast).sum()
    assert "censored, trimmed at 2 MAD by subj" in repr(ours)
    drawn = replicates(ours, 20)
    assert ((drawn.x == 650) & (drawn.censor == 1) & ~drawn.trimmed).any()
    assert (drawn.x <= drawn.trim_high).all()


def test_units_may_be_index_levels_and_have_missing_labels():
    frame = experiment()
    relabelled = frame.assign(person=frame.subj.map({0: "a", 1: "b"})).set_index("person")
    assert_alike(fit(relabelled, GROUPS, trim={"by": iter(["person"]), "mad": 3}), fit(frame, GROUPS, trim=MAD))


@pytest.mark.parametrize("rule", ["mad", "sd"])
def test_a_unit_without_spread_is_left_as_it_is_and_the_call_says_so(rule):
    odd = pd.DataFrame({"subj": [7] * 5 + [8, 9], "rt": [500] * 4 + [900 if rule == "mad" else 500, 600, np.nan]})
    with pytest.warns(rtfit.FitWarning, match=f"for 6 trials, in units whose {rule.upper()} is 0") as caught:
        result = pd.concat([experiment(), odd]).rt.fit("subj", trim={"by": "subj", rule: 3})
    assert len(caught) == 1
    assert result.stats[["n", "n_dropped", "n_trimmed"]].tail(3).to_numpy().tolist() == [
        [5, 0, 0],
        [1, 0, 0],
        [0, 1, 0],
    ]


def test_missing_rts_stay_left_out_in_a_unit_with_no_rt():
    frame = experiment().assign(rt=lambda rows: rows.rt.mask((rows.subj == 2) | (rows.trial == 5)))
    with pytest.warns(rtfit.FitWarning, match="160 missing"):
        result = frame.rt.fit("subj", trim=SLOW)
    assert result.stats[["n", "n_dropped", "n_trimmed"]].to_numpy().tolist() == [[160, 0, 2]] * 2 + [[0, 160, 0]]


def test_limits_that_nothing_passes_change_nothing():
    frame = trials("wald")
    assert_alike(fit(frame, GROUPS, "wald", trim={"by": "subj", "sd": 50}), fit(frame, GROUPS, "wald"))
    assert "n_trimmed" not in fit(frame, GROUPS).stats


def replicates(result, copies, group=0):
    record = result._record
    groups = np.full(copies, group)
    template = record.model.template(record.data.batch).take(groups)
    return record.model.simulate(template, record.estimates.params[groups], np.random.default_rng(0))


def test_replicates_are_trimmed_also_in_a_group_that_had_no_trimmed_trial():
    frame = experiment(n=40).query("rt > 100")
    frame = frame[(frame.cond == "hard") | ~by_hand(frame, mad=2.5).slow]
    result = fit(frame, GROUPS, trim=MAD)
    assert result.stats.n_trimmed[0] == 0
    limit = by_hand(frame, mad=3).query("subj == 0").high.iloc[0]
    drawn = replicates(result, 3000)
    chance = oracle("exgauss", *result.params.iloc[0, 2:]).sf(np.floor(limit) + 0.5)
    assert drawn.x.max() == pytest.approx(limit)
    assert stats.binomtest(int((drawn.censor > 0).sum()), len(drawn.x), chance).pvalue > 0.001
    assert (drawn.trimmed == (drawn.censor != 0)).all()


def test_a_subsample_of_the_rows_carries_its_limits():
    frame = experiment().sort_index()
    record = fit(frame, GROUPS, trim={"by": ["subj", "block"], "sd": 2})._record
    batch = record.data.batch
    ours = record.model.fit(batch.keep(batch.ranks() < 50))
    marked = by_hand(frame, ["subj", "block"], sd=2).query("trial < 50")
    theirs = fit(marked, GROUPS, censored="slow", left_censored="fast")
    np.testing.assert_allclose(ours.loglik, theirs.stats.loglik, rtol=1e-8)


def test_the_bootstraps_and_the_profile_agree_with_the_hessian():
    result = fit(experiment(subjects=1, n=600), GROUPS, trim={"by": "subj", "mad": 2})
    wald = result.tidy()
    others = [quietly(result.bootstrap, 300, kind=kind, seed=1).tidy() for kind in ("parametric", "nonparametric")]
    for other in [*others, result.tidy(interval="profile")]:
        for end in ("ci_low", "ci_high"):
            assert ((other[end] - wald[end]).abs() < 0.8 * wald.se).all()


def test_goodness_of_fit_accepts_the_true_family_and_rejects_another():
    frame = trials(subjects=15, n=300, seed=2, tau=200.0)
    right, wrong = (
        quietly(fit(frame, GROUPS, dist, trim=MAD).goodness_of_fit, 60, seed=0).groupby("test").p.mean()
        for dist in ("exgauss", "gumbel")
    )
    assert right.between(0.35, 0.65).all()
    assert (wrong < 0.15).all()


def test_a_pickle_keeps_the_rule_and_the_limits():
    result = fit(experiment().rename(columns={"subj": np.int64(4)}), "cond", trim={"by": np.int64(4), "sd": 2.5})
    opened = pickle.loads(pickle.dumps(result))
    assert b"Trim" not in pickle.dumps(result)
    assert repr(opened) == repr(result)
    assert f"trimmed at 2.5 SD by 4: {result.stats.n_trimmed.sum()} censored" in repr(opened)
    assert opened.stats.equals(result.stats)
    assert opened.bootstrap(5, seed=1).samples.equals(result.bootstrap(5, seed=1).samples)
    assert opened._record.model.options == result._record.model.options


@pytest.mark.parametrize("other", [None, {"by": "subj", "mad": 2.5}, {"by": GROUPS, "mad": 3}, SLOW], ids=str)
def test_fits_that_were_trimmed_differently_are_not_compared(other):
    frame = experiment()
    trimmed = fit(frame, GROUPS, trim=MAD)
    assert len(rtfit.rank_fits([trimmed, fit(frame, GROUPS, "gumbel", trim=MAD)])) == 12
    with pytest.raises(ValueError, match="trim differs .trimmed at 3 MAD by subj; "):
        rtfit.rank_fits([trimmed, fit(frame, GROUPS, "gumbel", trim=other)])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"trim": 3}, "trim must be a dict such as"),
        ({"trim": {"by": "subj", "mads": 3}}, "Did you mean 'mad'"),
        ({"trim": {"by": "sbj", "mad": 3}}, "Did you mean 'subj'"),
        ({"trim": {"mad": 3}}, "trim needs 'by'"),
        ({"trim": {"by": "subj"}}, "exactly one of .* has none"),
        ({"trim": MAD | {"sd": 2}}, "has 'mad' and 'sd'"),
        ({"trim": {"by": "subj", "sd": 0}}, r"trim\['sd'\] must be a finite number above 0"),
        ({"trim": {"by": "subj", "mad": True}}, "must be a finite number"),
        ({"trim": {"by": "subj", "missing": "slo"}}, "Did you mean 'slow'"),
        ({"trim": {"by": "rt", "mad": 3}}, "holds the RTs"),
        ({"trim": {"by": ["subj", "subj"], "mad": 3}}, "names a column twice"),
        ({"trim": {"by": pd.Series([1, 2]), "mad": 3}}, "must be column names"),
        ({"trim": SLOW, "truncate": (0, 900)}, "either side of it"),
        ({"trim": {"by": "block", "mad": 3}, "method": "qmp"}, "'qmp' .* limits of trimming that differ within"),
        ({"trim": {"by": "block", "mad": 3}, "method": "mps"}, "'mps' .* limits of trimming that differ within"),
    ],
    ids=str,
)
def test_bad_rules_are_refused(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        experiment().rt.fit(GROUPS, **keywords)


def test_censoring_restores_the_sign_of_the_stroop_effect_on_tau():
    frame = shared("data/rt/stroop.csv.gz").query("condition == 'control' and acc != 0")
    effects = []
    for trim in (None, {"by": "pno", "missing": "slow"}):
        tau = fit(frame, ["pno", "congruency"], trim=trim).params.pivot(index="pno", columns="congruency").tau
        effects.append(1000 * (tau.incongruent - tau.congruent).mean())
    assert effects == pytest.approx([-53, 74], abs=1)
