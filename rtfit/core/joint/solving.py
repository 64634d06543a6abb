"""Solve a problem for its groups: each alone, with shared parameters, or pooled."""

import numpy as np

from rtfit.core.data.batch import required
from rtfit.core.data.observations import Observations
from rtfit.core.data.options import Options
from rtfit.core.joint import pooling
from rtfit.core.optimisation import diagnosis, search
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.objective import Objective, Problem
from rtfit.core.runtime.arrays import Bools, Floats, Ints


def solve(problem: Problem, options: Options, data: Observations, history: list[Floats] | None = None) -> Estimates:
    """Return the estimates of every group of `problem`. `data` supplies the links between groups."""
    if options.shared:
        from rtfit.core.joint import sharing  # scipy.sparse is slow to import.

        return sharing.fit(problem, options, links(data))
    if options.pool is not None:
        return pooling.fit(problem, options, links(data)[:, 0])
    objective = Objective(problem, options, history)
    groups = np.flatnonzero(problem.usable)
    return diagnosis.diagnose(objective, search.best_optima(objective, groups), groups)


def links(data: Observations) -> Ints:
    """Return the (G, L) labels that tie groups together. Each bootstrap replicate gets labels of its own."""
    labels = required(data.links)
    replicate = np.zeros(len(data), np.int64) if data.replicate is None else data.replicate
    return labels + (replicate - replicate.min())[:, None] * (labels.max() + 1)


def blocks(options: Options, data: Observations) -> Ints:
    """Return a label for each group, which is equal in those that are fitted together."""
    if not options.joint:
        return np.arange(len(data))
    from rtfit.core.joint import sparse

    return sparse.blocks(links(data))


def with_partners(marked: Bools, options: Options, data: Observations) -> Bools:
    """Mark also the groups that are fitted together with a marked one."""
    if not options.joint or not marked.any():
        return marked
    block = blocks(options, data)
    return np.isin(block, block[marked])


def own_parameters(names: list[str], options: Options) -> int:
    """Return how many parameters a group's own data have to determine."""
    return 1 if options.pool is not None else len(options.own(names))
