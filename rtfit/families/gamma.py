"""The shifted gamma. With y = (x - shift) / scale, f(x) = y**shape exp(-y) / (Gamma(shape) (x - shift))."""

import numpy as np

from rtfit.core.data.summary import Summary
from rtfit.core.formula import Jet, Tail, log
from rtfit.core.formula.gamma import log_gamma_kernel, log_gamma_tail
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import Moments, Penalty, RTFamily
from rtfit.core.specification.parameters import Kind, Parameter, Start
from rtfit.core.specification.priors import shifted_prior
from rtfit.core.specification.shifted import shifted_starts, shifted_transform


def log_density(x: Jet, shift: Jet, scale: Jet, shape: Jet) -> Jet:
    mean = scale * shape
    ratio = (x - shift) / mean
    return log_gamma_kernel(shape, ratio) - log(ratio) - log(mean)


def log_tail(x: Jet, shift: Jet, scale: Jet, shape: Jet) -> Tail:
    return Tail(*log_gamma_tail(shape, (x - shift) / (scale * shape)))


def starts(data: Summary) -> list[Start]:
    gap = np.maximum(2 * data.sd / np.maximum(data.skew, 0.1), 1.05 * data.mean_excess)
    return shifted_starts(data, gap, lambda mean, sd: [sd**2 / mean, (mean / sd) ** 2])


def moments(shift: Floats, scale: Floats, shape: Floats) -> Moments:
    return Moments(shift + scale * shape, scale * np.sqrt(shape), 2 / np.sqrt(shape))


def sample(rng: np.random.Generator, shift: Floats, scale: Floats, shape: Floats) -> Floats:
    return shift + scale * rng.standard_gamma(shape)


def gap_and_width(scale: Floats, shape: Floats) -> list[Floats]:
    return [scale * shape, 1 / np.sqrt(shape)]


FAMILY = RTFamily(
    name="gamma",
    label="shifted gamma",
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
    penalties=(Penalty(lambda shift, scale, shape: 0.5 * log(shape), centre=0.63, width=0.49),),
    prior=shifted_prior(gap_and_width, widest=1.25),
    transform=shifted_transform(lambda gap, width: [gap * width**2, 1 / width**2], gap_and_width),
)
