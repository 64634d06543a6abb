"""Which starts to try for each group, and which peak to keep."""

from collections.abc import Sequence

import numpy as np

from rtfit.core.optimisation import newton
from rtfit.core.optimisation.newton import Optima
from rtfit.core.optimisation.objective import MAX_STEP, Objective
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.specification import transforms
from rtfit.core.specification.parameters import Start

#: Log-likelihoods this close are equal.
TIE = 1e-6
#: One model "fits as well" as another within this much log-likelihood.
AS_WELL = 1e-3
#: With a standard error above this in any coordinate the likelihood may have other peaks, so all starts are tried.
_DOUBTFUL_SE = 0.35
#: The most that a search is expected to gain from a start that is a peak of the density's likelihood.
_WITHIN_REACH = 4.0
_CAREFUL_STEP = 0.25


def best_optima(objective: Objective, groups: Ints) -> Optima:
    """Return, for each of the (S,) `groups`, the highest true local maximum that its starts lead to."""
    problem = objective.problem
    given = objective.options.start
    first, *others = problem.starts
    if given:
        pairs = zip(problem.family.names, first.values, strict=True)
        first = Start([given.get(name, value) for name, value in pairs])
        others = list(problem.starts)
    search = _Search(objective, groups, objective.to_coordinates(first, groups))
    doubtful = search.doubtful() | objective.try_all_starts | problem.family.multimodal
    for start in others:
        wanted = doubtful if start.loglik is None or objective.try_all_starts else search.promising(start, start.loglik)
        doubtful |= wanted
        search.retry(wanted, start)
    if objective.shift is not None:
        # Long steps can miss a shallow peak before the spike, and Newton's method cannot settle on a corner.
        far = problem.starts[1 % len(problem.starts)]
        near = problem.starts[2 % len(problem.starts)]
        search.retry(objective.on_spike(search.best, groups), far, max_step=_CAREFUL_STEP)
        if problem.corner is not None:
            corner = transforms.from_shift((problem.corner - problem.origin) / problem.unit)
            search.retry(search.doubtful(), near, corner=corner)
    return search.best


def rank_score(objective: Objective, optima: Optima, groups: Ints) -> Floats:
    """Rank peaks by value. A tie goes to a limit, which a search from inside can only creep towards."""
    unfinished = (optima.exit_codes & newton.UNFINISHED) > 0
    family = objective.problem.family
    score = optima.value + TIE * optima.on_active_bound.any(axis=1) - AS_WELL * unfinished
    if family.components is not None:
        score -= 1e6 * family.components.disordered(optima.arguments)
    if family.components is not None or objective.shift is not None:
        # A search that did not finish may be on its way up a spike, so any true peak goes before it.
        has_spikes = objective.problem.densities(groups) | (family.components is not None)
        score -= 1e7 * (unfinished & has_spikes) + 1e8 * objective.on_spike(optima, groups)
    return np.where(np.isnan(score), -np.inf, score)


class _Search:
    def __init__(self, objective: Objective, groups: Ints, start: Floats) -> None:
        self.objective = objective
        self.groups = groups
        self.best = self._maximise(groups, start)

    def retry(self, wanted: Bools, start: Start, max_step: float = MAX_STEP, corner: Floats | None = None) -> None:
        rows = np.flatnonzero(wanted)
        objective = self.objective
        if len(rows) == 0:
            return
        coordinates = objective.to_coordinates(start, self.groups[rows])
        given = ~np.isnan(coordinates).all(axis=1)
        if not given.any():
            return
        rows = rows[given]
        coordinates = coordinates[given]
        groups = self.groups[rows]
        pinned = []
        if corner is not None and objective.shift is not None:
            coordinates[:, objective.shift] = corner[groups]
            pinned = [objective.shift]
        rival = self._maximise(groups, coordinates, pinned, max_step)
        better = rank_score(objective, rival, groups) > rank_score(objective, self.best.take(rows), groups) + TIE / 4
        self.best.put(rows[better], rival.take(better))

    def doubtful(self) -> Bools:
        loose = self.best.variances > _DOUBTFUL_SE**2
        if self.objective.shift is not None:
            loose[:, self.objective.shift] = False  # Near the data it is loose in any sample.
        on_bound = self.best.on_active_bound & ~self.objective.fixed[self.groups]
        return self.best.irregular | (loose | on_bound).any(axis=1)

    def promising(self, start: Start, loglik: Floats) -> Bools:
        """Mark the groups in which a start that lies at a peak of its own comes near the best so far."""
        objective = self.objective
        groups = self.groups
        if np.all(objective.problem.is_density):
            value = loglik[groups] + AS_WELL
        else:
            at_start = objective.maximise(groups, objective.to_coordinates(start, groups), evaluate_only=True)
            value = at_start.value + _WITHIN_REACH
        return ~(value < self.best.value) | self.best.irregular

    def _maximise(self, groups: Ints, start: Floats, pinned: Sequence[int] = (), max_step: float = MAX_STEP) -> Optima:
        objective = self.objective
        components = self.objective.problem.family.components
        optima = objective.maximise(groups, start, pinned, max_step)
        if components is not None and len(rows := np.flatnonzero(components.disordered(optima.arguments))):
            swapped = objective.to_coordinates(components.relabelled(optima.arguments[rows]), groups[rows])
            optima.put(rows, objective.maximise(groups[rows], swapped))
        return optima
