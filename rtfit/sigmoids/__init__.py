"""The shapes that a psychometric function can have: one file each, and one line here."""

from rtfit.core.specification.sigmoid import Sigmoid
from rtfit.sigmoids import log_weibull, logistic, normal, weibull

SIGMOIDS: dict[str, Sigmoid] = {
    sigmoid.name: sigmoid for sigmoid in (normal.SIGMOID, logistic.SIGMOID, weibull.SIGMOID, log_weibull.SIGMOID)
}
