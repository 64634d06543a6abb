"""Flag the psychometric fits that have no proper peak: steps, flat lines and ridges."""

from dataclasses import replace

import numpy as np

from rtfit.core.data import direction
from rtfit.core.data.observations import Counts
from rtfit.core.data.options import Options
from rtfit.core.joint import solving
from rtfit.core.optimisation.estimates import Estimates
from rtfit.core.optimisation.status import WHICH_AT_BOUND, Flag, ParameterFlag
from rtfit.core.runtime.arrays import Bools, Floats
from rtfit.core.specification import pointwise
from rtfit.core.specification.sigmoid import Curve, log_sigmoid
from rtfit.core.specification.thresholds import Tested

#: A level tells nothing about the sigmoid when it expects fewer responses than this off the nearer asymptote,
#: or when less log-likelihood than this is at stake between the curve and that asymptote.
_SATURATED = 1e-5
#: A step that changes the sigmoid by less than this across all levels lies beyond them.
_UNCHANGED = 1e-3
#: A sigmoid that changes by less than this across all levels needs a trend in the responses with at least this z.
_SHALLOW = 0.5
_CLEAR_TREND = 1.96


def diagnose(family: Curve, options: Options, data: Counts, estimates: Estimates, tested: Tested) -> None:
    """Amend the `estimates`. `data` has x as the sigmoid takes it."""
    by_row = data.repeat(np.hstack([estimates.params, data.constants]))
    rise, fall = np.exp(pointwise.evaluate(family, log_sigmoid, 2, data.x, by_row, "tail"))
    saturated = _saturated(family, data, by_row, rise, fall)
    informative = data.total(~saturated & data.new_levels())
    own = [family.names.index(name) for name in options.own(family.sigmoid.names)]
    separated = (informative < len(own)) & estimates.fitted
    pooled = options.pool is not None
    if pooled:  # The population bounds a member's slope, if any of its members does.
        cells = solving.links(data)[:, 0]
        separated &= np.bincount(cells, estimates.fitted & ~separated)[cells] == 0
    flat = tested.flat & ~separated & (len(own) > 0)

    # A free rate with no level on its asymptote has to be found from the levels that the sigmoid needs too.
    sides = {"guess": rise < fall, "lapse": (rise >= fall) | family.tied}
    needed = np.full(len(data), len(own))
    for name in options.own(family.rate_names):
        has_error = ~np.isnan(estimates.se[:, family.names.index(name)])
        needed += has_error & (data.total(saturated & sides[name]) == 0)
    ridge = (informative < needed) & estimates.fitted & ~separated & (not pooled)

    flags = estimates.flags
    kept = ~(Flag.MAX_ITERATIONS | Flag.AT_BOUND | Flag.SINGULAR_HESSIAN | Flag.UNIDENTIFIED)
    flags[separated] = flags[separated] & kept & ~WHICH_AT_BOUND | Flag.SEPARATED
    flags[flat] = flags[flat] & kept | Flag.AT_BOUND | Flag.SINGULAR_HESSIAN | Flag.UNIDENTIFIED | Flag.WILD_MOMENTS
    flags[flat] |= Flag.FLAT_CURVE
    estimates.parameter_flags[separated] = 0
    estimates.parameter_flags[np.flatnonzero(flat)[:, None], own] = ParameterFlag.UNIDENTIFIED
    flags[ridge] |= Flag.SINGULAR_HESSIAN
    # Responses with no trend could as well come from a flat curve, which has its threshold anywhere.
    shallow = data.reduce(np.maximum, rise) - data.reduce(np.minimum, rise) < _SHALLOW
    no_trend = ~(_agreement(data, rise, tested.not_rising) > _CLEAR_TREND)
    guessing = shallow & no_trend & estimates.fitted & ~separated & (len(own) > 1)
    flags[guessing] |= Flag.UNIDENTIFIED | Flag.WILD_MOMENTS | Flag.FLAT_CURVE
    estimates.parameter_flags[np.flatnonzero(guessing)[:, None], own] = ParameterFlag.UNIDENTIFIED
    estimates.covariance[separated | flat | ridge] = np.nan

    # If every level sits on the same asymptote, the data do not say where the rise is.
    unplaced = separated & (data.reduce(np.maximum, rise) - data.reduce(np.minimum, rise) < _UNCHANGED)
    # Nor do they if there is one level, and it does not limit the one parameter that is free.
    unplaced |= (data.total(data.new_levels()) == 1) & estimates.marked(Flag.SINGULAR_HESSIAN)
    estimates.params[np.flatnonzero(unplaced)[:, None], own] = np.nan


def _agreement(data: Counts, rise: Floats, not_rising: Bools) -> Floats:
    """Return the z of the test that there are more "yes" responses where the curve is higher."""
    z = data.direction * direction.trend(data)
    if not_rising.any():
        z = np.where(not_rising, direction.trend(replace(data, x=rise).sorted()), z)
    return z


def _saturated(family: Curve, data: Counts, by_row: Floats, rise: Floats, fall: Floats) -> Bools:
    """Mark the rows at which the curve is as good as on an asymptote."""
    k, n = data.n_yes, data.n_at_level
    _, guess, lapse, _ = family.split(list(by_row.T))
    asymptote = np.where(rise < fall, guess, 1 - lapse)
    distance = (1 - guess - lapse) * np.minimum(rise, fall)
    # Where the responses match a rate above 0, the likelihood levels off, and the search stops further out.
    stake = distance * (np.abs(k - n * asymptote) + n * distance) / (asymptote * (1 - asymptote))
    return (n * np.minimum(rise, fall) <= _SATURATED) | (stake <= _SATURATED)
