"""The right-skewed Gumbel. With z = (x - mu) / sigma, F(x) = exp(-exp(-z))."""

import numpy as np
from scipy import special

from rtfit.core.data.summary import Summary
from rtfit.core.formula import Jet, Tail, exp, log, where
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import Moments, RTFamily
from rtfit.core.specification.parameters import Kind, Parameter, Start
from rtfit.core.specification.priors import Features, Prior

_SD = np.pi / np.sqrt(6)


def log_density(x: Jet, mu: Jet, sigma: Jet) -> Jet:
    minus_z = (mu - x) / sigma
    return minus_z - exp(minus_z) - log(sigma)


def log_tail(x: Jet, mu: Jet, sigma: Jet) -> Tail:
    minus_z = (mu - x) / sigma
    upper = minus_z < -36  # From here on 1 - F is exp(-z) to the last digit.
    return Tail(where(upper, minus_z, -exp(minus_z)), upper)


def starts(data: Summary) -> list[Start]:
    sigma = np.minimum(data.sd / _SD, data.mean_excess)
    sigma = np.maximum(sigma, data.mean_excess / (3 + np.log(data.n)))  # Keeps exp(-z) moderate at a low outlier.
    return [Start([data.mean - np.euler_gamma * sigma, sigma])]


def moments(mu: Floats, sigma: Floats) -> Moments:
    return Moments(mu + np.euler_gamma * sigma, _SD * sigma, 0 * sigma + 2 * special.zeta(3) / _SD**3)


def sample(rng: np.random.Generator, mu: Floats, sigma: Floats) -> Floats:
    return np.asarray(mu - sigma * np.log(rng.standard_exponential(mu.shape)))


FAMILY = RTFamily(
    name="gumbel",
    label="Gumbel",
    aliases=("gumbel_r", "extreme value"),
    parameters=(Parameter("mu", Kind.LOCATION), Parameter("sigma", Kind.POSITIVE)),
    log_density=log_density,
    log_tail=log_tail,
    starts=starts,
    moments=moments,
    sample=sample,
    prior=Prior(lambda mu, sigma: Features(mu + np.euler_gamma * sigma, _SD * sigma)),
)
