"""Turn each group's trials into bins with weights: what QMP, MPS and the interval method maximise over."""

from dataclasses import dataclass, field

import numpy as np

from rtfit.core.data.batch import PER_ROW, Batch, offsets_of
from rtfit.core.data.options import Options
from rtfit.core.data.ties import SAME
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.runtime.compiling import jit


@dataclass(frozen=True, kw_only=True)
class Bins(Batch):
    """Edges in x. Each closes the bin that the edge before it opened, and a group's first opens at minus infinity."""

    #: (R,) The weight of the bin that each edge closes. A weight of 0 is a gap between bins.
    weight: Floats = field(metadata=PER_ROW)
    #: (R,) Where the edges are quantiles, their probabilities.
    prob: Floats | None = field(default=None, metadata=PER_ROW)

    @classmethod
    def apart(cls, rows: Batch, low: Floats, high: Floats, weight: Floats | float) -> "Bins":
        """Return a bin for each of the `rows`, with a gap before it. So the bins may overlap, and be in any order."""
        weights = np.zeros((len(low), 2))
        weights[:, 1] = weight
        return cls(np.column_stack([low, high]).ravel(), 2 * rows.offsets, weight=weights.ravel())


def cut_points(sizes: Ints, options: Options) -> Batch:
    """Return QMP's probabilities, each group's ending in 1. A group too small for them gets that 1 alone."""
    if isinstance(options.quantiles, tuple):
        listed = np.array([*options.quantiles, 1.0])
        enough = sizes * min(listed[0], 1 - listed[-2]) >= 0.5 - 1e-9
        cuts = Batch.tiled(listed, len(sizes))
        return cuts.keep(cuts.repeat(enough) | (cuts.x == 1))
    if options.quantiles is not None:
        counts = np.where(options.quantiles < sizes, options.quantiles + 1, 1)
    else:
        counts = np.maximum(sizes // (options.per_bin or 1), 1)
    offsets = offsets_of(counts)
    probabilities = np.empty(offsets[-1])
    _equal_steps(offsets, probabilities)
    return Batch(probabilities, offsets)


def sample_quantiles(trials: Batch, cuts: Batch) -> Floats:
    """Interpolate sorted trials at rank ``p n + 1/2``, within the trials' range. A probability of 1 gives infinity."""
    values = np.empty_like(cuts.x)
    _interpolate(trials.x, trials.offsets, cuts.x, cuts.offsets, values)
    return values


def quantiles_at(trials: Batch, probabilities: tuple[float, ...]) -> Floats:
    """Return the same quantiles of every group, as a matrix."""
    cuts = Batch.tiled(probabilities, len(trials))
    return sample_quantiles(trials.sorted(), cuts).reshape(len(trials), -1)


def quantile_bins(values: Floats, cuts: Batch, n: Floats, window: Floats) -> Bins:
    """Return the bins between quantiles, each weighted by the trials that it holds. The outer ones end at `window`."""
    if np.isfinite(window).any():
        firsts = cuts.offsets[:-1]
        values = np.insert(np.clip(values, *cuts.repeat(window.T).T), firsts, window[0])
        cuts = Batch(np.insert(cuts.x, firsts, 0.0), cuts.offsets + np.arange(len(cuts) + 1))
    weights = np.empty_like(values)
    _weigh(values, cuts.x, cuts.offsets, n, weights)
    return Bins(values, cuts.offsets, weight=weights, prob=cuts.x)


def spacing_bins(trials: Batch, window: Floats) -> Bins:
    """Return the n + 1 bins between sorted trials, each of weight 1."""
    cuts = cut_points(trials.sizes + 1, Options())
    return quantile_bins(np.insert(trials.x, trials.offsets[1:], np.inf), cuts, trials.sizes + 1.0, window)


def timer_bins(trials: Batch, resolution: Floats) -> Bins:
    """Return a bin one timer step wide around each distinct value of sorted trials."""
    new = run_starts(trials)
    distinct = trials.x_only().keep(new)
    counts = np.diff(np.flatnonzero(new), append=len(new))
    half = distinct.repeat(resolution / 2)
    return Bins.apart(distinct, distinct.x - half, distinct.x + half, counts.astype(float))


def run_starts(trials: Batch) -> Bools:
    """Mark the first of each run of equal values in sorted trials."""
    new = np.diff(trials.x, prepend=-np.inf) > SAME * np.abs(trials.x)
    new[trials.offsets[:-1][trials.sizes > 0]] = True
    return new


@jit
def _equal_steps(offsets: Ints, out: Floats) -> None:
    for group in range(len(offsets) - 1):
        count = offsets[group + 1] - offsets[group]
        for step in range(count):
            out[offsets[group] + step] = (step + 1) / count


@jit
def _interpolate(x: Floats, offsets: Ints, probabilities: Floats, cut_offsets: Ints, out: Floats) -> None:
    for group in range(len(offsets) - 1):
        first = offsets[group]
        n = offsets[group + 1] - offsets[group]
        for cut in range(cut_offsets[group], cut_offsets[group + 1]):
            rank = probabilities[cut] * n - 0.5
            if probabilities[cut] == 1:
                out[cut] = np.inf
            elif n == 0:
                out[cut] = np.nan
            elif rank <= 0 or rank >= n - 1:
                out[cut] = x[first if rank <= 0 else first + n - 1]
            else:
                below = int(rank)
                out[cut] = x[first + below] + (rank - below) * (x[first + below + 1] - x[first + below])


@jit
def _weigh(edges: Floats, probabilities: Floats, offsets: Ints, n: Floats, weights: Floats) -> None:
    """Where two edges coincide, the trials between them go to the next bin, or at the top to the one before."""
    for group in range(len(n)):
        last = -np.inf
        counted = 0.0
        filled = offsets[group]
        for cut in range(offsets[group], offsets[group + 1]):
            weights[cut] = 0.0
            if edges[cut] == np.inf or edges[cut] - last > 1e-13 * abs(edges[cut]):
                weights[cut] = n[group] * (probabilities[cut] - counted)
                last = edges[cut]
                counted = probabilities[cut]
                filled = cut
        weights[filled] += n[group] * (1 - counted)
