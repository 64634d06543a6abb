"""Start values for a psychometric function. `rates` has each rate's fixed value, or None where it is free."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rtfit.core.data.observations import Counts
from rtfit.core.data.options import Options
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.parameters import Start
from rtfit.core.specification.sigmoid import Curve, Sigmoid

#: A grid of starts: centres across the range of the levels, and a steep and a moderate width as shares of it.
_CENTRES = (0.1, 0.3, 0.5, 0.7, 0.9)
_STEEP = 0.06
_MODERATE = 0.16
#: How many steps to try. Their scores are only approximate, so the best is not always first.
_STEPS = 3
#: Every start has the first of these values of eta, and the line through the probits has the others too.
_ETAS = (0.15, 0.02, 0.5)


class _Step(NamedTuple):
    #: The one level that is off the asymptotes, its probit, and its distance from the nearest other level.
    level: Floats
    z: Floats
    gap: Floats
    rates: list[Floats]


def starts(family: Curve, options: Options, levels: Counts, origin: Floats, spread: Floats) -> list[Start]:
    """Return the starts of all the parameters."""
    rates = [options.fixed.get(name) for name in family.rate_names]
    curves = _curves(family.sigmoid, options, levels, origin, spread, rates, family.has_one_peak(options.fixed))
    if not family.overdispersed:
        return curves
    usual, *others = (eta**2 if family.squared else eta for eta in _ETAS)
    return [*(Start([*each.values, usual]) for each in curves), *(Start([*curves[0].values, eta]) for eta in others)]


def _curves(
    sigmoid: Sigmoid,
    options: Options,
    levels: Counts,
    origin: Floats,
    spread: Floats,
    rates: list[float | None],
    one_peak: bool,
) -> list[Start]:
    """Start from a line through the probits.

    With rates the likelihood has several peaks, because an odd response can be put down to a rate or to the sigmoid.
    So try also steps at the best places, shallow curves, and a grid between the two.
    """
    low, high = ([tried if rate is None else rate for rate in rates] for tried in (0.01, 0.12))
    if sigmoid.resembling is None:
        given = [{**options.start, **options.fixed}[name] for name in sigmoid.names]
        return [Start([*given, *low]), Start([*given, *high])]
    centre, width = _probit_line(levels, origin, spread, low[0], low[-1])
    shapes: list[tuple[Floats, Floats, Any]] = [(centre, width, low)]
    if not one_peak:
        steps = _best_steps(levels, spread, rates)
        level, z, gap, best = steps[0]
        shapes += [(step.level - step.z * step.gap / 8, step.gap / 8, step.rates) for step in steps]
        shapes.append((level - z * gap / 2, gap / 2, best))
        shapes.append((origin, 2 * spread, low))
        shapes.append((*_nearly_flat(levels, origin, spread, low[0], low[-1]), low))
        if high != low:
            between = [(a + b) / 2 for a, b in zip(low, high, strict=True)]
            shapes += [(centre, 0.7 * width, between), (centre, 0.4 * width, high), (level, gap / 2, between)]
        lowest = levels.reduce(np.minimum, levels.x)
        span = levels.reduce(np.maximum, levels.x) - lowest
        span = np.where(span > 0, span, spread)
        moderate = [0.1 if rate is None else rate for rate in rates]
        shapes += [(lowest + place * span, _STEEP * span, best) for place in _CENTRES]
        shapes += [(lowest + place * span, _MODERATE * span, moderate) for place in _CENTRES]
    return [Start([*sigmoid.resembling(centre, width), *tried]) for centre, width, tried in shapes]


def _probit_line(levels: Counts, origin: Floats, spread: Floats, guess: float, lapse: float) -> tuple[Floats, Floats]:
    """Return the centre and the width that a weighted regression of the probits gives."""
    k, n = levels.n_yes, levels.n_at_level
    direction = levels.repeat(levels.direction)
    x = levels.x - levels.repeat(origin)
    share = np.clip(((k + 0.5) / (n + 1) - guess) / (1 - guess - lapse), 0.02, 0.98)
    z = direction * special.ndtri(share)
    weight = n * share * (1 - share)
    total, sum_x, sum_z, square, product = (levels.total(weight * f) for f in (1, x, z, x * x, x * z))
    slope = (product - sum_x * sum_z / total) / (square - sum_x**2 / total)
    width = 1 / np.fmin(np.fmax(slope, 0.3 / spread), 10 / spread)
    return origin + (sum_x - sum_z * width) / total, width


def _nearly_flat(levels: Counts, origin: Floats, spread: Floats, guess: float, lapse: float) -> tuple[Floats, Floats]:
    """Return the centre and the width of a shallow curve through the overall proportion."""
    proportion = levels.total(levels.n_yes) / levels.total(levels.n_at_level)
    share = np.clip((proportion - guess) / (1 - guess - lapse), 0.02, 0.98)
    width = 10 * spread
    return origin - levels.direction * special.ndtri(share) * width, width


def _best_steps(levels: Counts, spread: Floats, rates: list[float | None]) -> list[_Step]:
    """Find the best curves that are on their asymptotes at all levels but one, with the very best first."""
    k = levels.n_yes
    n = levels.n_at_level
    x = levels.x
    direction = levels.repeat(levels.direction)
    counts = np.array([k, n])
    upto = np.cumsum(counts, axis=1)
    before = upto - counts - (upto - counts)[:, levels.repeat(levels.offsets[:-1])]
    after = upto[:, levels.repeat(levels.offsets[1:] - 1)] - upto
    guesses, lower = np.where(direction > 0, before, after)
    hits, upper = np.where(direction > 0, after, before)
    errors, trials = [guesses, upper - hits], [lower, upper]
    seen = [sum(errors) / sum(trials)] * 2 if len(rates) == 1 else [e / t for e, t in zip(errors, trials, strict=True)]
    fitted = [
        np.clip(np.nan_to_num(s), 1e-3, 0.495) if r is None else np.full(len(x), r)
        for s, r in zip(seen, (rates[0], rates[-1]), strict=True)
    ]
    own = np.clip(k / n, fitted[0], 1 - fitted[1])
    sides = zip([k, *errors], [n, *trials], [own, *fitted], strict=True)
    score: Any = sum(
        special.xlogy(e, np.maximum(p, 1e-9)) + special.xlogy(t - e, np.maximum(1 - p, 1e-9)) for e, t, p in sides
    )
    z = direction * special.ndtri(np.clip((own - fitted[0]) / (1 - fitted[0] - fitted[1]), 0.005, 0.995))
    steps = []
    for _ in range(_STEPS):
        best = np.where(score >= levels.repeat(levels.reduce(np.maximum, score)) - 1e-6, np.arange(len(x)), len(x))
        row = np.nan_to_num(levels.reduce(np.minimum, best), nan=len(x)).astype(np.int64)
        level, probit, guess, lapse = (np.append(values, np.nan)[row] for values in (x, z, *fitted))
        apart = np.abs(x - levels.repeat(level))
        gap = levels.reduce(np.minimum, np.where(apart > 0, apart, np.inf))
        steps.append(_Step(level, probit, np.where(np.isfinite(gap), gap, spread), [guess, lapse][-len(rates) :]))
        score = np.where(apart > 0, score, -np.inf)
    return steps
