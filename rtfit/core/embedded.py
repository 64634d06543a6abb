"""A shifted family's two-parameter limit: the family, with its shift as low as can be."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtfit.core import charts
from rtfit.core.arrays import Floats, Ints
from rtfit.core.family import Family, Moments
from rtfit.core.newton import Peaks
from rtfit.core.options import Options
from rtfit.core.search import AS_WELL
from rtfit.core.status import Flag
from rtfit.core.surface import Problem, Surface

#: A shift whose coordinate is below this lies some fifty SDs or more below the data.
_FAR_SHIFT = 0.04
#: A mean and an SD are the limit's if they are within this share of its SD.
_SAME_MOMENTS = 0.1


def flags(surface: Surface, best: Peaks, groups: Ints) -> Ints:
    """Flag the fits whose shift ran down, and which the limit matches or beats.

    They are EMBEDDED if they have the limit's mean and SD. If a bound on the shift keeps them from that, they are
    a MISFIT.
    """
    found, shift, family = np.zeros(len(groups), np.int64), surface.shift, surface.problem.family
    if shift is None or not isinstance(family, Family) or family.chart is None or surface.options.joint:
        return found
    ran_down = best.coordinates[:, shift] <= np.maximum(surface.box[0, groups, shift], _FAR_SHIFT)
    rows = np.flatnonzero(ran_down & ~surface.fixed[groups].any(axis=1))
    if len(rows):
        limit = _fit_limit(surface.problem, groups[rows])
        own, limits = family.moments(*best.arguments[rows].T), family.moments(*limit.arguments.T)
        apart = np.maximum(np.abs(own.mean - limits.mean), np.abs(own.sd - limits.sd))
        kind = np.where(apart <= _SAME_MOMENTS * limits.sd, Flag.EMBEDDED, Flag.MISFIT)
        found[rows] = kind * (limit.value >= best.value[rows] - AS_WELL)
    return found


def loglik_and_slope(problem: Problem, moments: Callable[..., Moments], groups: Ints) -> tuple[Floats, Floats]:
    """Return the limit's log-likelihood, and its slope there in SD / (mean - shift)."""
    peaks, shift = _fit_limit(problem, groups), problem.family.shift
    mean, sd, _ = moments(*peaks.arguments.T)
    rise = peaks.gradient[:, shift] * charts.SHIFT_LIMITS[0]
    return peaks.value - rise, rise * (mean - peaks.arguments[:, shift]) / sd


def _fit_limit(problem: Problem, groups: Ints) -> Peaks:
    surface = Surface(replace(problem, held=None), Options())
    surface.box[:, :, surface.shift] = charts.SHIFT_LIMITS[0]
    return surface.climb(groups, surface.locate(problem.starts[1], groups))
