"""Solve a problem for its groups: each alone, with shared parameters, or pooled."""

import numpy as np

from rtfit.core.data.batch import Batch
from rtfit.core.data.options import Options
from rtfit.core.joint import pooling
from rtfit.core.optimisation import diagnosis, search
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.objective import Objective, Problem
from rtfit.core.runtime.arrays import Bools, Floats, Ints


def solve(problem: Problem, options: Options, data: Batch, history: list[Floats] | None = None) -> Estimates:
    if options.shared:
        from rtfit.core.joint import sharing  # scipy.sparse is slow to import.

        return sharing.fit(problem, options, links(data))
    if options.pool is not None:
        return pooling.fit(problem, options, links(data)[:, 0])
    objective, groups = Objective(problem, options, history), np.flatnonzero(problem.usable)
    return diagnosis.diagnose(objective, search.best_optima(objective, groups), groups)


def links(data: Batch) -> Ints:
    """Return the labels that tie groups together: a column for each shared parameter, or one for pooling.

    Each bootstrap copy of the data gets labels of its own.
    """
    labels, copy = data.per_group["links"], data.per_group.get("copy", np.zeros(len(data), np.int64))
    return labels + (copy - copy.min())[:, None] * (labels.max() + 1)


def blocks(options: Options, data: Batch) -> Ints:
    """Return a label for each group, which is equal in those that are fitted together."""
    if not options.joint:
        return np.arange(len(data))
    from rtfit.core.joint import sparse

    return sparse.blocks(links(data))


def with_partners(marked: Bools, options: Options, data: Batch) -> Bools:
    """Mark also the groups that are fitted together with a marked one."""
    if not options.joint or not marked.any():
        return marked
    block = blocks(options, data)
    return np.isin(block, block[marked])


def own_parameters(names: list[str], options: Options) -> int:
    """Return how many parameters a group's own data have to determine."""
    return 1 if options.pool is not None else len(options.own(names))
