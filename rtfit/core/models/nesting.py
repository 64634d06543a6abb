"""A mixture never fits worse than it does without one of its components.

The search alone cannot promise that, so each such `Submodel` is fitted too. Where it is as good, it is the result.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtfit.core.data.batch import required
from rtfit.core.data.observations import Trials
from rtfit.core.data.options import Options
from rtfit.core.joint import solving
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.search import TIE
from rtfit.core.optimisation.status import FIRST_AT_BOUND, WHICH_AT_BOUND, Flag, ParameterFlag
from rtfit.core.runtime.arrays import Bools, Floats
from rtfit.core.specification.family import RTFamily, Submodel


def restricted(sub: Submodel, family: RTFamily, options: Options, data: Trials) -> tuple[Options, Trials]:
    """Return the options and the data of a fit of `family` as they apply to its submodel."""
    names = {family.names[column]: name for name, column in zip(sub.family.names, sub.columns, strict=True)}

    def renamed(by_name: Mapping[str, Any]) -> dict[str, Any]:
        return {names[name]: value for name, value in by_name.items() if name in names}

    held, warm_start = (None if values is None else values[:, sub.columns] for values in (data.held, data.warm_start))
    links = required(data.links)[:, [name in names for name in options.shared]] if options.shared else None
    own = replace(
        options,
        start=renamed(options.start),
        fixed=renamed(options.fixed),
        bounds=renamed(options.bounds),
        shared=renamed(options.shared),
        penalty=options.penalty and bool(sub.family.penalties),
    )
    return own, replace(data, held=held, warm_start=warm_start, links=links)


def as_larger(sub: Submodel, family: RTFamily, options: Options, found: Estimates, larger: Estimates) -> Estimates:
    """Return the submodel's estimates as those of `family`. The component left out keeps its values in `larger`."""
    count, size = larger.params.shape
    params = larger.params.copy()
    params[:, sub.columns] = found.params
    params[:, sub.weight] = 0 if sub.complement_of is None else 1 - params[:, sub.complement_of].sum(axis=1)
    covariance = np.full((count, size, size), np.nan)
    covariance[np.ix_(range(count), sub.columns, sub.columns)] = found.covariance

    flags = found.flags & ~WHICH_AT_BOUND
    marks = np.zeros((count, size), np.int8)
    if not family.parameters[sub.weight].is_rate:
        flags |= Flag.AT_BOUND | Flag.UNIDENTIFIED
        marks[:] = [
            ParameterFlag.UNIDENTIFIED * (not parameter.is_rate and parameter.name not in options.fixed)
            for parameter in family.parameters
        ]
        marks[:, sub.weight] = ParameterFlag.AT_LOW_BOUND if sub.complement_of is None else ParameterFlag.AT_HIGH_BOUND
    marks[:, sub.columns] = found.parameter_flags
    on_bound = (marks & (ParameterFlag.AT_LOW_BOUND | ParameterFlag.AT_HIGH_BOUND)) > 0
    on_bound[:, sub.weight] = True
    flags |= on_bound[:, :3] @ (FIRST_AT_BOUND << np.arange(min(size, 3)))
    return found._replace(
        params=params, covariance=covariance, flags=flags, population=larger.population, parameter_flags=marks
    )


def at_least_as_good(
    sub: Submodel, family: RTFamily, options: Options, data: Trials, rival: Estimates, gain: Floats, fitted: Bools
) -> Bools:
    """Mark the `fitted` groups in which the submodel's estimates are allowed, and have a `gain` that is no loss."""
    name = family.names[sub.weight]
    weights = rival.params[:, sub.weight]
    low, high = (options.fixed[name],) * 2 if name in options.fixed else family.bounds(options.bounds)[:, sub.weight]
    allowed = (weights >= low) & (weights <= high)
    if data.held is not None:
        held = data.held[:, sub.weight]
        allowed &= np.isnan(held) | (held == weights)
    gain = np.where(allowed & ~np.isnan(gain), gain + TIE, -np.inf)
    block = solving.blocks(options, data)
    return fitted & (np.bincount(block, np.where(fitted, gain, 0))[block] >= 0)
