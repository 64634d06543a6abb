"""The timer's step, and the ties that it makes. Everything here needs each group sorted."""

from dataclasses import replace

import numpy as np

from rtfit.core.data.batch import Batch
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.compiling import jit

#: Values this close, relative to their size, are the same reading. It allows for a passage through float32.
SAME = 1.2e-7
#: The step is sought down to this fraction of the smallest gap.
_MOST_PARTS = 256


def infer_resolution(batch: Batch) -> Floats:
    """Return the largest step that all of a group's gaps are multiples of, or failing one its smallest gap."""
    steps, errors = np.empty((2, len(batch)))
    _common_steps(batch.x, batch.offsets, steps, errors)
    # Report 0.001, not 0.0010000000000000009: take the shortest decimal that the data cannot tell from the step.
    with np.errstate(all="ignore"):
        magnitude = np.floor(np.log10(steps))
        tidy = steps
        for digits in (3, 2, 1, 0):
            scale = 10.0 ** (digits - magnitude)
            rounded = np.round(steps * scale) / scale
            tidy = np.where(np.abs(rounded - steps) <= errors, rounded, tidy)
    return tidy


def clustering(batch: Batch, resolution: Floats) -> float | None:
    """Return the spacing at which many groups' RTs bunch, if that is far wider than their timer step.

    A screen's frames stored in whole milliseconds do this: they are not multiples of any one step but 1.
    """
    spacings = []
    for group in range(len(batch)):
        x = batch.group(group).x
        gaps = np.diff(x[len(x) // 8 : len(x) * 5 // 8])
        wide = gaps[gaps > 2.5 * resolution[group]]
        if len(gaps) >= 15:
            bunched = 0 < len(wide) < 0.4 * len(gaps) and wide.min() > 6 * resolution[group]
            spacings.append(np.median(wide) if bunched else np.nan)
    found = np.array(spacings)[~np.isnan(spacings)]
    return float(np.median(found)) if len(found) > len(spacings) / 2 else None


def spread_ties(batch: Batch, resolution: Floats) -> Batch:
    """Space each run of k equal values evenly across its timer step, at 1/(k+1), ..., k/(k+1) of the way."""
    spread = replace(batch, x=np.empty_like(batch.x))
    in_order = _spread(batch.x, batch.offsets, resolution, spread.x)
    return spread if in_order else spread.sorted()


@jit
def _common_steps(x: Floats, offsets: Ints, steps: Floats, errors: Floats) -> None:
    for group in range(len(steps)):
        rows = range(np.uint64(offsets[group] + 1), np.uint64(offsets[group + 1]))
        one = np.uint64(1)
        smallest = np.inf
        doubt = 0.0
        for row in rows:
            gap = x[row] - x[row - one]
            noise = SAME * abs(x[row])
            if noise < gap < smallest:
                smallest = gap
                doubt = noise
        steps[group] = smallest if smallest < np.inf else np.nan
        errors[group] = 0.0
        for parts in range(1, _MOST_PARTS + 1):
            step = smallest / parts
            error = doubt / parts
            if not 20 * doubt < step < np.inf:
                break
            fits = True
            inverse = 1 / step
            for row in rows:
                gap = x[row] - x[row - one]
                noise = SAME * abs(x[row])
                multiple = np.rint(gap * inverse)
                if abs(gap - multiple * step) > noise + multiple * error:
                    fits = False
                    break
                if noise < multiple * error < 0.1 * step:
                    step = gap / multiple
                    error = noise / multiple
            if fits:
                steps[group] = step
                errors[group] = error
                break


@jit
def _spread(x: Floats, offsets: Ints, resolution: Floats, out: Floats) -> bool:
    in_order = True
    for group in range(len(resolution)):
        first, end = offsets[group], offsets[group + 1]
        last = -np.inf
        while first < end:
            value = x[first]
            count = 1
            while first + count < end and x[first + count] - value <= SAME * abs(value):
                count += 1
            spacing = resolution[group] / (count + 1) if resolution[group] > 0 else 0.0
            for place in range(count):
                moved = value + (place - 0.5 * (count - 1)) * spacing
                in_order &= moved >= last
                out[first + place] = last = moved
            first += count
    return in_order
