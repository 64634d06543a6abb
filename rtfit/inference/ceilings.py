"""The trace that removed slow trials leave: RTs that end sooner than their own distribution would.

Tails are measured against a Weibull distribution, the shortest-tailed one that RTs are fitted with. The gaps between
its sorted values, each divided by the expected gap, are nearly independent and exponential. So the ratio of two runs'
mean gaps has an F distribution, and no estimate of a location or scale is needed. The thresholds are judged by
`benchmarks/trimming.py`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rtfit.core.data.batch import Batch
from rtfit.core.runtime.arrays import Bools, Floats, Ints

#: A smaller cell shows too little of its tail.
LEAST_TRIALS = 12
#: The reciprocals of the Weibull shapes that are tried, from a little left skew to the exponential.
_POWERS = np.linspace(0.2, 1, 17)
#: The tail's end is this share of a cell's trials, and at least two.
_END = 0.03
#: The mean of `SortedCells.end_probabilities` is 0.5 for Weibull data. This leaves room for a shape that is misjudged.
_USUAL_END = 0.46
#: Without a ceiling, two cells' maxima are at most this often closer than half the gap between their upper quartiles.
_USUALLY_CLOSE = 0.25
#: How many standard errors each of those two signs has to show. It can be few, because both values above are extremes.
_CLEAR_Z = 1.0
#: A cut-off for everyone has to be this unlikely by chance, to be reached by this many participants, and to have cost
#: about this share of the trials.
_CUT_OFF_P, _CUT_OFF_PARTICIPANTS, _CUT_OFF_LOSS = 0.002, 3, 0.01


@dataclass(frozen=True)
class SortedCells(Batch):
    """Sorted RTs, at least `LEAST_TRIALS` in each group. Ranks count from 0 at the slowest, and come as (G,)."""

    def at(self, ranks: Any) -> Floats:
        return self.x[self.offsets[1:] - 1 - ranks]

    def rank(self, share_above: float) -> Ints:
        return (share_above * self.sizes).astype(np.int64)

    def scale(self, first: Any, last: Any, power: Any) -> Floats:
        """Return the Weibull scale that the gap between two ranks implies, if the shape is 1 / `power`."""
        return (self.at(first) - self.at(last)) / (self._hazard(first) ** power - self._hazard(last) ** power)

    def power(self) -> float:
        """Return 1 / shape of the Weibull that is as skewed as the middle of these cells, which trimming spares."""
        upper, middle, lower = (self.rank(share) for share in (0.15, 0.5, 0.9))
        powers = _POWERS[:, None]
        above, below = self.scale(upper, middle, powers), self.scale(middle, lower, powers)
        spread = np.maximum(self.at(upper) - self.at(lower), np.finfo(float).tiny)
        return float(np.interp(0, ((below - above) / spread).sum(axis=1), _POWERS))

    def end_probabilities(self, end: Ints, body: Ints, power: float) -> Floats:
        """Return how often the gaps down to rank `end` would be so small, against those from there to `body`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = self.scale(0, end, power) / self.scale(end, body, power)
        return np.where(np.isfinite(ratio), special.fdtr(2 * end, 2 * (body - end), ratio), 1.0)

    def _hazard(self, ranks: Any) -> Floats:
        """Return the expected cumulative hazard at a rank, which is the same for all distributions."""
        return special.digamma(self.sizes + 1) - special.digamma(ranks + 1)


def is_shared(slower: SortedCells, faster: SortedCells) -> bool:
    """Return whether pairs of cells end at a ceiling of their own.

    Two things have to hold, because either can come about alone. The slower cells end abruptly, and the pairs'
    slowest RTs lie closer together than their upper quartiles.
    """
    pairs = len(slower)
    ends = slower.end_probabilities(np.maximum(slower.rank(_END), 2), slower.rank(0.5), slower.power())
    abrupt = (_USUAL_END - ends.mean()) * np.sqrt(12 * pairs)
    at_the_top = slower.at(0) - faster.at(0)
    at_the_quartile = slower.at(slower.rank(0.25)) - faster.at(faster.rank(0.25))
    share = np.mean(np.abs(at_the_top) < np.abs(at_the_quartile) / 2)
    close = (share - _USUALLY_CLOSE) * np.sqrt(pairs / (_USUALLY_CLOSE * (1 - _USUALLY_CLOSE)))
    return bool(min(abrupt, close) > _CLEAR_Z)


def cut_off(cells: SortedCells, participants: Ints) -> float | None:
    """Return the slowest RT, if the RTs of several of the (G,) `participants` end abruptly there."""
    whole = SortedCells(np.sort(cells.x), cells.offsets[[0, -1]])
    end = np.maximum(whole.rank(0.01), 10)
    body = whole.rank(0.25)
    if body[0] < 3 * end[0]:
        return None
    reaching: Bools = cells.at(0) >= whole.at(end)
    power = cells.power()
    is_abrupt = whole.end_probabilities(end, body, power)[0] < _CUT_OFF_P
    if not is_abrupt or len(np.unique(participants[reaching])) < _CUT_OFF_PARTICIPANTS:
        return None
    # An exponential tail with the body's scale, and with the density that the end has, would hold this many trials.
    with np.errstate(divide="ignore"):
        expected = end * whole.scale(end, body, power) / whole.scale(0, end, power)
    return float(whole.x[-1]) if expected[0] - end[0] >= _CUT_OFF_LOSS * len(whole.x) else None
