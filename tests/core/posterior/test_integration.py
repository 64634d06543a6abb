"""Posteriors against brute-force integration, with scipy's densities and the priors as docs/posterior.md gives them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rtfit
from rtfit.api.base_fit import record_of
from rtfit.core.formula.kernels import BLOCK
from rtfit.core.models import curve_search
from rtfit.core.optimisation import newton
from rtfit.core.posterior import importance, proposals
from tests.helpers import TYPICAL, fit, oracle, quietly

PROBABILITIES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
#: The ends of the level part of the prior on the width, and the two parameters from the gap and the width.
SHIFTED = {
    "lognormal": (0.05, 0.75, lambda gap, width: [np.log(gap), width]),
    "wald": (0.05, 0.9, lambda gap, width: [1 / (width * gap**0.5), gap**0.5 / width]),
    "weibull": (0.15, 1.25, lambda gap, width: [gap, 1 / width]),
    "gamma": (0.05, 1.25, lambda gap, width: [gap * width**2, width**-2]),
}


def filling(*ranges, power=16):
    """Return a column of ``2**power`` evenly spread points for each range."""
    points = stats.qmc.Sobol(len(ranges), seed=0).random_base2(power)
    return stats.qmc.scale(points, *np.transpose(ranges)).T[:, :, None]


def rts(dist, n=20):
    return rtfit.distribution(dist, **TYPICAL[dist]).rvs(n, seed=3)


def centre_and_spread(x, centre, spread):
    low, median, high = np.quantile(x, [0.25, 0.5, 0.75], method="hazen")
    unit = (high - low) / 1.35
    return stats.t.logpdf(centre, 3, median, 3 * unit) + stats.logistic.logpdf(np.log(spread / unit))


def exponential_sum(x, *more, power=16):
    """Return the mean and SD of the first part, tau, the log prior, and points in any further ranges.

    The points crowd about the sample's mean and SD, and the log prior comes with the Jacobian of that.
    """
    first, second, angle, *rest = filling((0, 1), (0, 1), (0, np.pi / 2), *more, power=power)
    bulk = x[x < 3 * np.median(x)]
    mean = bulk.mean() + 0.18 * bulk.std() * special.logit(first)
    sd = bulk.std() * np.exp(0.16 * special.logit(second))
    jacobian = 1 / (first * (1 - first) * second * (1 - second))
    tau = sd * np.sin(angle)
    return mean - tau, sd * np.cos(angle), tau, centre_and_spread(x, mean, sd) + np.log(jacobian), *rest


def shifted(dist, x, highest):
    """Return the parameters and the log prior. The points are even in the shift's log distance from `highest`."""
    log_distance, centre, log_spread = filling(
        (np.log(0.01), np.log(highest)),
        x.mean() + x.std() * np.array([-1.3, 1.3]),
        np.log(x.std()) + np.array([-1.1, 1.1]),
    )
    shift = highest - np.exp(log_distance)
    gap = centre - shift
    width = np.exp(log_spread) / gap
    narrowest, widest, from_shape = SHIFTED[dist]
    level = 1 / ((1 + (narrowest / width) ** 4) * (1 + (width / widest) ** 4))
    jacobian = np.exp(log_distance) * width / gap
    return [shift, *from_shape(gap, width)], centre_and_spread(x, centre, np.exp(log_spread)) + np.log(level * jacobian)


def assert_agrees(posterior, exact, log_terms):
    """The integral up to each quantile of the draws must be that quantile's probability."""
    log_weights = np.nan_to_num(sum(each.sum(axis=1) for each in log_terms), nan=-np.inf)
    weights = special.softmax(log_weights)
    assert 1 / (weights @ weights) > 500
    samples = posterior.samples
    for name, values in exact.items():
        integrals = [weights[values[:, 0] <= end].sum() for end in samples[name].quantile(PROBABILITIES)]
        errors = (integrals - PROBABILITIES) / np.sqrt(PROBABILITIES * (1 - PROBABILITIES))
        assert np.abs(errors).max() < 0.05, (name, integrals)


def posterior_of(*args, **keywords):
    return quietly(fit(*args, **keywords).posterior, 20_000, seed=0)


@pytest.fixture(autouse=True)
def _points_may_be_impossible():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("dist", SHIFTED)
def test_shifted_families(dist):
    x = np.round(rts(dist), -1)  # So coarse a timer that the fastest RT's step matters.
    params, log_prior = shifted(dist, x, x.min() + 5)
    model = oracle(dist, *params)
    first = (x == x.min()).sum() * np.log(model.cdf(x.min() + 5) - model.cdf(x.min() - 5))
    terms = [log_prior, first, model.logpdf(x[x > x.min()])]
    assert_agrees(posterior_of(x, dist=dist), dict(zip(TYPICAL[dist], params, strict=True)), terms)


def test_the_ex_gaussian_with_its_moments():
    x = rts("exgauss")
    mu, sigma, tau, log_prior = exponential_sum(x, power=18)  # A small sigma makes a thin ridge.
    terms = [log_prior, oracle("exgauss", mu, sigma, tau).logpdf(x)]
    posterior = posterior_of(x)
    assert_agrees(posterior, {"mu": mu, "sigma": sigma, "tau": tau}, terms)
    weights = special.softmax(np.nan_to_num(sum(each.sum(axis=1) for each in terms), nan=-np.inf))
    covariance = np.cov(np.hstack([mu, sigma, tau, mu + tau]).T, aweights=weights)
    assert posterior.cov["cov"].to_numpy() == pytest.approx(covariance[:3, :3].ravel(), rel=0.1)
    assert posterior.tidy(params="mean").se[0] == pytest.approx(covariance[3, 3] ** 0.5, rel=0.05)


def test_the_ex_wald():
    x = rts("exwald")
    mean, sd, tau, log_prior = exponential_sum(x)
    m, a = mean**0.5 / sd, mean**1.5 / sd
    k = np.sqrt(m**2 - 2 / tau)
    sides = special.log_ndtr((k * x - a) / x**0.5), 2 * a * k + special.log_ndtr(-(k * x + a) / x**0.5)
    density = 2 * a / (tau * (m + k)) - x / tau + np.logaddexp(*sides) - np.log(tau)
    rows = np.flatnonzero(np.isnan(k))
    w = special.wofz(np.sqrt((2 / tau - m**2)[rows] * x / 2) + 1j * a[rows] / np.sqrt(2 * x))
    density[rows] = np.log(w.real / tau[rows]) - (a - m * x)[rows] ** 2 / (2 * x)
    terms = [log_prior, -np.log(mean), density]
    assert_agrees(posterior_of(x, dist="exwald"), {"drift": m, "threshold": a, "tau": tau}, terms)


def test_the_gumbel_with_truncation_and_censoring():
    x = rts("gumbel", 40)
    x = x[x > 400]
    late = x > 620
    log_distance, log_sigma = filling(
        (3, 11), (3, 6.5), power=15
    )  # Far below the limit, any mu gives the same exponential.
    mu = 600 - np.exp(log_distance)
    model = stats.gumbel_r(mu, np.exp(log_sigma))
    terms = [
        centre_and_spread(x[~late], model.mean(), model.std()) + log_distance,
        model.logpdf(x[~late]),
        late.sum() * model.logsf(620) - len(x) * model.logsf(400),
    ]
    frame = pd.DataFrame({"rt": np.minimum(x, 620), "late": late})
    posterior = posterior_of(frame, dist="gumbel", truncate=(400, None), censored="late")
    assert late.any()
    assert_agrees(posterior, {"mu": mu, "sigma": np.exp(log_sigma)}, terms)


def test_a_fixed_value_and_bounds():
    x = rts("exgauss")
    mu, log_tau = filling((380, 600), np.log([60, 140]), power=13)
    tau = np.exp(log_tau)
    shape = np.log(45 * tau / (45**2 + tau**2))
    terms = [centre_and_spread(x, mu + tau, np.hypot(45, tau)), shape, oracle("exgauss", mu, 45, tau).logpdf(x)]
    posterior = posterior_of(x, fixed={"sigma": 45}, bounds={"tau": (60, 140), "mu": (380, None)})
    assert_agrees(posterior, {"mu": mu, "tau": tau}, terms)
    assert (posterior.samples.sigma == 45).all()


def test_a_fixed_shift():
    x = rts("wald")
    log_gap, log_width = filling((4.8, 6.3), (-1.8, 0.6), power=14)
    gap, width = np.exp(log_gap), np.exp(log_width)
    drift, threshold = SHIFTED["wald"][2](gap, width)
    shape = np.log(width / ((1 + (0.05 / width) ** 4) * (1 + (width / 0.9) ** 4)))
    terms = [centre_and_spread(x, 250 + gap, gap * width), shape, oracle("wald", 250, drift, threshold).logpdf(x)]
    assert_agrees(posterior_of(x, dist="wald", fixed={"shift": 250}), {"drift": drift, "threshold": threshold}, terms)


def test_a_contaminant():
    x = np.append(rts("exgauss"), 3000)
    mu, sigma, tau, log_prior, share = exponential_sum(x, (0, 0.5))
    uniform = 1 / (10 * np.median(x))
    density = (1 - share) * oracle("exgauss", mu, sigma, tau).pdf(x) + share * uniform
    terms = [log_prior, -2 * np.log(0.05 + share), np.log(density)]
    assert_agrees(posterior_of(x, contaminant=True), {"mu": mu, "sigma": sigma, "p_contaminant": share}, terms)


@pytest.mark.parametrize(
    ("fun", "standard", "keywords", "k"),
    [
        ("normal", stats.norm, {}, [0, 0, 0, 10, 10, 10]),
        ("logistic", stats.logistic, {"guess": "lapse"}, [1, 0, 3, 8, 10, 9]),
        ("log_weibull", stats.gumbel_l, {"log": True, "guess": 0.25}, [2, 4, 4, 8, 10, 10]),
        ("weibull", stats.gumbel_l, {"guess": 0.5, "lapse": "free"}, [5, 6, 8, 10, 9, 10]),
    ],
)
def test_sigmoids(fun, standard, keywords, k):
    levels = np.arange(1.0, 7)
    x = np.log(levels) if "weibull" in fun else levels
    span = np.ptp(x)
    # The points are even in the prior's own probabilities.
    first, second, third = filling((0, 1), (0, 1), (0, 1))
    centre = stats.t.ppf(first, 3, x.min() + span / 2, span)
    width = span * second / (1 - second)
    rate = 1 / (20 - third * (20 - 1 / 0.55)) - 0.05
    scale = width / np.diff(standard.ppf([0.05, 0.95]))
    location = centre - scale * standard.median()
    lapse = rate if {"lapse", "free"} & set(keywords.values()) else 0
    guess = rate if keywords.get("guess") == "lapse" else keywords.get("guess", 0)
    chance = guess + (1 - guess - lapse) * standard.cdf(x, location, scale)
    terms = [np.log(width / (width + 0.1 * span)), stats.binom.logpmf(k, 10, np.clip(chance, 0, 1))]
    own = {"logistic": [location, 1 / scale], "weibull": [np.exp(location), 1 / scale]}.get(fun, [location, scale])
    plain = quietly(rtfit.fit_psychometric, pd.DataFrame({"x": levels, "k": k}), "x", "k", 10, fun=fun, **keywords)
    exact = dict(zip(plain.params.columns, own, strict=False)) | ({"lapse": rate} if lapse is rate else {})
    assert_agrees(quietly(plain.posterior, 20_000, seed=0), exact, terms)


@pytest.mark.parametrize(
    ("keywords", "k", "n"),
    [
        ({}, [0, 9, 8, 31, 33, 40], [40] * 6),
        ({"guess": 0.5, "lapse": "free"}, [1, 2, 4, 16, 9, 2], [2, 5, 9, 17, 11, 2]),
    ],
)
def test_overdispersion(keywords, k, n):
    x = np.arange(6.0)
    first, second, third, fourth = filling(*[(0, 1)] * 4, power=17)  # Even in the prior's own probabilities.
    mu = stats.t.ppf(first, 3, 2.5, 5)
    width = 5 * second / (1 - second)
    sigma = width / (2 * special.ndtri(0.95))
    eta = 1 / (10 - third * (10 - 1 / 1.1)) - 0.1
    lapse = 1 / (20 - fourth * (20 - 1 / 0.55)) - 0.05 if keywords else 0
    guess = keywords.get("guess", 0)
    chance = np.clip(guess + (1 - guess - lapse) * special.ndtr((x - mu) / sigma), 1e-15, 1 - 1e-15)
    size = eta**-2 - 1
    terms = [np.log(width / (width + 0.5)), stats.betabinom.logpmf(k, n, chance * size, (1 - chance) * size)]
    frame = pd.DataFrame({"x": x, "k": k, "n": n})
    plain = quietly(rtfit.fit_psychometric, frame, "x", "k", "n", overdispersion=True, **keywords)
    exact = {"mu": mu, "sigma": sigma, "eta": eta} | ({"lapse": lapse} if keywords else {})
    assert_agrees(quietly(plain.posterior, 20_000, seed=0), exact, terms)


@pytest.mark.parametrize("fun", ["normal", "weibull"])
@pytest.mark.parametrize("overdispersion", [False, True])
def test_the_quick_likelihood_of_a_curve_is_that_of_its_fit(fun, overdispersion):
    """The curves include falling ones, rates of 0, a level of 0, and tails that are too small for a double."""
    frame = pd.DataFrame({"x": [0, 1, 2, 3, 4, 5] * 2, "k": [0, 1, 3, 30, 11, 500, 1, 9, 7, 12, 1, 0]})
    frame = frame.assign(n=[1, 10, 11, 40, 12, 500] * 2, g=np.repeat([0, 1], 6))
    keywords = {"guess": "free", "lapse": "free", "overdispersion": overdispersion}
    record = record_of(quietly(rtfit.fit_psychometric, frame, "x", "k", "n", "g", fun, **keywords))
    model, data = record.model, record.data.batch
    assert data.constants.ravel().tolist() == [1, -1]
    rng = np.random.default_rng(0)
    columns = [rng.uniform(1, 4, 256), np.exp(rng.uniform(-4, 2, 256)), *rng.choice([0, 0.03], (2, 256))]
    columns += [np.exp(rng.uniform(-12, -0.01, 256))] * overdispersion
    params = np.repeat(np.array(columns)[:, None], 2, axis=1)

    def values(problem):
        (term,) = problem.terms
        addresses = np.array([term.block_addresses()])
        return newton.evaluate_blocks(addresses, term.offsets[None], np.arange(2), params, data.constants, BLOCK)

    expected = values(curve_search.build_problem(model.family, model.options, data))
    assert np.isfinite(expected).mean() > 0.5
    np.testing.assert_allclose(values(model.posterior_ingredients(data).problem), expected, rtol=1e-10)


def _sampled(log_density):
    first = proposals.concentric(np.zeros((1, 2)), np.array([[3.0, 1.0]]))
    return importance.sample(lambda _, at: (log_density(*at), at), first, (1, 2, 2000), np.random.default_rng(0))


def test_more_is_spent_on_a_hard_shape():
    spent = []

    def ring(x, y):
        spent.append(x.size)
        return -0.5 * ((np.hypot(x, y) - 3) / 0.1) ** 2

    sample = _sampled(ring)
    assert sum(spent) > 6000
    assert sample.effective[0] > 800
    assert not sample.imprecise[0]
    assert stats.kstest(np.arctan2(*sample.draws[0]), stats.uniform(-np.pi, 2 * np.pi).cdf).statistic < 0.06


def test_what_cannot_be_integrated_is_flagged():
    sample = _sampled(lambda x, y: -0.5 * (x**2 + y**2) + 3000 * (np.cos(200 * x) + np.cos(200 * y)))
    assert sample.imprecise[0]
    assert sample.effective[0] < 400


def test_the_effective_number_of_draws_predicts_the_error():
    copies = pd.DataFrame({"g": np.repeat(range(200), 20), "rt": np.tile(rts("exgauss"), 200)})
    posterior = fit(copies, "g").posterior(seed=0)
    means = posterior.samples.groupby("g")[["mu", "sigma", "tau"]].mean()
    predicted = posterior.se[means.columns].mean() * np.sqrt((1 / posterior.stats.n_effective).mean())
    assert (means.std() / predicted).between(0.6, 1.15).all()
