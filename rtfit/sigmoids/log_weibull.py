"""The log-Weibull, or Gumbel: F(x) = 1 - exp(-exp((x - mu) / sigma)). It is the Weibull, as a function of log x."""

import numpy as np

from rtfit.core.formula.tails import tail_of_hazard
from rtfit.core.specification.parameters import Kind, Parameter
from rtfit.core.specification.sigmoid import Sigmoid, Standard, centre_and_width

SIGMOID = Sigmoid(
    name="log_weibull",
    label="log-Weibull",
    aliases=("gumbel", "cloglog"),
    parameters=(Parameter("mu", Kind.LOCATION), Parameter("sigma", Kind.POSITIVE)),
    log_tail=lambda x, mu, sigma: tail_of_hazard((x - mu) / sigma),
    inverse=lambda share, mu, sigma: mu + sigma * np.log(-np.log1p(-share)),
    slope=lambda x, mu, sigma: np.exp((x - mu) / sigma - np.exp((x - mu) / sigma)) / sigma,
    standard=Standard(lambda share: np.log(-np.log1p(-share)), lambda z, mu, sigma: mu + sigma * z),
    resembling=lambda centre, width: [centre + 0.35 * width, 0.9 * width],
    transform=centre_and_width(lambda centre, width: [centre, width], lambda mu, sigma: [mu, sigma]),
)
