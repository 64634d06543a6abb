"""Look for higher peaks of a joint fit of psychometric functions.

As a function of a shared value, the likelihood can have several peaks. A shared lapse rate often has one at 0, with
shallow curves, and one above 0, with steep ones. The joint search climbs the nearest. So scan each shared value over
a grid, and search again from any other peak that the scan shows.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rtfit.core import search, solving, sparse
from rtfit.core.arrays import Floats, Ints
from rtfit.core.batch import Batch
from rtfit.core.estimates import Estimates
from rtfit.core.options import Options
from rtfit.core.sigmoid import Curve
from rtfit.core.surface import Problem

_RATES = np.array([0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5])
#: Centres and widths, as shares of the range of the levels.
_CENTRES = np.linspace(-0.1, 1.1, 25)
_WIDTHS = np.geomspace(0.005, 2.56, 10)
_MOST_ROUNDS = 3


def improve(
    family: Curve, options: Options, pose: Callable[[Batch], Problem], data: Batch, estimates: Estimates
) -> None:
    """Replace the `estimates` of each set of linked groups for which a higher peak is found.

    `data` has x as the sigmoid takes it.
    """
    names = [name for name in options.shared if family.sigmoid.resembling or name not in family.sigmoid.names]
    rows = np.flatnonzero(estimates.fitted)
    for _ in range(_MOST_ROUNDS):
        if len(rows) == 0:
            return
        part = data.take(rows)
        blocks = sparse.blocks(solving.links(part))
        improved = np.zeros(len(rows), bool)
        for name in names:
            current = estimates.take(rows)
            values = _other_peak(family, options, pose(part), part, current, name)
            again = np.flatnonzero(np.isin(blocks, blocks[~np.isnan(values)]))
            if len(again) == 0:
                continue
            # Each group starts from its own shared values, so these starts are arrays.
            start: dict[str, Any] = {each: current.params[again, family.names.index(each)] for each in options.shared}
            start[name] = np.where(np.isnan(values[again]), start[name], values[again])
            linked = part.take(again)
            rival = solving.solve(pose(linked), replace(options, start={**options.start, **start}), linked)
            gains = np.bincount(blocks[again], rival.loglik - current.loglik[again])
            better = gains[blocks[again]] > search.AS_WELL / 10
            estimates.put(rows[again[better]], rival.take(better))
            improved[again[better]] = True
        rows = rows[improved]


def _other_peak(
    family: Curve, options: Options, problem: Problem, data: Batch, current: Estimates, name: str
) -> Floats:
    """Return for each group the shared value at the scan's best peak other than the current one, or else NaN."""
    column = family.names.index(name)
    sharers = np.unique(solving.links(data)[:, list(options.shared).index(name)], return_inverse=True)[1]
    grid = np.clip(_grid(family, data, sharers, column), *family.bounds(options.bounds)[:, column])
    held = np.where([each in options.shared for each in family.names], current.params, np.nan)
    logliks = [current.loglik]
    for values in grid:
        held[:, column] = values
        logliks.append(solving.solve(replace(problem, held=held), replace(options, shared={}), data).loglik)
    heights = np.array([np.bincount(sharers, loglik)[sharers] for loglik in logliks])
    heights = np.where(np.isnan(heights), -np.inf, heights)

    # Put the current value among the grid's. It wins a tie, so that its own peak is not climbed again.
    heights[0] += search.AS_WELL / 10
    places = np.vstack([current.params[:, column], grid])
    order = np.argsort(places, axis=0, kind="stable")
    places = np.take_along_axis(places, order, axis=0)
    heights = np.take_along_axis(heights, order, axis=0)
    padded = np.pad(heights, ((1, 1), (0, 0)), constant_values=-np.inf)
    peaks = (heights > padded[:-2] + search.TIE) & (heights >= padded[2:] - search.TIE) & (order > 0)
    peaks |= heights > heights[order.argmin(axis=0), np.arange(len(data))]
    best = np.where(peaks, heights, -np.inf).argmax(axis=0)
    return np.where(peaks.any(axis=0), places[best, np.arange(len(data))], np.nan)


def _grid(family: Curve, data: Batch, sharers: Ints, column: int) -> Floats:
    """Return values of one parameter to scan, with a column for each group."""
    sigmoid = family.sigmoid
    if sigmoid.resembling is None or column >= len(sigmoid.parameters):
        return np.repeat(_RATES[:, None], len(data), axis=1)
    line = np.log(data.x) if sigmoid.from_zero else data.x
    line = np.where(np.isfinite(line), line, np.nan)
    lowest, highest = np.full((2, sharers.max() + 1), np.nan)
    np.fmin.at(lowest, data.spread(sharers), line)
    np.fmax.at(highest, data.spread(sharers), line)
    span = np.where(highest > lowest, highest - lowest, 1.0)
    centres, widths = (_CENTRES[:, None], 0.01) if column == 0 else (0.5, _WIDTHS[:, None])
    return sigmoid.resembling(lowest + centres * span, widths * span)[column][:, sharers]
