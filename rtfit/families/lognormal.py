"""The shifted lognormal: log(x - shift) is normal with mean mu and SD sigma."""

import numpy as np

from rtfit.core.data.summary import Summary
from rtfit.core.formula import Jet, Tail, expm1, log
from rtfit.core.formula.normal import log_ndtr, log_phi
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import Moments, Penalty, RTFamily
from rtfit.core.specification.parameters import Kind, Parameter, Start
from rtfit.core.specification.priors import shifted_prior
from rtfit.core.specification.shifted import shifted_starts, shifted_transform


def log_density(x: Jet, shift: Jet, mu: Jet, sigma: Jet) -> Jet:
    log_time = log(x - shift)
    return log_phi((log_time - mu) / sigma) - log_time - log(sigma)


def log_tail(x: Jet, shift: Jet, mu: Jet, sigma: Jet) -> Tail:
    z = (log(x - shift) - mu) / sigma
    return Tail(log_ndtr(-abs(z)), ~(z < 0))


def starts(data: Summary) -> list[Start]:
    def from_moments(mean: Floats, sd: Floats) -> list[Floats]:
        variance = np.log1p((sd / mean) ** 2)
        return [np.log(mean) - variance / 2, np.sqrt(variance)]

    # The skew is c**3 + 3 c, where c is the SD over the mean.
    variation = 2 * np.sinh(np.arcsinh(np.maximum(data.skew, 0.1) / 2) / 3)
    return shifted_starts(data, np.maximum(data.sd / variation, 1.2 * data.mean_excess), from_moments)


def moments(shift: Floats, mu: Floats, sigma: Floats) -> Moments:
    mean = np.exp(mu + sigma**2 / 2)
    variation = np.sqrt(np.expm1(sigma**2))
    return Moments(shift + mean, mean * variation, variation**3 + 3 * variation)


def sample(rng: np.random.Generator, shift: Floats, mu: Floats, sigma: Floats) -> Floats:
    return np.asarray(shift + np.exp(mu + sigma * rng.standard_normal(mu.shape)))


def gap_and_width(mu: Floats, sigma: Floats) -> list[Floats]:
    return [np.exp(mu), sigma]


FAMILY = RTFamily(
    name="lognormal",
    label="shifted lognormal",
    aliases=("lognorm", "lnorm"),
    parameters=(Parameter("shift", Kind.SHIFT), Parameter("mu", Kind.LOG_TIME), Parameter("sigma", Kind.POSITIVE, 0)),
    log_density=log_density,
    log_tail=log_tail,
    starts=starts,
    moments=moments,
    sample=sample,
    penalties=(Penalty(lambda shift, mu, sigma: -0.5 * log(expm1(sigma**2)), centre=0.81, width=0.5),),
    prior=shifted_prior(gap_and_width, widest=0.75),
    transform=shifted_transform(lambda gap, width: [log(gap), width], gap_and_width),
)
