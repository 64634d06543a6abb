"""The range that each trial had to fall in to be kept. Either end is one number, or a column of the trials."""

from typing import TypeAlias

import numpy as np

from rtfit.core.data.batch import Batch
from rtfit.core.data.bins import Bins
from rtfit.core.data.observations import Trials
from rtfit.core.runtime.arrays import Bools, Floats, Ints

#: A low and a high end. Each is a number, or an array that broadcasts against the points that it limits.
Range: TypeAlias = tuple[Floats | float, Floats | float]


def of_rows(trials: Trials, limits: tuple[float, float]) -> Range:
    """Return each trial's range. An end that has no column is the number in `limits`."""
    return (
        limits[0] if trials.truncate_low is None else trials.truncate_low,
        limits[1] if trials.truncate_high is None else trials.truncate_high,
    )


def of_groups(trials: Trials, limits: tuple[float, float]) -> Floats:
    """Return the narrowest range that holds those of all a group's trials, as rows low and high."""
    ranges = trials.column_ranges()
    return np.array([np.maximum(ranges[:, 0], limits[0]), np.minimum(ranges[:, 1], limits[1])])


def for_groups(trials: Trials, limits: tuple[float, float], groups: Ints) -> Range:
    """Return the ranges of `of_groups` for an array of groups' indices, or just `limits` if those are everyone's."""
    if not trials.has_own_ranges:
        return limits
    low, high = of_groups(trials, limits)[:, groups]
    return low, high


def at(limits: Range, rows: Bools | Ints) -> Range:
    """Return the ranges of some of the rows."""
    low, high = (end[rows] if isinstance(end, np.ndarray) else end for end in limits)
    return low, high


def bins(trials: Trials, limits: tuple[float, float], total: Floats) -> Bins:
    """Dividing a trial's probability by that of its range is a bin with a negative weight.

    The weights of each group add up to minus its `total`. Neighbouring trials with the same range share a bin.
    """
    if not trials.has_own_ranges:
        edges = Batch.tiled(limits, len(total))
        return Bins(edges.x, edges.offsets, weight=np.column_stack([np.zeros(len(total)), -total]).ravel())
    low, high, _ = np.broadcast_arrays(*of_rows(trials, limits), trials.x)
    new = (trials.ranks() == 0) | (low != np.roll(low, 1)) | (high != np.roll(high, 1))
    runs = trials.x_only().keep(new)
    shares = np.diff(np.flatnonzero(new), append=len(new)) / runs.repeat(trials.sizes)
    return Bins.apart(runs, low[new], high[new], -shares * runs.repeat(total))
