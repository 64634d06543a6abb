"""Which starts to try for each group, and which peak to keep."""

from collections.abc import Sequence

import numpy as np

from rtfit.core import charts, newton
from rtfit.core.arrays import Bools, Floats, Ints
from rtfit.core.newton import Peaks
from rtfit.core.parameters import Start
from rtfit.core.surface import MAX_STEP, Surface

#: Log-likelihoods this close are equal.
TIE = 1e-6
#: One model "fits as well" as another within this much log-likelihood.
AS_WELL = 1e-3
#: With a standard error above this in any coordinate the likelihood may have other peaks, so all starts are tried.
_DOUBTFUL_SE = 0.35
#: The most that a search is expected to gain from a start that is a peak of the density's likelihood.
_WITHIN_REACH = 4.0
_CAREFUL_STEP = 0.25


def best_peaks(surface: Surface, groups: Ints) -> Peaks:
    """Return the highest true peak that each group's starts lead to."""
    problem, given = surface.problem, surface.options.start
    first, *others = problem.starts
    if given:
        pairs = zip(problem.family.names, first.values, strict=True)
        first, others = Start([given.get(name, value) for name, value in pairs]), list(problem.starts)
    search = _Search(surface, groups, surface.locate(first, groups))
    doubtful = search.doubtful() | surface.thorough | problem.family.multimodal
    for start in others:
        wanted = doubtful if start.loglik is None or surface.thorough else search.promising(start, start.loglik)
        doubtful |= wanted
        search.retry(wanted, start)
    if surface.shift is not None:
        # Long steps can miss a shallow peak before the spike, and Newton's method cannot settle on a corner.
        far, near = problem.starts[1 % len(problem.starts)], problem.starts[2 % len(problem.starts)]
        search.retry(surface.runaway(search.best, groups), far, max_step=_CAREFUL_STEP)
        if problem.corner is not None:
            corner = charts.from_shift((problem.corner - problem.origin) / problem.unit)
            search.retry(search.doubtful(), near, corner=corner)
    return search.best


def merit(surface: Surface, peaks: Peaks, groups: Ints) -> Floats:
    """Rank peaks by value. A tie goes to a limit, which a search from inside can only creep towards."""
    unfinished, family = (peaks.endings & newton.UNFINISHED) > 0, surface.problem.family
    score = peaks.value + TIE * peaks.resting.any(axis=1) - AS_WELL * unfinished
    if family.components is not None:
        score -= 1e6 * family.components.disordered(peaks.arguments)
    if family.components is not None or surface.shift is not None:
        # A search that did not finish may be on its way up a spike, so any true peak goes before it.
        has_spikes = surface.problem.densities(groups) | (family.components is not None)
        score -= 1e7 * (unfinished & has_spikes) + 1e8 * surface.runaway(peaks, groups)
    return np.where(np.isnan(score), -np.inf, score)


class _Search:
    def __init__(self, surface: Surface, groups: Ints, start: Floats) -> None:
        self.surface, self.groups = surface, groups
        self.best = self._climb(groups, start)

    def retry(self, wanted: Bools, start: Start, max_step: float = MAX_STEP, corner: Floats | None = None) -> None:
        rows, surface = np.flatnonzero(wanted), self.surface
        if len(rows) == 0:
            return
        coordinates = surface.locate(start, self.groups[rows])
        given = ~np.isnan(coordinates).all(axis=1)
        if not given.any():
            return
        rows, coordinates = rows[given], coordinates[given]
        groups, pinned = self.groups[rows], []
        if corner is not None and surface.shift is not None:
            coordinates[:, surface.shift], pinned = corner[groups], [surface.shift]
        rival = self._climb(groups, coordinates, pinned, max_step)
        better = merit(surface, rival, groups) > merit(surface, self.best.take(rows), groups) + TIE / 4
        self.best.put(rows[better], rival.take(better))

    def doubtful(self) -> Bools:
        loose = self.best.variances > _DOUBTFUL_SE**2
        if self.surface.shift is not None:
            loose[:, self.surface.shift] = False  # Near the data it is loose in any sample.
        return self.best.troubled | (loose | (self.best.resting & ~self.surface.fixed[self.groups])).any(axis=1)

    def promising(self, start: Start, loglik: Floats) -> Bools:
        """Mark the groups in which a start that lies at a peak of its own comes near the best so far."""
        surface, groups = self.surface, self.groups
        if np.all(surface.problem.is_density):
            value = loglik[groups] + AS_WELL
        else:
            value = surface.climb(groups, surface.locate(start, groups), look_only=True).value + _WITHIN_REACH
        return ~(value < self.best.value) | self.best.troubled

    def _climb(self, groups: Ints, start: Floats, pinned: Sequence[int] = (), max_step: float = MAX_STEP) -> Peaks:
        surface, components = self.surface, self.surface.problem.family.components
        peaks = surface.climb(groups, start, pinned, max_step)
        if components is not None and len(rows := np.flatnonzero(components.disordered(peaks.arguments))):
            swapped = surface.locate(components.relabelled(peaks.arguments[rows]), groups[rows])
            peaks.put(rows, surface.climb(groups[rows], swapped))
        return peaks
