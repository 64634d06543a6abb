"""Set up and run the search for psychometric functions. The data have x as the sigmoid takes it."""

import functools
from dataclasses import replace

import numpy as np

from rtfit.core.data.observations import Counts
from rtfit.core.data.options import Options
from rtfit.core.joint import solving
from rtfit.core.models.methods import warm_starts
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.objective import Problem
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification.sigmoid import Curve, log_beta_binomial, log_binomial
from rtfit.core.specification.sigmoid_starts import starts
from rtfit.core.specification.terms import term


def build_problem(family: Curve, options: Options, data: Counts) -> Problem:
    """Return the log-likelihood, less the binomial coefficients, with its starts and scales."""
    sigmoid = family.sigmoid
    line = np.log(data.x) if sigmoid.from_zero else data.x
    levels = replace(data, x=line).keep(np.isfinite(line))
    origin = levels.total(levels.x) / levels.sizes
    spread = np.sqrt(levels.total((levels.x - levels.repeat(origin)) ** 2) / levels.sizes)
    spread = np.where(spread > 1e-12 * np.abs(origin), spread, np.maximum(np.abs(origin), 1))
    # A level at x = 0 informs the rates, and no more.
    usable = data.total(data.new_levels()) >= solving.own_parameters(family.curve_names, options)
    usable &= levels.total(levels.new_levels()) >= max(solving.own_parameters(sigmoid.names, options), 1)
    formula = log_beta_binomial if family.overdispersed else log_binomial
    columns = np.stack([data.x, data.n_yes, data.n_at_level - data.n_yes])
    return Problem(
        family,
        [term(family, formula, columns, data.offsets, "tail")],
        [*starts(family, options, levels, origin, spread), *warm_starts(data)],
        data.sizes.astype(float),
        origin,
        np.exp(origin) if sigmoid.from_zero else spread,
        usable,
        constants=data.constants,
        try_all_starts=not family.has_one_peak(options.fixed),
        held=data.held,
    )


def solve(family: Curve, options: Options, data: Counts, history: list[Floats] | None = None) -> Estimates:
    """Return the estimates at the highest peak that is found."""
    estimates = solving.solve(build_problem(family, options, data), options, data, history)
    if options.shared:
        from rtfit.core.models import curve_sharing  # scipy.sparse is slow to import.

        curve_sharing.Scan(family, options, functools.partial(build_problem, family, options)).improve(data, estimates)
    return estimates
