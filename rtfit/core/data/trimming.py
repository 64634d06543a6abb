"""Trimming rules. A trial beyond its unit's limit is not dropped, but censored at that limit."""

from dataclasses import replace

import numpy as np

from rtfit.core.data import bins
from rtfit.core.data.batch import Batch, required
from rtfit.core.data.observations import Trials
from rtfit.core.data.options import Trim
from rtfit.core.data.ties import SAME
from rtfit.core.runtime.arrays import Bools, Floats

#: This makes the median absolute deviation of normal data equal to their SD.
MAD_SCALE = 1.4826


def limits(units: Batch, trim: Trim) -> Floats:
    """Return each unit's limits, as rows low and high. They are infinite where the rule has nothing to go by."""
    units = units.sorted()  # So that the order of the rows cannot change a sum's last digit.
    if trim.width is None:
        return np.array([np.full(len(units), -np.inf), units.reduce(np.maximum, units.x, empty=np.inf)])
    centre, spread = _median_and_mad(units) if trim.rule == "mad" else _mean_and_sd(units)
    has_spread = spread > SAME * np.abs(centre)
    return np.where(has_spread, centre + np.outer([-1, 1], trim.width * spread), [[-np.inf], [np.inf]])


def censor_at_limits(trials: Trials) -> Trials:
    """Censor the trials that are known to lie beyond their limits of trimming, and mark them as trimmed."""
    low, high = required(trials.trim_low), required(trials.trim_high)
    slow = (trials.x > high) & (trials.sides >= 0)
    fast = (trials.x < low) & (trials.sides <= 0)
    return replace(
        trials,
        x=np.select([slow, fast], [high, low], trials.x),
        censor=np.select([slow, fast], [1.0, -1.0], trials.sides),
        trimmed=slow | fast,
    )


def other_censoring(trials: Trials) -> Trials:
    """Return the trials with only the censoring that trimming did not cause.

    A trimmed trial then passes for an exact one at its limit, which it did reach before any deadline.
    """
    if trials.trimmed is None:
        return trials
    return replace(trials, censor=None if trials.deadlines is None else np.where(trials.trimmed, 0.0, trials.sides))


def limits_vary(trials: Trials) -> Bools:
    """Mark the groups whose trials do not all have the same limits of trimming."""
    return trials.varies(trials.trim_low, trials.trim_high)


def _median_and_mad(units: Batch) -> tuple[Floats, Floats]:
    median = bins.quantiles_at(units, (0.5,))[:, 0]
    deviations = replace(units, x=np.abs(units.x - units.repeat(median)))
    return median, MAD_SCALE * bins.quantiles_at(deviations, (0.5,))[:, 0]


def _mean_and_sd(units: Batch) -> tuple[Floats, Floats]:
    mean = units.total(units.x) / np.maximum(units.sizes, 1)
    squares = units.total((units.x - units.repeat(mean)) ** 2)
    return mean, np.sqrt(squares / np.maximum(units.sizes - 1, 1))
