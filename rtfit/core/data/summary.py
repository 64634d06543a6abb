"""The statistics that start values are made from."""

from typing import NamedTuple

import numpy as np

from rtfit.core.data.batch import Batch
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.compiling import jit


class Summary(NamedTuple):
    """(G,) each. The SD and skew are those of the sample itself, with no correction for n."""

    n: Floats
    mean: Floats
    sd: Floats
    skew: Floats
    minimum: Floats
    maximum: Floats
    #: The value that a shift has to stay below.
    shift_limit: Floats
    #: Where a density that starts with a jump would best start.
    onset: Floats
    trials: Batch
    #: The bounds that a shift has.
    least_shift: Floats | float = 0.0
    most_shift: Floats | float = np.inf

    @property
    def mean_excess(self) -> Floats:
        """The distance from the minimum to the mean: a measure of spread that outliers move little."""
        return self.mean - self.minimum

    def of_part(self, trials: Batch) -> "Summary":
        """Return the summary of some of each group's trials, with the same bounds on the shift."""
        return summarise(trials)._replace(least_shift=self.least_shift, most_shift=self.most_shift)


def summarise(batch: Batch) -> Summary:
    """Return each group's size, moments and extremes."""
    table = np.empty((5, len(batch)))
    _describe(batch.x, batch.offsets, table)
    mean, sd, skew, minimum, maximum = table
    return Summary(
        batch.sizes.astype(float), mean, sd, skew, minimum, maximum, shift_limit=minimum, onset=minimum, trials=batch
    )


@jit
def _describe(x: Floats, offsets: Ints, table: Floats) -> None:
    for group in range(len(offsets) - 1):
        rows = range(np.uint64(offsets[group]), np.uint64(offsets[group + 1]))
        n = float(offsets[group + 1] - offsets[group])
        total = 0.0
        low = np.inf
        high = -np.inf
        for row in rows:
            total += x[row]
            low = x[row] if x[row] < low else low
            high = x[row] if x[row] > high else high
        mean = total / n
        second = 0.0
        third = 0.0
        for row in rows:
            deviation = x[row] - mean
            second += deviation * deviation
            third += deviation * deviation * deviation
        sd = np.sqrt(second / n) if low != high else 0.0
        table[0, group] = mean
        table[1, group] = sd
        table[2, group] = third / n / (sd * sd * sd)
        table[3, group] = low
        table[4, group] = high
