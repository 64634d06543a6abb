"""The beta-binomial: in each block of trials, the probability of a "yes" is drawn anew around the curve's.

A block of n trials then has the binomial's variance times 1 + (n - 1) eta**2. With theta = eta**2 / (1 - eta**2), its
probability is the binomial's with each power p**k replaced by p (p + theta) ... (p + (k - 1) theta), and divided by
that product for 1**n. Written so, and not with beta functions, nothing cancels as eta goes to 0.
"""

import math
from collections.abc import Sequence

from scipy import special

from rtfit.core.formula import Jet, cases, exp, log, log1p, where
from rtfit.core.formula.jets import locally
from rtfit.core.formula.tails import log_weighted_sum

#: A product's first factors are multiplied out. Stirling's series, in odd powers, is accurate for the rest.
_MULTIPLIED = 10
_STIRLING = [float(special.bernoulli(j)[j]) / (j * (j - 1)) for j in range(2, 14, 2)]
#: Below this u, log(1 + u) / u is taken from its series.
_SMALL = 0.05
_LOG_RATIO = [(-1) ** j / (j + 1) for j in range(1, 15)]
#: Keeps the derivatives finite at eta = 0, where p may be too small to invert.
_LARGEST_EXPONENT = 300.0


def log_block(log_yes: Jet, log_no: Jet, yes: Jet, no: Jet, eta_squared: Jet) -> Jet:
    """Return the log probability of a block's responses, less the binomial coefficient."""
    theta = eta_squared / (1 - eta_squared)
    return _log_power(log_yes, theta, yes) + _log_power(log_no, theta, no) - _log_rising(theta, yes + no)


def log_later_factors(p: Jet, q: Jet, p_count: Jet, q_count: Jet, eta_squared: Jet) -> Jet:
    """Return `log_block` without the first factor of each response, from their probabilities and not their logs.

    This is quicker, and needs an eta above 0, which keeps those factors from underflowing.
    """
    theta = eta_squared / (1 - eta_squared)

    def multiplied(base: Jet | float, count: Jet) -> Jet:
        first, *others = (where(count > i, base + i * theta, 1.0) for i in range(1, _MULTIPLIED))
        return math.prod(others, start=first)

    def log_rest(base: Jet | float, count: Jet) -> Jet:
        factor, rest = base + _MULTIPLIED * theta, count - _MULTIPLIED
        return cases(rest > 0, lambda: rest * log(factor) + _log_series(theta / factor, rest), lambda: 0.0)

    count = p_count + q_count
    product = multiplied(p, p_count) * multiplied(q, q_count) / multiplied(1.0, count)
    return log(product) + log_rest(p, p_count) + log_rest(q, q_count) - log_rest(1.0, count)


def _log_power(log_p: Jet, theta: Jet, count: Jet) -> Jet:
    """Return the log of p (p + theta) (p + 2 theta) ..., with `count` factors."""

    def after_the_first(log_p: Jet, theta: Jet) -> Jet:
        zero = Jet(count.value.like(0.0))
        log_second = log_weighted_sum([zero + 1, theta], [log_p, zero])
        step = theta * exp(where(log_second < -_LARGEST_EXPONENT, _LARGEST_EXPONENT, -log_second))
        return (count - 1) * log_second + _log_rising(step, count - 1)

    return where(count > 0, log_p, 0.0) + where(count > 1, locally(after_the_first, log_p, theta), 0.0)


def _log_rising(step: Jet, count: Jet) -> Jet:
    """Return the log of 1 (1 + step) (1 + 2 step) ..., with `count` factors."""

    def in_step(step: Jet) -> Jet:
        first, *others = (1 + where(count > i, i * step, 0.0) for i in range(1, _MULTIPLIED))
        rest = where(count > _MULTIPLIED, count - _MULTIPLIED, 0.0)
        stirling = _log_series(step / (1 + _MULTIPLIED * step), rest)
        return log(math.prod(others, start=first)) + rest * log1p(_MULTIPLIED * step) + stirling

    return locally(in_step, step)


def _log_series(step: Jet, count: Jet) -> Jet:
    """Return the same for a step up to 0.1. With a = 1 / step, it is Gamma(a + count) / (Gamma(a) a**count)."""
    u = count * step
    growth = log1p(u)
    shortfall = where(u < _SMALL, u * _polynomial(_LOG_RATIO, u), growth / u - 1)
    return count * shortfall + (count - 0.5) * growth + _stirling_error(step / (1 + u)) - _stirling_error(step)


def _stirling_error(inverse: Jet) -> Jet:
    return inverse * _polynomial(_STIRLING, inverse**2)


def _polynomial(coefficients: Sequence[float], x: Jet) -> Jet:
    total = x * 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total
