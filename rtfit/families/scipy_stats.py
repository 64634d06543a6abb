"""Families made from the distributions of scipy.stats."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfit.core.data.summary import Summary
from rtfit.core.formula.tabulated import Table, guarded
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.family import Moments, RTFamily
from rtfit.core.specification.parameters import Kind, Parameter, Start
from rtfit.families.custom import from_table

#: Shape parameters that a distribution of scipy.stats is started from.
_SHAPES = (2.0, 0.5, 6.0, -0.2)


def from_scipy(dist: Any) -> RTFamily:
    """Make a family with scipy's parameters. If it begins at its ``loc``, that is treated as a shift."""
    shapes = [name.strip() for name in (dist.shapes or "").split(",") if name]

    def valid(values: Sequence[float]) -> bool:
        return not np.isnan(dist.support(*values)).any()

    tried = [values for values in itertools.product(_SHAPES, repeat=len(shapes)) if valid(values)][:9]
    if not tried:
        raise ValueError(f"No start values were found for scipy's {dist.name}. Declare it with rtfit.family().")
    shifted = all(dist.support(*values)[0] == 0 for values in tried)
    signed = [valid([*tried[0][:i], -0.2, *tried[0][i + 1 :]]) for i in range(len(shapes))]
    parameters = [
        *(Parameter(name, Kind.REAL if real else Kind.POSITIVE, 0) for name, real in zip(shapes, signed, strict=True)),
        Parameter("loc", Kind.SHIFT if shifted else Kind.LOCATION),
        Parameter("scale", Kind.POSITIVE),
    ]

    def starts(data: Summary) -> list[Start]:
        """For each shape, let the distribution's bulk, and then its range, cover the data's."""
        found = []
        for values in tried:
            low, middle, high = dist.ppf([0.16, 0.5, 0.84], *values)
            first, last = dist.support(*values)
            scale = np.maximum(
                2 * np.minimum(data.sd, data.mean_excess) / (high - low), 1.1 * data.mean_excess / (middle - first)
            )
            scale = np.maximum(scale, 1.1 * (data.maximum - data.mean) / (last - middle))
            found.append(Start([*values, data.mean - middle * scale, scale]))
        return found

    def moments(*params: Floats) -> Moments:
        mean, variance, skew = dist.stats(*params, moments="mvs")
        return Moments(mean, np.sqrt(variance), skew)

    logpdf, logcdf, logsf = (guarded(getattr(dist, name), name) for name in ("logpdf", "logcdf", "logsf"))
    table = Table(len(parameters), logpdf, lambda x, *params: (logcdf(x, *params), logsf(x, *params)))

    def sample(rng: np.random.Generator, *params: Floats) -> Floats:
        return np.asarray(dist.rvs(*params, size=params[0].shape, random_state=rng), float)

    from scipy import stats  # Whoever has the distribution has imported this already.

    name = dist.name
    recipe = {"scipy": name if getattr(stats, name, None) is dist else dist}
    return from_table(f"scipy.{name}", parameters, table, starts, moments, sample, recipe)
