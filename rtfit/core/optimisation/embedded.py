"""A shifted family's two-parameter limit: the family, with its shift as low as can be."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtfit.core.data.options import Options
from rtfit.core.optimisation.newton import Optima
from rtfit.core.optimisation.objective import Objective, Problem
from rtfit.core.optimisation.search import AS_WELL
from rtfit.core.optimisation.status import Flag
from rtfit.core.runtime.arrays import Floats, Ints
from rtfit.core.specification import transforms
from rtfit.core.specification.family import Moments

#: A shift whose coordinate is below this lies some fifty SDs or more below the data.
_FAR_SHIFT = 0.04
#: A mean and an SD are the limit's if they are within this share of its SD.
_SAME_MOMENTS = 0.1


def flags(objective: Objective, best: Optima, groups: Ints) -> Ints:
    """Flag the fits whose shift ran down, and which the limit matches or beats.

    They are EMBEDDED if they have the limit's mean and SD. If a bound on the shift keeps them from that, they are
    a MISFIT.
    """
    found = np.zeros(len(groups), np.int64)
    shift = objective.shift
    family = objective.problem.family
    moments = objective.problem.moments
    if shift is None or moments is None or family.transform is None or objective.options.joint:
        return found
    ran_down = best.coordinates[:, shift] <= np.maximum(objective.box[0, groups, shift], _FAR_SHIFT)
    rows = np.flatnonzero(ran_down & ~objective.fixed[groups].any(axis=1))
    if len(rows):
        limit = _fit_limit(objective.problem, groups[rows])
        own = moments(*best.arguments[rows].T)
        limits = moments(*limit.arguments.T)
        apart = np.maximum(np.abs(own.mean - limits.mean), np.abs(own.sd - limits.sd))
        kind = np.where(apart <= _SAME_MOMENTS * limits.sd, Flag.EMBEDDED, Flag.MISFIT)
        found[rows] = kind * (limit.value >= best.value[rows] - AS_WELL)
    return found


def loglik_and_slope(problem: Problem, moments: Callable[..., Moments], groups: Ints) -> tuple[Floats, Floats]:
    """Return the limit's log-likelihood, and its slope there in SD / (mean - shift)."""
    optima = _fit_limit(problem, groups)
    shift = problem.family.shift
    mean, sd, _ = moments(*optima.arguments.T)
    rise = optima.gradient[:, shift] * transforms.SHIFT_LIMITS[0]
    return optima.value - rise, rise * (mean - optima.arguments[:, shift]) / sd


def _fit_limit(problem: Problem, groups: Ints) -> Optima:
    objective = Objective(replace(problem, held=None), Options())
    objective.box[:, :, objective.shift] = transforms.SHIFT_LIMITS[0]
    return objective.maximise(groups, objective.to_coordinates(problem.starts[1], groups))
