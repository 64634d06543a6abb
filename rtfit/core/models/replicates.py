"""Fit many resampled copies of every group, keeping only what is measured of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rtfit.core.joint import pooling
from rtfit.core.models.model import Data, Model
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.status import Flag
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.core.runtime.runner import Runner, even_pieces

#: A replicate with one of these flags has no estimates worth keeping.
LOST = Flag.FAILED | Flag.TOO_FEW | Flag.MAX_ITERATIONS
#: The kind of the replicates that are draws from a posterior.
POSTERIOR = "posterior"

#: Given replicates' data, their estimates and the groups that they copy: a row of numbers for each.
Measure = Callable[[Any, Estimates, Ints], Floats]


class Plan(NamedTuple):
    """How many replicates to draw, of which kind, and how to run them."""

    n: int
    kind: str
    seed: int
    runner: Runner
    #: The most demanding model that will be fitted to the replicates. It decides how the work is split.
    heaviest: Model[Any]


@dataclass(frozen=True)
class Replicates:
    """What was kept of B replicates of G groups: `values` is (B, G, K), and `flags` (B, G).

    A posterior's draws are kept in the same form, so that intervals, comparisons and bands need not tell them apart.
    """

    #: By replicate, then group. The values are NaN where the replicate was lost.
    values: Floats
    flags: Ints
    kind: str
    seed: int
    #: (G,) For a posterior: how many independent draws its draws are worth.
    effective: Floats | None = None

    def take(self, groups: Ints) -> "Replicates":
        """Return some of the groups."""
        effective = None if self.effective is None else self.effective[groups]
        return replace(self, values=self.values[:, groups], flags=self.flags[:, groups], effective=effective)

    @property
    def lost(self) -> Ints:
        """The number of replicates that each group lost."""
        return np.count_nonzero(self.flags & LOST, axis=0)


def can_replicate(estimates: Estimates) -> Bools:
    """Mark the groups with estimates. A separated fit would only reproduce itself, and seem certain."""
    return np.asarray(np.isfinite(estimates.params).all(axis=1) & ~estimates.marked(Flag.SEPARATED))


def replicate(
    model: Model[Data], data: Data, original: Estimates, plan: Plan, measure: Measure | None = None
) -> Replicates:
    """Draw and fit replicates of each group that has estimates, and keep their estimates or another `measure`.

    Each piece of work has a random stream named after its place in the whole, so threads cannot change the result.
    """
    fitted = np.flatnonzero(can_replicate(original))
    template = model.template(data)
    pooled = model.options.pool is not None

    def work(part: slice) -> tuple[Floats, Ints]:
        rng = np.random.default_rng([plan.seed, part.start])
        copy, places = np.divmod(np.arange(part.start, part.stop), len(fitted))
        groups = fitted[places]
        copies = replace(template.take(groups), replicate=copy)
        truth = original.params[groups]
        if pooled:
            truth = pooling.draw_members(model.family, original.take(groups), model.bounds, rng)
        drawn = model.simulate(copies, truth, rng) if plan.kind == "parametric" else model.resample(copies, rng)
        estimates = model.fit(drawn)
        values = estimates.params if measure is None else measure(drawn, estimates, groups)
        if pooled and measure is None:
            values = pooling.with_errors(model.family, original.params[groups], truth, values, model.bounds)
        return np.where(estimates.flags[:, None] & LOST, np.nan, values), estimates.flags

    values = np.empty(0)
    flags = np.full((plan.n, len(data)), Flag.FAILED, np.int32)
    if len(fitted) == 0:
        values = np.full((*flags.shape, 1 if measure else original.params.shape[1]), np.nan)
        return Replicates(values, flags, plan.kind, plan.seed)
    rows = data.simulated_rows[fitted].mean()
    together = len(fitted) if model.options.joint or plan.heaviest.options.joint else 1
    parts = even_pieces(plan.n * len(fitted), rows, plan.heaviest.cost, together)
    for part, (measured, exit_codes) in zip(parts, plan.runner.map(work, parts, "Bootstrap"), strict=True):
        if part.start == 0:
            values = np.full((*flags.shape, measured.shape[1]), np.nan)
        copy, places = np.divmod(np.arange(part.start, part.stop), len(fitted))
        values[copy, fitted[places]] = measured
        flags[copy, fitted[places]] = exit_codes
    return Replicates(values, flags, plan.kind, plan.seed)
