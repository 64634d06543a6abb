"""Psychometric functions that are pooled over observers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from tests.helpers import quietly
from tests.sigmoids.curves import fit, real, study

LEVELS = np.linspace(-2, 2, 6)


def observers(count, sigma=1.0, guess=0.0, lapse=0.0, eta=0.0, n=10, shape=special.ndtr, seed=0):
    """Return simulated counts in studies of 20 observers, and their true mu and sigma."""
    rng = np.random.default_rng(seed)
    mu, sigma = rng.normal(0, 0.4, count), sigma * rng.lognormal(0, 0.3, count)
    p = guess + (1 - guess - lapse) * shape((LEVELS - mu[:, None]) / sigma[:, None])
    if eta:
        p = p.clip(1e-9, 1 - 1e-9)
        p = rng.beta(p * (eta**-2 - 1), (1 - p) * (eta**-2 - 1))
    return study(rng.binomial(n, p), n, LEVELS).assign(study=lambda d: d.g // 20), mu, sigma


def pooled(frame, pool="g", **keywords):
    return fit(frame, "x", "k", "n", ["study", "g"], pool=pool, **keywords)


def covered(table, truth):
    return ((table.ci_low < truth) & (truth < table.ci_high)).mean()


def test_the_population_against_integration_on_a_grid():
    frame = observers(20)[0]
    mu, log_sigma = np.meshgrid(np.linspace(-2.5, 2.5, 70), np.linspace(-2.5, 2, 70))
    p = special.ndtr((LEVELS - mu[..., None]) / np.exp(log_sigma)[..., None])
    likelihood = stats.binom.pmf(frame.k.to_numpy().reshape(20, 1, 1, 6), 10, p).prod(axis=-1)

    def misfit(values):
        sd, corr = values[2:4], values[4]
        covariance = np.outer(sd, sd) * [[1, corr], [corr, 1]]
        prior = stats.multivariate_normal(values[:2], covariance).pdf(np.dstack([mu, log_sigma]))
        return -np.log((likelihood * prior).sum(axis=(1, 2))).sum() - np.log(np.linalg.det(covariance)) / 2

    bounds = [(-1, 1), (-1, 1), (0.1, 1), (0.1, 1), (-0.9, 0.9)]
    best = optimize.minimize(misfit, [0, 0, 0.4, 0.3, 0], bounds=bounds)
    population = pooled(frame).population
    assert population.param1.tolist() == ["mu", "log_sigma", "mu", "log_sigma", "mu"]
    np.testing.assert_allclose(population.estimate, best.x, atol=0.01)


@pytest.mark.parametrize(
    ("truth", "keywords"),
    [
        ({}, {}),
        ({"lapse": 0.03}, {"lapse": "free"}),
        ({"lapse": 0.03}, {"lapse": "free", "bounds": {"lapse": (0, 0.1)}}),
        ({"guess": 0.03, "lapse": 0.03}, {"guess": "lapse"}),
        ({"eta": 0.2}, {"overdispersion": True}),
        pytest.param(
            {"guess": 0.25},
            {"guess": "free"},
            marks=pytest.mark.xfail(strict=True, reason="A rate's population is too wide for a rate far above 0."),
        ),
    ],
)
def test_pooling_is_nearer_the_truth_and_its_intervals_cover(truth, keywords):
    frame, mu, sigma = observers(300, **truth)
    result, separate = pooled(frame, **keywords), pooled(frame, None, **keywords)
    assert np.std(result.params.mu - mu) < 0.95 * np.std(separate.params.mu - mu)
    assert covered(result.tidy(params="pse"), mu) > 0.9
    assert covered(result.tidy(params="jnd"), sigma * special.ndtri(0.75)) > 0.89


def test_a_weibull_is_a_log_weibull_on_a_log_axis():
    frame = observers(20, shape=stats.gumbel_l.cdf)[0].assign(x=lambda d: np.exp(d.x))
    first, second = pooled(frame, fun="weibull"), pooled(frame, fun="log_weibull", log=True)
    pd.testing.assert_frame_equal(first.tidy(params="pse"), second.tidy(params="pse"), rtol=5e-3)


def test_separated_observers_get_finite_estimates():
    frame = observers(20, sigma=0.4)[0]
    steps = pooled(frame, None).stats.status == "separated"
    result = pooled(frame)
    assert steps.sum() > 4
    assert (result.stats.status == "ok").all()
    assert result.params.sigma[steps].between(0.15, 0.5).all()
    assert result.thresholds.notna().all(axis=None)
    assert result.bootstrap(30, seed=1).thresholds.notna().all(axis=None)


def test_if_all_are_steps_the_population_does_not_help():
    frame = observers(40, sigma=1e-9)[0]
    result = pooled(frame)
    assert frame.k.isin([0, 10]).all()
    assert (result.stats.status == "separated").all()
    assert result.se.sigma.isna().all()


def test_a_population_that_collapses_is_flagged():
    assert "max_iterations" in set(pooled(observers(400, sigma=0.02)[0]).stats.status)


def test_the_population_of_eta_is_that_of_eta_itself():
    result = pooled(observers(20, eta=0.2, n=100)[0], overdispersion=True)
    row = result.population.set_index(["statistic", "param1"]).sort_index().loc["mean", "log_eta"]
    assert row.estimate == pytest.approx(np.log(0.2), abs=0.35)
    assert 0.11 < row.se < 0.25
    samples = result.bootstrap(10, seed=1).samples
    assert (samples.lapse == 0).all()
    assert samples.eta.median() == pytest.approx(0.2, abs=0.07)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).population, result.population)


def test_comparisons_across_observers_go_back_to_separate_fits():
    frame = observers(40)[0].assign(g=lambda d: d.g % 20)
    found, expected = (
        quietly(pooled(frame, pool, lapse="free").compare_across, "study", "g", params=["pse", "jnd"], seed=1)
        for pool in ("g", None)
    )
    pd.testing.assert_frame_equal(found, expected)


def test_real_data():
    frame = real("vernier")
    frame["g"] = frame.groupby(["WaveForm", "TempFreq", "Direction"]).ngroup()
    result, separate = (fit(frame, "Phaseshift", "NumUpward", "N", "g", pool=pool) for pool in ("g", None))
    assert "separated" in set(separate.stats.status)
    assert set(result.stats.status) == {"ok"}


def test_what_cannot_be_pooled():
    frame = observers(20)[0]
    with pytest.raises(ValueError, match="at least 4"):
        pooled(frame.query("g < 3"), lapse="free")
    with pytest.raises(ValueError, match="other than a rate"):
        pooled(frame, lapse="free", fixed={"mu": 0, "sigma": 1})
