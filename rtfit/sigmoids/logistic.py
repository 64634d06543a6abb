"""The logistic: F(x) = 1 / (1 + exp(-rate (x - mu)))."""

from scipy import special

from rtfit.core.formula import Jet, Tail, exp, log1p, where
from rtfit.core.specification.parameters import Kind, Parameter
from rtfit.core.specification.sigmoid import Sigmoid, Standard, centre_and_width


def log_tail(x: Jet, mu: Jet, rate: Jet) -> Tail:
    z = rate * (x - mu)
    nearer = where(z > 0, -z, z)
    return Tail(nearer - log1p(exp(nearer)), z > 0)


SIGMOID = Sigmoid(
    name="logistic",
    label="logistic",
    aliases=("logit", "logistic_fun"),
    parameters=(Parameter("mu", Kind.LOCATION), Parameter("rate", Kind.POSITIVE, -1)),
    log_tail=log_tail,
    inverse=lambda share, mu, rate: mu + special.logit(share) / rate,
    slope=lambda x, mu, rate: rate * special.expit(rate * (x - mu)) * special.expit(rate * (mu - x)),
    standard=Standard(special.logit, lambda z, mu, rate: mu + z / rate),
    resembling=lambda centre, width: [centre, 1.7 / width],
    transform=centre_and_width(
        lambda centre, width: [centre, 1 / width], lambda mu, rate: [mu, 1 / rate], inverted=True
    ),
)
