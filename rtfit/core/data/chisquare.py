"""Pearson's statistic on histograms whose sparse bins are merged."""

import numpy as np

from rtfit.core.data.batch import Batch
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.runtime.compiling import jit

#: Neighbouring bins are merged until each expects this many trials.
LEAST_EXPECTED = 5.0


def chi_square(trials: Batch, edges: Batch) -> Floats:
    """Return each group's statistic and its number of merged bins, as two columns.

    Both arguments hold values of the fitted distribution function, sorted, and each group's edges end in 1.
    """
    out = np.zeros((len(trials), 2))
    _merge_and_sum(trials.x, trials.offsets, edges.x, edges.offsets, out)
    return out


@jit
def _merge_and_sum(u: Floats, offsets: Ints, edges: Floats, edge_offsets: Ints, out: Floats) -> None:
    for group in range(len(out)):
        row = offsets[group]
        end = offsets[group + 1]
        n = end - row
        opened = 0.0
        last = edge_offsets[group + 1] - 1
        for edge in range(edge_offsets[group], last + 1):
            expected = n * (edges[edge] - opened)
            if edge == last or (expected >= LEAST_EXPECTED and n * (1 - edges[edge]) >= LEAST_EXPECTED):
                first = row
                while row < end and (edge == last or u[row] <= edges[edge]):
                    row += 1
                out[group, 0] += (row - first - expected) * (row - first - expected) / expected
                out[group, 1] += 1
                opened = edges[edge]
