"""Elementary functions of jets."""

import sys

from rtfit.core.formula.jets import Jet, where


def exp(x: Jet) -> Jet:
    """Return e to the power x."""
    value = x.value.exp()
    return x.through(value, value, value)


def expm1(x: Jet) -> Jet:
    """Return exp(x) - 1, accurately for small x."""
    slope = x.value.exp()
    return x.through(x.value.expm1(), slope, slope)


def log(x: Jet) -> Jet:
    """Return the natural logarithm."""
    inverse = 1 / x.value
    return x.through(x.value.log(), inverse, -(inverse * inverse))


def log1p(x: Jet) -> Jet:
    """Return log(1 + x), for finite x above -1."""
    total = 1 + x.value
    inverse = 1 / total
    rounded_off = x.value - (total - 1)
    return x.through(total.log() + rounded_off * inverse, inverse, -(inverse * inverse))


def log1mexp(x: Jet) -> Jet:
    """Return log(1 - exp(x)) for x <= 0: from one tail's log to the other's."""
    small = x.value.exp()
    rest = -x.value.expm1()
    inverse = 1 / rest
    rounded_off = (small < 0.5).select(((1 - rest) - small) * inverse, 0.0)
    slope = -(small * inverse)
    return x.through(rest.log() + rounded_off, slope, slope * inverse)


def logaddexp(x: Jet, y: Jet) -> Jet:
    """Return log(exp(x) + exp(y))."""
    first = x > y
    larger, smaller = where(first, x, y), where(first, y, x)
    gap = smaller - larger
    ratio = (smaller < -sys.float_info.max).select(0.0, gap.value.exp())
    share = ratio * (1 / (1 + ratio))
    return larger + gap.through(log1p(Jet(ratio)).value, share, share - share * share)


def sqrt(x: Jet) -> Jet:
    """Return the square root."""
    root = x.value.sqrt()
    inverse = 1 / x.value
    slope = 0.5 * root * inverse
    return x.through(root, slope, -0.5 * slope * inverse)
