"""The shifted Weibull. With H = ((x - shift) / scale)**shape, F(x) = 1 - exp(-H)."""

import numpy as np
from scipy import special

from rtfit.core.data.summary import Summary
from rtfit.core.formula import Jet, Tail, exp, log
from rtfit.core.formula.tails import tail_of_hazard
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import Moments, Penalty, RTFamily
from rtfit.core.specification.parameters import Kind, Parameter, Start
from rtfit.core.specification.priors import shifted_prior
from rtfit.core.specification.shifted import shifted_starts, shifted_transform


def log_density(x: Jet, shift: Jet, scale: Jet, shape: Jet) -> Jet:
    log_time = log(x - shift)
    log_hazard = shape * (log_time - log(scale))
    return log_hazard - exp(log_hazard) - log_time + log(shape)


def log_tail(x: Jet, shift: Jet, scale: Jet, shape: Jet) -> Tail:
    return tail_of_hazard(shape * (log(x - shift) - log(scale)))


def starts(data: Summary) -> list[Start]:
    def from_moments(mean: Floats, sd: Floats) -> list[Floats]:
        shape = (mean / sd) ** 1.086
        # Keep H moderate at the slowest trial, however far out that is.
        shape = np.minimum(shape, np.log(3 * data.n) / np.log1p((data.maximum - data.mean) / mean))
        return [mean / special.gamma(1 + 1 / shape), shape]

    # The expected minimum lies n**(-1 / shape) of the way from the shift to the mean.
    gap = data.mean_excess
    for _ in range(3):
        gap = data.mean_excess / (1 - data.n ** -np.maximum((data.sd / gap) ** 1.086, 0.1))
    return shifted_starts(data, gap, from_moments)


def moments(shift: Floats, scale: Floats, shape: Floats) -> Moments:
    mean = scale * special.gamma(1 + 1 / shape)
    second = _relative_moment(2, shape)
    third = _relative_moment(3, shape)
    return Moments(shift + mean, mean * np.sqrt(second), (third - 3 * second) / second**1.5)


def _relative_moment(order: int, shape: Floats) -> Floats:
    """Return E[t**order] / E[t]**order - 1. For a large shape, log Gamma's series avoids the cancellation."""
    direct = special.gammaln(1 + order / shape) - order * special.gammaln(1 + 1 / shape)
    series = sum(special.zeta(k) * (order**k - order) / k * (-1 / np.maximum(shape, 100)) ** k for k in range(2, 12))
    return np.asarray(np.expm1(np.where(shape > 100, series, direct)))


def sample(rng: np.random.Generator, shift: Floats, scale: Floats, shape: Floats) -> Floats:
    return np.asarray(shift + scale * np.exp(np.log(rng.standard_exponential(shape.shape)) / shape))


def gap_and_width(scale: Floats, shape: Floats) -> list[Floats]:
    return [scale, 1 / shape]


FAMILY = RTFamily(
    name="weibull",
    label="shifted Weibull",
    aliases=("weibull_min",),
    parameters=(
        Parameter("shift", Kind.SHIFT),
        Parameter("scale", Kind.POSITIVE),
        Parameter("shape", Kind.POSITIVE, 0, least_in_mixture=1.1),
    ),
    log_density=log_density,
    log_tail=log_tail,
    starts=starts,
    moments=moments,
    sample=sample,
    penalties=(Penalty(lambda shift, scale, shape: log(shape), centre=0.5, width=0.32),),
    prior=shifted_prior(gap_and_width, widest=1.25, narrowest=0.15),
    transform=shifted_transform(lambda gap, width: [gap, 1 / width], gap_and_width),
)
