"""A shifted family's two-parameter limit: the family, with its shift as low as can be."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtfit.core import charts
from rtfit.core.arrays import Bools, Floats, Ints
from rtfit.core.family import Moments
from rtfit.core.newton import Peaks
from rtfit.core.options import Options
from rtfit.core.search import AS_WELL
from rtfit.core.surface import Problem, Surface

#: A shift whose coordinate is below this lies some fifty SDs or more below the data.
_FAR_SHIFT = 0.04


def fits_as_well(surface: Surface, best: Peaks, groups: Ints) -> Bools:
    """Mark the fits whose shift ran down, and which the limit matches."""
    marked, shift = np.zeros(len(groups), bool), surface.shift
    if shift is None or surface.problem.family.chart is None or surface.options.joint:
        return marked
    ran_down = best.coordinates[:, shift] <= np.maximum(surface.box[0, groups, shift], _FAR_SHIFT)
    rows = np.flatnonzero(ran_down & ~surface.fixed[groups].any(axis=1))
    if len(rows):
        marked[rows] = _fit_limit(surface.problem, groups[rows]).value >= best.value[rows] - AS_WELL
    return marked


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
