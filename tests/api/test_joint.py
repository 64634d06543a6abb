"""Shared parameters and partial pooling."""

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
    assert test.p[0] == pytest.approx(stats.chi2.sf(test.statistic[0], 7))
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
    monkeypatch.setattr("rtfit.core.sparse._HUB", 10**6)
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
    for subject in joint.stats.query("status == 'ok'")["sub"].unique()[:8]:
        rows = joint.params["sub"] == subject
        for factor in (0.99, 1, 1.002):
            held = fit(
                frame[frame["sub"] == subject], "stim", dist, fixed={name: factor * joint.params[name][rows].iloc[0]}
            )
            assert not held.stats.loglik.sum(skipna=False) > joint.stats.loglik[rows].sum() + 1e-3


def test_a_shared_shift_on_its_bound_in_either_unit():
    frame = shared("data/rt/fhch2010.csv").groupby(["id", "stimulus"]).head(60)
    seconds, ms = (
        fit(frame.assign(rt=frame.rt * unit), ["id", "stimulus"], "wald", shared={"shift": ["id"]})
        for unit in (1, 1000)
    )
    assert seconds.stats.status.equals(ms.stats.status)
    assert set(ms.stats.status) == {"ok", "at_bound"}


def population(studies, subjects=30, n=40, seed=0, conditions=1):
    """Return simulated trials from participants who differ, and their true parameters."""
    rng = np.random.default_rng(seed)
    levels = [range(studies), range(subjects), range(conditions)]
    truth = pd.MultiIndex.from_product(levels, names=["study", "subj", "cond"]).to_frame(index=False)
    draws = rng.normal([450, np.log(45), np.log(120)], [45, 0.25, 0.3], (studies * subjects, 3)).repeat(
        conditions, axis=0
    )
    truth = truth.assign(mu=draws[:, 0], sigma=np.exp(draws[:, 1]), tau=np.exp(draws[:, 2]))
    frame = truth.loc[truth.index.repeat(n)]
    return frame.assign(rt=rtfit.distribution("exgauss", **frame[["mu", "sigma", "tau"]]).rvs(seed=rng).round()), truth


def test_pooling_cuts_the_error_and_knows_its_uncertainty():
    frame, truth = population(60)
    names = ["mu", "sigma", "tau"]
    separate, pooled = (fit(frame, ["study", "subj"], pool=pool) for pool in (None, "subj"))
    errors = [each.params[names] - truth[names] for each in (separate, pooled)]
    assert (np.sqrt((errors[1] ** 2).mean() / (errors[0] ** 2).mean()) < 0.75).all()
    assert set(pooled.stats.status) == {"ok"}
    assert (errors[1].abs() < 1.96 * pooled.se[names]).mean().between(0.9, 0.98).all()
    table = pooled.population.fillna({"param2": ""}).groupby(["statistic", "param1", "param2"], sort=False)
    np.testing.assert_allclose(table.estimate.mean()[:3], [450, np.log(45), np.log(120)], rtol=0.02)
    np.testing.assert_allclose(table.estimate.mean().iloc[[3, 5]], [45, 0.3], rtol=0.05)
    # Forty trials measure sigma so poorly that keeping its SD off 0 leaves that SD high, as docs/models.md says.
    assert 0 < table.estimate.mean().iloc[4] - 0.25 < table.se.mean().iloc[4]
    assert (table.se.mean() / table.estimate.std()).between(0.75, 1.7).all()


def test_the_pooled_bootstrap_covers():
    frame, truth = population(10, seed=1)
    table = quietly(fit(frame, ["study", "subj"], pool="subj").bootstrap, 60, seed=0, progress=False).tidy(0.8)
    values = truth[["mu", "sigma", "tau"]].to_numpy().ravel()
    assert ((table.ci_low < values) & (values < table.ci_high)).groupby(table.param).mean().between(0.68, 0.88).all()


def test_comparing_pooled_fits_holds_its_size_where_a_t_test_does_not():
    frame, _ = population(300, subjects=20, conditions=2, seed=2)
    pooled = fit(frame, ["study", "subj", "cond"], pool="subj", progress=False)
    sigma = pooled.params.sigma.to_numpy().reshape(300, 20, 2)
    assert (stats.ttest_rel(sigma[..., 0], sigma[..., 1], axis=1).pvalue < 0.05).mean() > 0.15
    table = quietly(pooled.compare_across, "cond", "subj", n=500, seed=0)
    assert (table.p < 0.05).groupby(table.param).mean().between(0.015, 0.09).all()


def test_pooling_predicts_held_out_trials_better():
    frame, groups = shared("data/rt/fhch2010.csv").sample(frac=1, random_state=0), ["task", "stimulus", "id"]
    training = frame.groupby(groups).cumcount() < 40
    scores = []
    for pool in (None, "id"):
        held_out = frame[~training].merge(fit(frame[training], groups, pool=pool).params, on=groups)
        density = rtfit.distribution("exgauss", **held_out[["mu", "sigma", "tau"]]).logpdf(held_out.rt)
        scores.append(pd.Series(density).groupby([held_out.id, held_out.stimulus]).mean())
    assert (scores[1] > scores[0]).mean() > 0.6


@pytest.mark.parametrize("dist", FAMILIES)
def test_pooling_works_for_every_family(dist):
    frame = trials(dist, subjects=12, n=60)
    pooled, separate = fit(frame, GROUPS, dist, pool="subj"), fit(frame, GROUPS, dist)
    assert not pooled.stats.status.str.contains("failed|max_iterations").any()
    assert pooled.moments.sd.std() < 0.8 * separate.moments.sd.std()
    assert (pooled.stats.loglik < separate.stats.loglik + 1e-6)[separate.stats.status == "ok"].all()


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
