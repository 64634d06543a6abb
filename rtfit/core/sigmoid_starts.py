"""Start values for a psychometric function. `rates` has each rate's fixed value, or None where it is free."""

from typing import Any

import numpy as np
from scipy import special

from rtfit.core.arrays import Floats
from rtfit.core.batch import Batch
from rtfit.core.options import Options
from rtfit.core.parameters import Start
from rtfit.core.sigmoid import Sigmoid


def starts(
    sigmoid: Sigmoid, options: Options, levels: Batch, origin: Floats, spread: Floats, rates: list[float | None]
) -> list[Start]:
    """Start from a line through the probits. With rates, try also steps at the best place, and shallow curves."""
    low, high = ([tried if rate is None else rate for rate in rates] for tried in (0.01, 0.12))
    if sigmoid.resembling is None:
        given = [{**options.start, **options.fixed}[name] for name in sigmoid.names]
        return [Start([*given, *low]), Start([*given, *high])]
    centre, width = _probit_line(levels, origin, spread, low[0], low[-1])
    shapes: list[tuple[Floats, Floats, Any]] = [(centre, width, low)]
    if rates != [0.0] * len(rates):
        level, z, gap, fitted = _best_step(levels, rates)
        gap, best = np.where(np.isfinite(gap), gap, spread), fitted[-len(rates) :]
        shapes += [(level - z * gap / narrowing, gap / narrowing, best) for narrowing in (8, 2)]
        shapes.append((origin, 2 * spread, low))
        if high != low:
            between = [(a + b) / 2 for a, b in zip(low, high, strict=True)]
            shapes += [(centre, 0.7 * width, between), (centre, 0.4 * width, high), (level, gap / 2, between)]
    return [Start([*sigmoid.resembling(centre, width), *tried]) for centre, width, tried in shapes]


def _probit_line(levels: Batch, origin: Floats, spread: Floats, guess: float, lapse: float) -> tuple[Floats, Floats]:
    """Return the centre and the width that a weighted regression of the probits gives."""
    k, n = levels.per_row["k"], levels.per_row["n"]
    direction, x = levels.spread(levels.per_group["constants"][:, 0]), levels.x - levels.spread(origin)
    share = np.clip(((k + 0.5) / (n + 1) - guess) / (1 - guess - lapse), 0.02, 0.98)
    z, weight = direction * special.ndtri(share), n * share * (1 - share)
    total, sum_x, sum_z, square, product = (levels.total(weight * f) for f in (1, x, z, x * x, x * z))
    slope = (product - sum_x * sum_z / total) / (square - sum_x**2 / total)
    width = 1 / np.fmin(np.fmax(slope, 0.3 / spread), 10 / spread)
    return origin + (sum_x - sum_z * width) / total, width


def _best_step(levels: Batch, rates: list[float | None]) -> tuple[Floats, Floats, Floats, list[Floats]]:
    """Find the best curve that is on its asymptotes at all levels but one.

    Return that level, its probit, its distance from the nearest other level, and the guess and lapse rates.
    """
    k, n, x = levels.per_row["k"], levels.per_row["n"], levels.x
    direction, counts = levels.spread(levels.per_group["constants"][:, 0]), np.array([k, n])
    upto = np.cumsum(counts, axis=1)
    before = upto - counts - (upto - counts)[:, levels.spread(levels.offsets[:-1])]
    after = upto[:, levels.spread(levels.offsets[1:] - 1)] - upto
    (guesses, lower), (hits, upper) = np.where(direction > 0, before, after), np.where(direction > 0, after, before)
    errors, trials = [guesses, upper - hits], [lower, upper]
    seen = [sum(errors) / sum(trials)] * 2 if len(rates) == 1 else [e / t for e, t in zip(errors, trials, strict=True)]
    fitted = [
        np.clip(np.nan_to_num(s), 1e-3, 0.45) if r is None else np.full(len(x), r)
        for s, r in zip(seen, (rates[0], rates[-1]), strict=True)
    ]
    own = np.clip(k / n, fitted[0], 1 - fitted[1])
    sides = zip([k, *errors], [n, *trials], [own, *fitted], strict=True)
    score: Any = sum(
        special.xlogy(e, np.maximum(p, 1e-9)) + special.xlogy(t - e, np.maximum(1 - p, 1e-9)) for e, t, p in sides
    )
    best = np.where(score >= levels.spread(levels.reduce(np.maximum, score)) - 1e-6, np.arange(len(x)), len(x))
    row = np.nan_to_num(levels.reduce(np.minimum, best), nan=len(x)).astype(np.int64)
    z = direction * special.ndtri(np.clip((own - fitted[0]) / (1 - fitted[0] - fitted[1]), 0.005, 0.995))
    level, z, guess, lapse = (np.append(values, np.nan)[row] for values in (x, z, *fitted))
    apart = np.abs(x - levels.spread(level))
    return level, z, levels.reduce(np.minimum, np.where(apart > 0, apart, np.inf)), [guess, lapse]
