"""The normal distribution's tails, through Mills' ratio M(u) = Phi(-u) / phi(u)."""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from rtfit.core.formula.functions import exp, log
from rtfit.core.formula.jets import Jet, cases, fold, locally, where
from rtfit.core.formula.lanes import Lanes, polynomial

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
#: From here on M's derivatives come from its asymptotic series, because M' = u M - 1 cancels.
_FAR = 20.0
#: -M'(u) u**2 = 1 - 3 / u**2 + 15 / u**4 - ...
_SLOPE_SERIES = [(-1.0) ** k * math.prod(range(1, 2 * k + 2, 2)) for k in range(11)]
_CENTRE = 5.0


def log_phi(z: Jet) -> Jet:
    """Return the log of the standard normal density."""
    return z.through(-0.5 * z.value * z.value - LOG_SQRT_2PI, -z.value, -1.0)


def log_ndtr(z: Jet) -> Jet:
    """Return log Phi(z)."""
    left = z.value < 0
    exponent = log_phi(z).value
    ratio = _mills_lanes(abs(z.value))
    density = exponent.exp()
    small = ratio * density
    inside = left.select(ratio, 1 - small)
    inverse = 1 / inside
    value = inside.log_of_positive() + left.select(exponent, ((1 - inside) - small) * inverse)
    slope = left.select(1.0, density) * inverse
    return z.through(value, slope, -slope * (slope + z.value))


def mills(u: Jet) -> Jet:
    """Return M(u) for u >= 0."""

    def near() -> Jet:
        value = _mills_lanes(u.value)
        slope = u.value * value - 1
        return u.through(value, slope, value + u.value * slope)

    return cases(u < _FAR, near, lambda: locally(_far_mills, u))


def mills_gap(u: Jet, step: Jet) -> Jet:
    """Return M(u) - M(u + step), for u >= 0, or for any u if step is under 0.001."""

    def fall(t: Jet) -> Jet:
        return cases(t < _FAR, lambda: 1 - t * exp(log_ndtr(-t) - log_phi(t)), lambda: _far_fall(t))

    def integrate(u: Jet, step: Jet) -> Jet:
        nodes = [[0.5 - 0.5 / math.sqrt(3)], [0.5 + 0.5 / math.sqrt(3)]]
        (total,) = fold(lambda total, node: [total + fall(u + step * node)], [u * 0.0], nodes, [u, step])
        return 0.5 * step * total

    narrow = step < 1e-3 * where(u > 1, u, 1.0)
    return cases(narrow, lambda: locally(integrate, u, step), lambda: mills(u) - mills(u + step))


def log_tilted(z: Jet, rate: Jet, linear: Jet) -> Jet:
    """Return log(phi(z) M(rate - z)), which is ``rate**2 / 2 - rate * z + log Phi(z - rate)``.

    This is a normal variable convolved with exp(-rate t). `linear` is ``rate * z``, which the caller can often
    write more cheaply.
    """
    u = rate - z
    return cases(
        u < _FAR,
        lambda: 0.5 * rate**2 - linear + log_ndtr(-u),
        lambda: log_phi(z) + locally(lambda u: log(_far_mills(u)), u),
    )


def mills_pair(p: Jet, s: Jet) -> Jet:
    """Return M(p - q) + M(p + q) where q**2 = s, for p >= 0 and s < 0.04. For negative s, q is imaginary.

    Weideman's (1994) series gives M(u) = 1 / (L + u) + P(Z) / (L + u)**2 with Z = (L - u) / (L + u) on the
    right half-plane. It is summed here on numbers a + b q, in which only s appears: so nothing happens at s = 0.
    """
    scale, coefficients = _weideman()
    inverse_norm = 1 / ((scale + p) ** 2 - s)
    # y = 1 / (L + u) and Z = 2 L y - 1 each solve a real quadratic, given by a trace and a norm.
    y_trace = 2 * (scale + p) * inverse_norm
    z_trace = 2 * scale * y_trace - 2
    z_norm = 4 * scale**2 * inverse_norm - z_trace - 1
    # Horner's rule on linear * Z + constant, with Z**2 = z_trace * Z - z_norm.
    linear, constant = fold(
        lambda linear, constant, coefficient: [constant + z_trace * linear, coefficient - z_norm * linear],
        [p * 0.0, p * 0.0],
        [[coefficient] for coefficient in coefficients],
        [p, s],
    )
    y2_trace = y_trace**2 - 2 * inverse_norm
    y3_trace = y_trace * (y2_trace - inverse_norm)
    return y_trace + (constant - linear) * y2_trace + 2 * scale * linear * y3_trace


def _mills_lanes(u: Lanes) -> Lanes:
    inverse = 1 / (u + _CENTRE)
    return polynomial(1 - 2 * _CENTRE * inverse, _mills_polynomial()) * inverse


def _far_fall(u: Jet) -> Jet:
    """Return -M'(u) for large u."""
    v = (1 / u) ** 2
    series = np.polynomial.Polynomial([0.0, *_SLOPE_SERIES])
    value, slope, curvature = (polynomial(v.value, list(series.deriv(order).coef)) for order in range(3))
    return v.through(value, slope, curvature)


def _far_mills(u: Jet) -> Jet:
    return (1 - _far_fall(u)) / u


@functools.cache
def _mills_polynomial() -> list[float]:
    """Interpolate (u + c) M(u), which is smooth in t = (u - c) / (u + c) all the way to infinity."""

    def scaled(t: Any) -> Any:
        u = _CENTRE * (1 + t) / (1 - t)
        return np.asarray((u + _CENTRE) * math.sqrt(math.pi / 2) * special.erfcx(u / math.sqrt(2)))

    return [float(c) for c in chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, 21))]


@functools.cache
def _weideman(terms: int = 40) -> tuple[float, list[float]]:
    """Return L, and P's coefficients from the highest power down: a Fourier series of the Gaussian."""
    scale = math.sqrt(terms * math.sqrt(2))
    angles = np.pi * (np.arange(2 * terms) + 0.5) / (2 * terms)
    t = scale * np.tan(angles / 2)
    samples = np.exp(-0.5 * t**2) * (scale**2 + t**2)
    series = [math.fsum(samples * np.cos(k * angles)) / (2 * terms) for k in range(terms, 0, -1)]
    return scale, [math.sqrt(2 * math.pi) * c for c in series]
