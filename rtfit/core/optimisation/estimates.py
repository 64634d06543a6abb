"""What a fit yields, as arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtfit.core.optimisation.status import FLAGGED
from rtfit.core.runtime.arrays import Bools, Floats, Ints


class Estimates(NamedTuple):
    """The results of G groups with P parameters. What could not be had is NaN."""

    #: (G, P)
    params: Floats
    #: (G, P, P)
    covariance: Floats
    #: (G,) each. For the flags, see `status.Flag`.
    loglik: Floats
    iterations: Ints
    flags: Ints
    #: (G,) The timer step, where the method used one.
    resolution: Floats
    #: (G, 0, P) unless the groups are pooled. Then (G, 1 + 2 P, P), on the link scale: a row for the population's
    #: mean, P for its covariance, and P for the precision with which this group measures that mean.
    population: Floats
    #: (G, P) See `status.ParameterFlag`.
    parameter_flags: Ints

    @classmethod
    def missing(cls, count: int, size: int, flag: int, pooled: bool = False) -> "Estimates":
        """Return `count` groups of `size` parameters that have `flag` and no estimates."""
        return cls(
            params=np.full((count, size), np.nan),
            covariance=np.full((count, size, size), np.nan),
            loglik=np.full(count, np.nan),
            iterations=np.zeros(count, np.int64),
            flags=np.full(count, flag, np.int64),
            resolution=np.full(count, np.nan),
            population=np.full((count, (1 + 2 * size) * pooled, size), np.nan),
            parameter_flags=np.zeros((count, size), np.int8),
        )

    @classmethod
    def join(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """Return the groups of all the parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Any) -> "Estimates":
        """Return some of the groups."""
        return Estimates(*(column[rows] for column in self))

    def put(self, rows: Any, other: "Estimates") -> None:
        """Overwrite some of the groups with `other`."""
        for mine, theirs in zip(self, other, strict=True):
            mine[rows] = theirs

    def marked(self, flags: int) -> Bools:
        """Mark the groups that have any of the flags."""
        return (self.flags & flags) > 0

    @property
    def flagged(self) -> Bools:
        """The groups whose status is not "ok"."""
        return self.marked(FLAGGED)

    @property
    def fitted(self) -> Bools:
        """The groups that have a log-likelihood."""
        return ~np.isnan(self.loglik)

    @property
    def se(self) -> Floats:
        """(G, P) The standard errors."""
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))
