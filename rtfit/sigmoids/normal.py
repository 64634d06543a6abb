"""The cumulative normal: F(x) = Phi((x - mu) / sigma)."""

import numpy as np
from scipy import special

from rtfit.core.formula import Jet, Tail, where
from rtfit.core.formula.normal import log_ndtr
from rtfit.core.specification.parameters import Kind, Parameter
from rtfit.core.specification.sigmoid import Sigmoid, Standard, centre_and_width


def log_tail(x: Jet, mu: Jet, sigma: Jet) -> Tail:
    z = (x - mu) / sigma
    return Tail(log_ndtr(where(z > 0, -z, z)), z > 0)


SIGMOID = Sigmoid(
    name="normal",
    label="normal",
    aliases=("probit", "gaussian", "cumulative normal", "cum_normal_fun"),
    parameters=(Parameter("mu", Kind.LOCATION), Parameter("sigma", Kind.POSITIVE)),
    log_tail=log_tail,
    inverse=lambda share, mu, sigma: mu + sigma * special.ndtri(share),
    slope=lambda x, mu, sigma: np.exp(-0.5 * ((x - mu) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma),
    standard=Standard(special.ndtri, lambda z, mu, sigma: mu + sigma * z),
    resembling=lambda centre, width: [centre, width],
    transform=centre_and_width(lambda centre, width: [centre, width], lambda mu, sigma: [mu, sigma]),
)
