"""The Weibull: F(x) = 1 - exp(-(x / scale)**shape), for x >= 0."""

import numpy as np

from rtfit.core.formula import exp, log
from rtfit.core.formula.tails import tail_of_hazard
from rtfit.core.specification.parameters import Kind, Parameter
from rtfit.core.specification.sigmoid import Sigmoid, Standard, centre_and_width

SIGMOID = Sigmoid(
    name="weibull",
    label="Weibull",
    aliases=("weibull_fun",),
    parameters=(Parameter("scale", Kind.POSITIVE), Parameter("shape", Kind.POSITIVE, 0)),
    log_tail=lambda x, scale, shape: tail_of_hazard(shape * (log(x) - log(scale))),
    inverse=lambda share, scale, shape: scale * (-np.log1p(-share)) ** (1 / shape),
    slope=lambda x, scale, shape: shape / x * (x / scale) ** shape * np.exp(-((x / scale) ** shape)),
    standard=Standard(lambda share: np.log(-np.log1p(-share)), lambda z, scale, shape: scale * exp(z / shape)),
    resembling=lambda centre, width: [np.exp(centre + 0.35 * width), 1.1 / width],
    from_zero=True,
    transform=centre_and_width(
        lambda centre, width: [exp(centre), 1 / width], lambda scale, shape: [np.log(scale), 1 / shape], inverted=True
    ),
)
