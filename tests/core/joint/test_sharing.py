"""Shared parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rtfit
from rtfit.families import FAMILIES
from tests.helpers import TYPICAL, fit, hessian, oracle, quietly, shared, trials

GROUPS = ["subj", "cond"]


def assert_joint_maximum(frame, groups, dist, sharing):
    result = rtfit.fit(frame, groups, dist, shared=sharing)
    names, cells = list(TYPICAL[dist]), [x.to_numpy() for _, x in frame.groupby(groups).rt]
    labels = [name + result.params[sharing.get(name, groups)].astype(str).sum(axis=1).astype(str) for name in names]
    _, first, index = np.unique(np.column_stack(labels), return_index=True, return_inverse=True)
    point, se = (table[names].to_numpy().ravel()[first] for table in (result.params, result.se))

    def loglik(values):
        return sum(
            oracle(dist, *row).logpdf(x).sum()
            for row, x in zip(values[index.reshape(len(cells), -1)], cells, strict=True)
        )

    assert loglik(point) == pytest.approx(result.stats.loglik.sum(), abs=1e-6)
    np.testing.assert_allclose(
        [(loglik(point + m) - loglik(point - m)) / 2e-4 for m in np.diag(1e-4 * se)], 0, atol=5e-3
    )
    np.testing.assert_allclose(se, np.sqrt(np.diag(np.linalg.inv(-hessian(loglik, point, 1e-3 * se)))), rtol=0.01)
    assert result.stats.aic.sum() == pytest.approx(2 * len(point) - 2 * loglik(point))
    return result


@pytest.mark.parametrize("dist", FAMILIES)
@pytest.mark.parametrize("position", [0, -1])
def test_one_shared_parameter(dist, position):
    assert_joint_maximum(trials(dist, subjects=1, n=200), ["cond"], dist, {list(TYPICAL[dist])[position]: []})


def test_the_wald_papers_design():
    frame = pd.MultiIndex.from_product([[0.5, 0.75], [1, 4], range(300)], names=["go", "distance", "trial"]).to_frame(
        index=False
    )
    truth = {
        "shift": 200,
        "drift": np.where(frame.distance == 1, 0.12, 0.16),
        "threshold": np.where(frame.go == 0.5, 32, 26),
    }
    frame["rt"] = rtfit.distribution("wald", **truth).rvs(seed=0)
    groups = ["go", "distance"]
    joint = assert_joint_maximum(frame, groups, "wald", {"shift": [], "drift": ["distance"], "threshold": ["go"]})
    test = rtfit.lr_test(joint, frame.rt.fit(groups, "wald"))
    assert test.df.tolist() == [12 - 5]
    assert test.p_chi2[0] == pytest.approx(stats.chi2.sf(test.statistic[0], 7))
    with pytest.raises(ValueError, match="shared across 'go'"):
        rtfit.lr_test(joint, frame.rt.fit(groups, "wald"), by="go")
    np.testing.assert_allclose(
        joint.bootstrap(200, seed=0).samples.groupby(groups).drift.std(), joint.se.drift, rtol=0.2
    )


def test_a_parameter_shared_by_many_groups_with_a_known_answer():
    """With the shift fixed, the lognormal is a linear model in log RT, crossed sharing included."""
    frame = trials("lognormal", subjects=600, n=5, shift=0)
    result = fit(frame, GROUPS, "lognormal", fixed={"shift": 0}, shared={"sigma": [], "mu": ["subj"]})
    logs = np.log(frame.rt)
    sigma = np.sqrt(np.mean((logs - logs.groupby(frame.subj).transform("mean")) ** 2))
    np.testing.assert_allclose(result.params.sigma, sigma, rtol=1e-5)
    np.testing.assert_allclose(result.params.mu[::2], logs.groupby(frame.subj).mean(), rtol=1e-5)
    np.testing.assert_allclose(result.se[["mu", "sigma"]], [[sigma / 10**0.5, sigma / 12_000**0.5]] * 1200, rtol=1e-4)


def test_covariances_through_a_hub_equal_those_of_a_dense_inverse(monkeypatch):
    frame, keywords = trials(subjects=70, n=40), {"shared": {"sigma": [], "tau": ["subj"]}}
    sparse = fit(frame, GROUPS, **keywords).cov["cov"]
    monkeypatch.setattr("rtfit.core.joint.sparse._HUB", 10**6)
    np.testing.assert_allclose(sparse, fit(frame, GROUPS, **keywords).cov["cov"], rtol=1e-8)


def test_blocks_are_independent_and_the_test_of_sharing_holds_its_size():
    frame = trials("gumbel", subjects=1000)
    joint = frame.rt.fit(GROUPS, "gumbel", shared={"sigma": "subj"})
    alone = frame[frame.subj == 7].rt.fit(GROUPS, "gumbel", shared={"sigma": []})
    np.testing.assert_allclose(
        joint.tidy().query("subj == 7")[["estimate", "se"]], alone.tidy()[["estimate", "se"]], rtol=1e-6
    )
    test = rtfit.lr_test(joint, frame.rt.fit(GROUPS, "gumbel"))
    assert list(test.subj) == list(range(1000))
    assert 0.03 < (test.p < 0.05).mean() < 0.07


@pytest.mark.parametrize("dist", ["wald", "weibull", "exgauss"])
def test_sharing_on_real_data_ends_at_a_maximum(dist):
    frame, name = shared("data/rt/rouder2005_ld5.csv").query("200 < rt < 2000"), next(iter(TYPICAL[dist]))
    name = "sigma" if dist == "exgauss" else name
    joint = fit(frame, ["sub", "stim"], dist, shared={name: ["sub"]})
    assert not joint.stats.status.str.contains("failed|max_iterations").any()
    regular = joint.stats.groupby("sub").status.agg(lambda status: (status == "ok").all())
    assert regular.sum() >= 8
    for subject in regular.index[regular][:8]:
        rows, own = joint.params["sub"] == subject, frame[frame["sub"] == subject]
        for factor in (0.99, 1, 1.002):
            held = fit(own, "stim", dist, fixed={name: factor * joint.params[name][rows].iloc[0]})
            total, best = held.stats.loglik.sum(skipna=False), joint.stats.loglik[rows].sum()
            if name == "shift" and factor * joint.params[name][rows].iloc[0] >= own.rt.min():
                assert "failed" in set(held.stats.status)  # The fastest trial is impossible.
            else:
                assert total == pytest.approx(best, abs=1e-4) if factor == 1 else total < best
                cells = zip(held.params.drop(columns="stim").to_numpy(), own.groupby("stim").rt, strict=True)
                assert total == pytest.approx(sum(oracle(dist, *p).logpdf(x).sum() for p, (_, x) in cells), abs=1e-6)


def test_a_shared_shift_on_its_bound_in_either_unit():
    frame = shared("data/rt/fhch2010.csv").groupby(["id", "stimulus"]).head(60)
    seconds, ms = (
        fit(frame.assign(rt=frame.rt * unit), ["id", "stimulus"], "wald", shared={"shift": ["id"]})
        for unit in (1, 1000)
    )
    assert seconds.stats.status.equals(ms.stats.status)
    assert set(ms.stats.status) == {"ok", "at_bound"}


def test_a_group_without_a_peak_flags_itself_alone():
    frame = trials("weibull", subjects=2, n=60)
    odd = (frame.subj == 0) & (frame.cond == "easy")
    frame.loc[odd, "rt"] = rtfit.distribution("weibull", shift=300, scale=220, shape=0.6).rvs(60, seed=1)
    joint = fit(frame, GROUPS, "weibull", shared={"scale": []})
    assert joint.stats.status.tolist() == ["unbounded", "ok", "ok", "ok"]
    held = fit(frame[~odd], GROUPS, "weibull", fixed={"scale": joint.params.scale[0]})
    np.testing.assert_allclose(joint.stats.loglik[1:], held.stats.loglik, atol=1e-6)


def test_a_summed_test_goes_on_without_the_groups_that_have_no_maximum():
    frame, groups = shared("data/rt/rouder2005_ld5.csv").query("200 < rt < 2000"), ["sub", "stim"]
    free = fit(frame, groups, "weibull")
    with pytest.warns(rtfit.FitWarning, match="Left out 1. groups .* fitted again without them"):
        test = rtfit.lr_test(fit(frame, groups, "weibull", shared={"shape": []}), free, by=[], n=0)
    kept = free.stats[~free.stats.status.str.contains("unbounded")]
    rest = fit(frame.merge(kept[groups]), groups, "weibull", shared={"shape": []})
    assert (test.n_groups[0], test.df[0]) == (len(kept), len(kept) - 1)
    assert test.statistic[0] == pytest.approx(2 * (kept.loglik.sum() - rest.stats.loglik.sum()))


def test_refusals():
    frame = trials(subjects=6)
    for keywords, message in [
        ({"shared": {"tua": []}}, "Did you mean 'tau'"),
        ({"shared": {"tau": ["sub"]}}, "Did you mean 'subj'"),
        ({"shared": {"tau": []}, "fixed": {"tau": 100}}, "both fixed and shared"),
        ({"pool": "cond"}, "at least 5"),
        ({"dist": "gumbel", "penalty": True}, "no penalty"),
    ]:
        with pytest.raises(ValueError, match=message):
            frame.rt.fit(GROUPS, **keywords)
    with pytest.raises(ValueError, match="error in common"):
        fit(frame, GROUPS, shared={"tau": ["cond"]}).compare_across("cond", "subj")
    with pytest.warns(rtfit.FitWarning, match="unless 5 levels of subj"):
        frame[(frame.subj > 1) | (frame.cond == "easy")].rt.fit(GROUPS, pool="subj")
    pooled = fit(frame, GROUPS, pool="subj")
    for call in (
        pooled.profile,
        lambda: pooled.bootstrap(kind="nonparametric"),
        lambda: rtfit.rank_fits([pooled, pooled]),
    ):
        with pytest.raises(ValueError, match="pool="):
            call()


def test_a_shared_shift_flags_only_the_group_that_has_the_spike():
    rng, frame = np.random.default_rng(3), trials("weibull", subjects=4, n=60)
    odd = (frame.subj == 0) & (frame.cond == "easy")
    frame["rt"] = (300 + 200 * rng.weibull(np.where(odd, 0.7, 2))).round(1)
    joint = fit(frame, GROUPS, "weibull", shared={"shift": []})
    assert joint.stats.status.tolist() == ["unbounded"] + ["ok"] * 7
    test = quietly(rtfit.lr_test, joint, fit(frame, GROUPS, "weibull"), by=[], n=0)
    rest = [fit(frame[~odd], GROUPS, "weibull", shared=shared).stats.loglik.sum() for shared in ({"shift": []}, {})]
    assert (test.n_groups[0], test.statistic[0]) == (7, pytest.approx(2 * (rest[1] - rest[0])))
